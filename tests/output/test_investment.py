"""Each verdict of `invest`, from figures that are set by hand."""

from dataclasses import replace

import numpy as np
import pytest

import hybridopf
from hybridopf.grid.demand import Scenario
from hybridopf.opf.gap import Status
from hybridopf.output.investment import investment_page, investment_record
from hybridopf.output.pictures import chart_bytes
from hybridopf.studies.investment.invest import Investment, Upgrade
from hybridopf.studies.investment.money import Terms
from hybridopf.studies.investment.opening import Openings
from hybridopf.studies.investment.operation import Operation
from hybridopf.studies.investment.representatives import Table

AC = Operation(1000.0, 990.0)
NO_POINT = Operation(None, None)
TERMS = Terms(8.76, years=1, discount_percent=0, upkeep_percent=0)  # 1 $/h for each MW


def found(sizes=(10, 10), cost=900.0, ac=AC, opening=0.0, **more):
    grid = hybridopf.convert("pjm5", "3-4,5-4")
    upgrade = Upgrade(grid, TERMS, Status.OPTIMAL, [(3, 4), (5, 4)], np.array([240.0, 500.0]))
    if cost is not None:
        upgrade = replace(upgrade, sizes_mw=np.array(sizes, float), operating_cost=cost)
    upgrade = replace(upgrade, **{"lower_bound": upgrade.total_cost, **more})
    best = (opening, tuple(upgrade.unbuilt)) if (opening or 0) > 0 else (0.0, ())
    return Investment(upgrade, ac, Table.of(grid, [Scenario()], 1), Openings(opening, *best))


@pytest.mark.parametrize(
    ("figures", "pays", "words"),
    [
        ({}, True, "gains 80.00 $/h after the converters' cost, of which 70.00 $/h is certain"),
        ({"cost": 975.0}, True, "but that is not certain"),
        ({"sizes": (10, 0), "opening": 60.0}, True, "saves 60.00 $/h, the links add 30.00 $/h"),
        ({"sizes": (10, 0), "opening": -50.0}, True, "gains 90.00 $/h"),
        ({"sizes": (10, 0), "opening": None}, True, "With the opening alone, no valid point"),
        ({"sizes": (10, 0), "opening": 90.0}, False, "but opening lines alone saves 90.00"),
        ({"sizes": (0, 0), "opening": 100.0}, False, "worth building, while opening"),
        ({"cost": 995.0}, False, "any sizes: at the best sizes found the links lose 15.00"),
        ({"cost": 995.0, "lower_bound": 900.0}, False, "it is not certain"),
        ({"ac": NO_POINT}, None, "though one may exist"),
        ({"ac": replace(NO_POINT, is_proven_infeasible=True)}, None, "the AC grid cannot"),
        ({"cost": None, "status": Status.INFEASIBLE}, None, "No sizes serve the load"),
        ({"cost": None, "status": Status.BOUND_ONLY, "failed": ("peak",)}, None, "in: peak"),
        ({"cost": None, "status": Status.FAILED, "unlimited": ("unit 1",)}, None, "limit: unit 1"),
    ],
)
def test_each_verdict(figures, pays, words):
    investment = found(**figures)
    record = investment_record(investment)
    page = str(investment_page(investment, record))
    text = " ".join(page.split())
    assert words in text and record.fields["verdict"] in text
    assert record.head()["pays"] is pays
    assert ("The upgrade pays" in text) == bool(pays)
    assert ("cannot" in text) == investment.ac.is_proven_infeasible
    assert ("`outages` should check" in text) == bool(investment.upgrade.unbuilt)
    assert max(map(len, page.splitlines())) <= 80
    assert list(record.to_dict()) == list(investment_record(found()).to_dict())
    assert b"cash flow" in chart_bytes(record, "svg")


def test_a_case_without_costs_says_what_losses_are_worth():
    from pypower.case14 import case14

    case = case14()
    del case["gencost"]
    text = " ".join(str(hybridopf.invest(case, convert="2-4")).split())
    assert "counts only losses, at 1 $/MWh" in text and "does not pay" in text

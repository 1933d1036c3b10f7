"""The plot of `plan --invest` says what its verdict says."""

from dataclasses import replace

import pandas
import pytest

import hybridopf
from hybridopf.api.result import outcome_of
from hybridopf.output.pictures.money_charts import by_lines_chart


def plan(**options):
    return outcome_of(hybridopf.plan("pjm5", invest=True, flow_limit="mva", **options))


def drawn(record):
    lines = by_lines_chart(record).axes[0].lines
    return {line.get_label(): line.get_xydata().tolist() for line in lines}


def test_the_plot_shows_a_gain_that_the_search_estimated_as_a_loss():
    table = pandas.DataFrame({"scenario": range(60)})
    record = plan(
        scenarios=table.assign(load_scale=0.3 + 0.012 * table.scenario), cost_per_kw=700
    ).record
    gain, estimates = record.tables["options"]["net_benefit"][0], record.tables["by_lines"]
    assert record.fields["pays"] and estimates["net_benefit"][1] < 0 < gain
    found = drawn(record)
    assert found["costed in full"] == [[0, 0], [1, gain]]
    assert found["best option"] == [[1, gain]]
    assert found["the search's estimate"] == [[2, estimates["net_benefit"][2]]]
    hopeful = estimates | {"net_benefit": [0, 0, 2 * gain]}
    record = replace(record, tables={**record.tables, "by_lines": hopeful})
    assert "the search's estimate" not in drawn(record)


def test_a_pinned_link_that_loses_is_drawn_as_a_loss():
    found = drawn(plan(convert="1-2", cost_per_kw=20000).record)
    assert found["best option"] == [[1, pytest.approx(-7176, abs=1)]]


def test_the_opening_that_the_verdict_names_is_drawn():
    found = drawn(plan(cost_per_kw=3000).record)
    assert found["opening lines alone"][0][1] == pytest.approx(982.5, abs=0.1)

"""A solve in the layout of the paper's tables."""

from collections.abc import Callable, Mapping

import numpy as np

from hybridopf.arrays import Bools
from hybridopf.grid.limits import Limit
from hybridopf.opf.raising import ac_part, dc_results
from hybridopf.opf.solution import Solution
from hybridopf.output.dc_grid_tables import DC_TITLES, write_dc_table
from hybridopf.output.page import Column, Page
from hybridopf.output.record import Columns, Record, from_rows, rows
from hybridopf.output.summary import SHORT_LIST, objective_name, write_header, write_summary

LARGE_GRID = 60  # buses; above it the tables are printed on request

_Tables = Mapping[str, Columns]
BRANCH_COLUMNS = [Column("row", "k"), Column("from", "from"), Column("to", "to")]
BRANCH_COLUMNS += [Column("circuit", "ckt", digits="<")]
_NAME = Column("name", "name", digits="<")


def solution_page(
    solution: Solution,
    record: Record,
    *,
    everything: bool = False,
    prices: bool = False,
    proving_command: str | None = None,
) -> Page:
    page = Page()
    write_header(page, solution.grid)
    most = None if everything else SHORT_LIST
    if solution.point is None:
        write_summary(page, solution, record, most)
    elif everything or len(record.tables["buses"]["bus"]) <= LARGE_GRID:
        if not solution.status.is_valid:
            page.gap()
            page.say("NOT A VALID OPERATING POINT: the tables break real minima.", "bold red")
        for name in tables_to_print(record.tables, prices or everything):
            write_view(page, solution, record.tables, name)
        page.gap()
        page.say("* at a limit", "dim")
        write_summary(page, solution, record, None, proving_command)
    else:
        write_summary(page, solution, record, most, proving_command)
        write_binding(page, record.tables["limits"], most)
        if prices:
            write_view(page, solution, record.tables, "prices")
        page.gap()
        page.say("--all prints every table, and --table NAME one of them.", "dim")
    return page


def solution_table_page(
    solution: Solution, record: Record, name: str, proving_command: str | None = None
) -> Page:
    """One table, under the settings and above the verdict that it depends on."""
    page = Page()
    write_header(page, solution.grid)
    if name in VIEWS and solution.point is not None:
        write_view(page, solution, record.tables, name)
    write_summary(page, solution, record, SHORT_LIST, proving_command)
    return page


def write_binding(
    page: Page, table: Columns, most: int | None, title: str = "Binding limits"
) -> None:
    """List binding limits. Those of branches come first: units at a limit are the rule."""
    later = {"v": 1, "converter": 2, "p": 3, "q": 3, "capability": 3}
    found = sorted(rows(table), key=lambda row: later.get(row["limit"].split("_")[0], 0))
    page.heading(f"{title}: {len(found):,}")
    if found:
        layout = [Column("where", "where", digits="<"), Column("limit", "limit", digits="<")]
        layout += [Column("value", "at", digits=".2f"), Column("unit", "", digits="<")]
        if "shadow_price" in table:
            layout.append(Column("shadow_price", "$/h per unit", digits=",.3f"))
        page.table(from_rows(list(table), found), layout, most)


def tables_to_print(tables: _Tables, prices: bool) -> list[str]:
    at_bus = tables["generators"]["bus"]
    wanted = {
        "buses": True,
        "generators": len(set(at_bus)) < len(at_bus),
        **{name: any(tables[name].values()) for name in ("dc_branches", "converters", *DC_TITLES)},
        **dict.fromkeys(("ac_branches", "kappa"), any(tables["ac_branches"].values())),
        "prices": prices,
        "limits": prices,
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]


def write_view(page: Page, solution: Solution, tables: _Tables, name: str) -> None:
    """One of `VIEWS`."""
    if view := VIEWS[name]:
        view(page, ac_part(solution), tables)
    else:
        write_dc_table(page, dc_results(solution), name, tables[name])


def _buses(page: Page, solution: Solution, tables: _Tables) -> None:
    units, size = solution.grid.generators, len(solution.grid.buses)

    def all_units(kind: str, free: Bools) -> list[bool]:
        count = np.bincount(units.bus, free, size)
        return list((count > 0) & (np.bincount(units.bus, solution.binds(kind), size) == count))

    page.heading("Buses")
    layout = [
        Column("bus", "n"),
        Column("pg_mw", "P(G)", "MW", ".2f", all_units("p_", units.p_min < units.p_max)),
        Column("qg_mvar", "Q(G)", "MVAr", ".2f", all_units("q_", units.q_min < units.q_max)),
        Column("vm_pu", "|V|", "p.u.", ".3f", list(solution.binds("v_"))),
        Column("va_deg", "arg(V)", "deg.", ".3f"),
    ]
    page.table(tables["buses"], [*layout, _NAME])


def _generators(page: Page, solution: Solution, tables: _Tables) -> None:
    page.heading("Generators")
    layout = [
        Column("pg_mw", "P", "MW", ".2f", list(solution.binds("p_"))),
        Column("qg_mvar", "Q", "MVAr", ".2f", list(solution.binds("q_", "capability"))),
    ]
    place = [Column("row", "row"), Column("bus", "n"), Column("id", "id", digits="<")]
    page.table(tables["generators"], [*place, *layout, _NAME])


def _dc_branches(page: Page, solution: Solution, tables: _Tables) -> None:
    page.heading("DC branches")
    table, size = tables["dc_branches"], solution.grid.dc.size
    flow = Column("p_mw", "P", "MW", ".2f", list((size != 0) & solution.binds("dc_")))
    layout = [Column("row", "l"), *BRANCH_COLUMNS[1:], flow]
    if not np.isnan(size).all():
        table = table | {"size_mw": ["open" if mw == 0 else mw for mw in table["size_mw"]]}
        layout.append(Column("size_mw", "size", "MW", ".2f"))
    page.table(table, [*layout, _NAME])


def _converters(page: Page, solution: Solution, tables: _Tables) -> None:
    page.heading("Converters")
    listed = np.isin(solution.grid.buses.number, tables["converters"]["bus"])
    power = Column("q_mvar", "Q", "MVAr", ".2f", list(solution.binds("converter")[listed]))
    page.table(tables["converters"], [Column("bus", "n"), power])


def _ac_branches(page: Page, solution: Solution, tables: _Tables) -> None:
    assert solution.audit is not None
    audit = solution.audit
    # A rating that binds is marked at the end that carries more, or at both if they are level.
    is_fuller = audit.loading >= np.max(audit.loading, axis=0) - 1e-4
    rating_from, rating_to = solution.binding(Limit.RATING) & is_fuller
    at_from = rating_from | solution.binding(Limit.CURRENT_FROM)
    at_to = rating_to | solution.binding(Limit.CURRENT_TO)
    page.heading("AC branches")
    layout = [
        Column("s_from_mva", "|S| from", "MVA", ".2f", list(at_from)),
        Column("pf_from", "PF from", "", ".3f"),
        Column("s_to_mva", "|S| to", "MVA", ".2f", list(at_to)),
        Column("pf_to", "PF to", "", ".3f"),
        Column("drop_percent", "ν", "%", ".2f", list(solution.binds("drop"))),
        Column("angle_deg", "δ", "deg.", ".3f", list(solution.binds("angle"))),
    ]
    page.table(tables["ac_branches"], [*BRANCH_COLUMNS, *layout])


def write_kappa(page: Page, branches: Columns, most: int | None = None) -> None:
    layout = [Column("kappa", "κ", "", ".2e"), Column("mismatch_mva", "mismatch", "MVA", ".4f")]
    page.table(branches, [*BRANCH_COLUMNS, *layout], most)


def _kappa(page: Page, solution: Solution, tables: _Tables) -> None:
    if solution.rank is None:  # the relaxation had no solution to measure
        return
    before = "" if solution.exact else ", before the repair"
    page.heading(f"Rank of the relaxation{before}: κ = {solution.rank.kappa:.2e}")
    write_kappa(page, tables["ac_branches"])


def _prices(page: Page, solution: Solution, tables: _Tables) -> None:
    assert solution.prices is not None
    page.heading("Prices, approximate" if solution.prices.approximate else "Prices")
    layout = [Column("price_p", "P", "$/MWh", ".3f"), Column("price_q", "Q", "$/MVArh", ".3f")]
    page.table(tables["buses"], [Column("bus", "n"), *layout, _NAME])
    if objective_name(solution.grid) == "losses":
        weight = solution.grid.settings.loss_weight
        page.say(f"These are the prices of losses alone, valued at {weight:g} $/MWh.", "dim")


VIEWS: dict[str, Callable[[Page, Solution, _Tables], None] | None] = {
    "buses": _buses,
    "generators": _generators,
    "dc_branches": _dc_branches,
    "converters": _converters,
    **dict.fromkeys(DC_TITLES),
    "ac_branches": _ac_branches,
    "kappa": _kappa,
    "prices": _prices,
    "limits": lambda page, _, tables: write_binding(page, tables["limits"], None),
}

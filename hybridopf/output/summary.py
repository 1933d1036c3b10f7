"""What every page says: the settings in force, the figures, and what is proven."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from hybridopf.grid.assumed import is_assumed
from hybridopf.grid.dc_grids.lowering import as_stated, dc_part, name_buses
from hybridopf.grid.islands import stranded_parts
from hybridopf.grid.limits import ASSUMED_ANGLE_DEG, Limit, converter_range
from hybridopf.grid.model import Grid
from hybridopf.opf.gap import Status
from hybridopf.opf.measures.unbounded import unbounded_remark
from hybridopf.opf.solution import Solution
from hybridopf.output.assumed import write_assumed
from hybridopf.output.page import BLANK, Column, Page, counted, money, percent, shortened
from hybridopf.output.record import Columns, Record, rows
from hybridopf.output.security import secure_verdict, write_uncovered
from hybridopf.output.solution_record import settings_fields

SHORT_LIST = 12
AC_TERMS = "The AC grid has MVA ratings and the case's own limits."

_STYLES = {Status.OPTIMAL: "bold green", Status.FEASIBLE: "bold yellow"}
_PROOFS = {
    "multipliers": ", by the point's own multipliers",
    "blocks": ", by semidefinite blocks",
    "sdp": ", by the semidefinite relaxation",
    "branching": ", by tightening and branching",
}
_FINDERS = {"newton": "; point found by a local solve", "ipopt": "; point found by Ipopt"}


def objective_name(grid: Grid) -> str:
    """What the objective amounts to: cost, losses, or a mix that has no better name."""
    settings = grid.settings
    if grid.has_costs and settings.cost_weight == 1 and settings.loss_weight <= 1e-6:
        return "cost"
    only_losses = settings.loss_weight > 0 and not (grid.has_costs and settings.cost_weight)
    return "losses" if only_losses else "objective"


def objective_text(grid: Grid, value: float | None) -> str:
    if objective_name(grid) != "losses":
        return money(value)
    return BLANK if value is None else f"{value / grid.settings.loss_weight:z,.4f} MW"


def write_header(page: Page, grid: Grid, *, converts: bool = False, optimises: bool = True) -> None:
    """The grid and the settings in force. `converts` shows converter settings in any case."""
    s, stated = settings_fields(grid), as_stated(grid)
    sizes = [counted(len(stated.buses), "bus", "buses")]
    sizes += [counted(len(stated.generators), "generator")]
    sizes += [f"{len(stated.ac):,} AC + {len(stated.dc):,} DC branches"]
    page.say(grid.name, "bold")
    facts = [("Grid", ", ".join(sizes))]
    if len((dc := dc_part(grid)).buses):
        sizes = [counted(len(dc.buses), "bus", "buses"), counted(len(dc.lines), "line")]
        sizes += [counted(len(dc.stations), "station")]
        sizes += [counted(len(dc.generators), "generator")] if len(dc.generators) else []
        facts += [("DC grid", ", ".join(sizes))]
    facts += [("Load", f"{grid.buses.load.real.sum() * grid.base_mva:z,.2f} MW")]
    if s["convert"]:
        one_way = f" (one way: {shortened(s['one_way'], 4)})" if s["one_way"] else ""
        facts.append(("Converted", shortened(s["convert"], 4) + one_way))
    if built := [f"{name} at {mw:,.6g} MW" for name, mw in s["sizes_mw"].items() if mw]:
        facts.append(("Sizes", shortened(built, 4)))
    if opened := [name for name, mw in s["sizes_mw"].items() if not mw]:
        facts.append(("Open", f"{shortened(opened, 4)} (size 0)"))
    if s["convert"] or converts:
        link = f"{s['loss_percent']:g}% loss, {s['uprate_percent']:g}% uprating"
        facts.append(("HVDC", f"{link}, reactive range ±{s['q_percent']:g}%"))
    limits = ["ratings as currents" if s["flow_limit"] == "current" else "ratings in MVA"]
    if s["flow_limit"] == "current" and stated.ac.is_rated_in_mva.any():
        limits[0] += " unless the case has them in MVA"
    limits += [f"drop ±{s['max_drop_percent']:g}%"] if s["max_drop_percent"] else []
    limits += [f"angle ±{s['max_angle_deg']:g}°" if s["max_angle_deg"] else "the case's angles"]
    if (is_assumed(grid, Limit.ANGLE_MIN) | is_assumed(grid, Limit.ANGLE_MAX)).any():
        limits[-1] += f" or ±{ASSUMED_ANGLE_DEG:g}°"
    limits += [] if s["lower_bounds"] else ["no lower bounds on injections"]
    facts.append(("Limits", ", ".join(limits)))
    if optimises and (name := objective_name(grid)) != "cost":
        weighted = f"{s['cost_weight']:g} × cost + {s['loss_weight']:g} $/MWh × losses"
        facts.append(("Objective", name if name == "losses" else weighted))
    page.facts(facts)


def write_summary(
    page: Page,
    solution: Solution,
    record: Record,
    most: int | None,
    proving_command: str | None = None,
) -> None:
    fields, grid = record.fields, solution.grid
    facts = [("Status", str(solution.status))]
    if solution.audit is not None:
        marked = "" if solution.status.is_valid else " (of a point that is not valid)"
        facts += [("Cost", money(fields["cost"]) + marked)] if grid.has_costs else []
        digits = 4 if fields["losses_mw"] < 1 or objective_name(grid) == "losses" else 2
        facts.append(("Losses", f"{fields['losses_mw']:z,.{digits}f} MW"))
        if objective_name(grid) == "objective":
            facts.append(("Objective", money(fields["objective"])))
    if solution.lower_bound is not None:
        proof = proof_text(solution.bound_by)
        facts.append(("Lower bound", objective_text(grid, solution.lower_bound) + proof))
    if solution.gap is not None:
        facts.append(("Gap", f"at most {percent(solution.gap)}"))
    if solution.rank is not None:
        how = ("exact" if solution.exact else "not exact") + _FINDERS.get(
            solution.found_by or "", ""
        )
        facts.append(("Relaxation", f"κ = {solution.rank.kappa:.2e}, {how}"))
    page.gap()
    page.facts(facts)
    page.gap()
    text = verdict(solution, advises=proving_command is None)
    if fields.get("security"):
        write_uncovered(page, fields["security"], most)
        text = secure_verdict(fields, partial(objective_text, grid), most) or text
    page.say(text, _STYLES.get(solution.status, "bold red"))
    write_assumed(page, record.tables["assumed"])
    if proving_command:
        page.say(
            "The point is probably far better than its bound suggests. To try to prove it, run:"
        )
        page.lines.append((f"  {proving_command}", ""))  # unbroken, to be pasted
    write_diagnosis(page, record.tables, most)
    write_below_minimum(page, record.tables["below_minimum"], most)


def proof_text(bound_by: str | None) -> str:
    """What follows a bound. The cones go without saying."""
    return _PROOFS.get(bound_by or "", "")


def verdict(solution: Solution, advises: bool = True) -> str:
    """One plain statement of what is proven."""
    grid, status = solution.grid, solution.status
    if status.is_valid and solution.gap is None:
        return (
            "This point satisfies the AC equations and every limit. Nothing is proven about its "
            "distance from the global optimum."
        )
    if status.is_valid:
        text = (
            "This point satisfies the AC equations and every limit, and is proven to be within "
            f"{percent(solution.gap)} of the global optimum."
        )
        if status is Status.OPTIMAL or not advises or (solution.gap or 0) <= (solution.target or 0):
            return text
        if solution.target is not None:
            return f"{text} A longer --time-limit may narrow that."
        return f"{text} Give --gap or --time-limit to spend more time on narrowing that."
    if status is Status.INFEASIBLE:
        return (
            f"No operating point exists: even the relaxation has no solution.{supply_remark(grid)}"
        )
    if solution.unlimited:
        return unbounded_remark(solution.unlimited)
    if status is Status.FAILED:
        return (
            "No solver gave an answer, so nothing is proven either way. Look for extreme "
            "impedances, limits or costs in the case."
        )
    if solution.point is not None:
        return (
            "This point solves the paper's problem but breaks real minima, so only the lower "
            "bound holds. Leave out --no-lower-bounds for a valid point."
        )
    hint = "--time-limit may prove that there is none" if solution.loops else "there may be none"
    if solution.had_time_limit:
        hint = "a longer time limit may find one, or prove that there is none"
    return (
        f"No valid operating point was found, and {hint}.{supply_remark(grid)} Any that exists is "
        "above the lower bound. check-exactness shows where the relaxation is not physical."
    )


def supply_remark(live: Grid) -> str:
    """A sentence, where a load is cut off or the units' ranges alone miss the load."""
    if stranded := stranded_parts(live):
        first, base = stranded[0], live.base_mva
        others = f" So are {len(stranded) - 1:,} more parts." if len(stranded) > 1 else ""
        size = f"{first.load * base:,.2f} MW"
        if first.load <= 0 and first.reactive_load:
            size = f"{first.reactive_load * base:,.2f} MVAr"
        return (
            f" A load of {size} is cut off from the rest of the grid, with "
            f"{first.supply * base:,.2f} MW of supply, at {name_buses(live, first.buses)}."
            f"{others} Put a branch to it in service, or take those buses out."
        )
    units = live.generators
    least, load, most = (
        x.sum() * live.base_mva for x in (units.p_min, live.buses.load.real, units.p_max)
    )
    if least <= load <= most:
        ranges = np.r_[units.q_min, units.q_max, *converter_range(live)]
        has_none = len(units) and not ranges.any() and not len(live.converters)
        return " No generator has any reactive range: their limits on Q are all 0." * bool(has_none)
    given = f"can give at most {most:,.2f}" if load > most else f"must give at least {least:,.2f}"
    return f" The generators {given} MW, for a load of {load:,.2f} MW."


def write_diagnosis(page: Page, tables: Mapping[str, Columns], most: int | None) -> None:
    if messages := tables["diagnosis"]["message"]:
        page.heading("The smallest changes that together make the relaxation feasible")
        page.items(messages, most)
    if obstacles := [f"{row['limit']} of {row['where']}" for row in rows(tables["obstacles"])]:
        page.say(f"Also in the way: {', '.join(obstacles)}.")
    if remedies := list(rows(tables["remedies"])):
        alone = "Or try one of these, each of which does so alone"
        page.heading(alone if messages else "Each of these alone gives a valid point")
        page.items([_remedy(**remedy) for remedy in remedies])


def remedy_remark(record: Record) -> str:
    """A sentence, where there is no room for the whole diagnosis."""
    remedies = [_remedy(**remedy) for remedy in rows(record.tables["remedies"])]
    return f" Try {remedies[0]}." if remedies else ""


def _remedy(option: str, value: str | float) -> str:
    if option == "--flow-limit":
        return "--flow-limit mva: the conservative current limit alone is the cause"
    if option == "--load-scale":
        return f"{value:g} times the load of this run (see --load-scale)"
    return f"{option} {value:g}"


def write_below_minimum(page: Page, table: Columns, most: int | None) -> None:
    if table["bus"]:
        page.heading("Buses below their real minimum")
        amounts = [Column("p_mw", "P", "MW", ".2f"), Column("q_mvar", "Q", "MVAr", ".2f")]
        page.table(table, [Column("bus", "n"), *amounts], most)

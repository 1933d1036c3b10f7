"""The record and the page of `invest`, and what other commands say of converters' cost."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from hybridopf.grid.conversion import Corridor, without_conversions
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import Links
from hybridopf.opf.gap import OPTIMAL_GAP, Status, relative_gap
from hybridopf.opf.measures.unbounded import unbounded_remark
from hybridopf.output.assumed import assumed_table, write_assumed
from hybridopf.output.page import Column, Page, counted, money, percent, shortened
from hybridopf.output.record import Columns, Record, columns, from_rows, rows
from hybridopf.output.solution_record import labels, settings_fields
from hybridopf.output.summary import (
    SHORT_LIST,
    objective_name,
    proof_text,
    supply_remark,
    write_header,
)
from hybridopf.studies.investment.invest import Investment, Upgrade
from hybridopf.studies.investment.money import Returns, Terms

INVEST_TABLES = ("links", "assumed")
_RETURNS = ("npv", "payback_years", "break_even_cost_per_kw")
_NOISE = 1e-6  # of the AC grid's cost; separate solves differ by as much
_PLACEHOLDER = 10  # times the load


def investment_record(found: Investment) -> Record:
    upgrade = found.upgrade
    fields = {
        "case": upgrade.grid.name,
        "status": upgrade.status,
        "operating_cost": upgrade.operating_cost,
        "capital_charge": upgrade.capital_charge,
        "total_cost": upgrade.total_cost,
        "lower_bound": upgrade.lower_bound,
        "gap": upgrade.gap,
        "bound_by": upgrade.bound_by,
        "ac_cost": found.ac.cost,
        "ac_lower_bound": found.ac.lower_bound,
        "net_benefit": found.net_benefit,
        **decision_fields(found),
        "scenarios": len(found.table.rows),
        "representative_scenarios": upgrade.sized_on,
        "failed_scenarios": upgrade.failed,
        "ac_failed_scenarios": _ac_failures(found),
        "unbounded": upgrade.unlimited,
        "command": None,
        "terms": asdict(upgrade.terms),
        "settings": settings_fields(upgrade.grid),
    }
    return Record("invest", fields, decision_tables(upgrade))


def decision_tables(upgrade: Upgrade) -> dict[str, Columns]:
    """The sizes are chosen, so the upgrade assumes no more than the AC grid does."""
    assumed = assumed_table(without_conversions(upgrade.grid))
    return {"links": links_table(upgrade), "assumed": assumed}


def decision_fields(found: Investment) -> dict[str, Any]:
    returns = found.returns
    return {
        "certain_net_benefit": found.certain_net_benefit,
        "opening_benefit": found.openings.of_unbuilt,
        "best_opening": labels(found.openings.best_corridors),
        "best_opening_benefit": found.openings.best,
        "links_benefit": links_benefit(found),
        "pays": pays(found),
        "investment": found.upgrade.investment,
        **{key: returns and getattr(returns, key) for key in _RETURNS},
        "verdict": verdict(found),
    }


def links_table(upgrade: Upgrade) -> Columns:
    unknown = [None] * len(upgrade.corridors)
    return columns(
        corridor=labels(upgrade.corridors),
        size_mw=unknown if upgrade.sizes_mw is None else upgrade.sizes_mw,
        full_size_mw=upgrade.full_sizes_mw,
    )


def links_benefit(found: Investment) -> float | None:
    """The net benefit, less the most that opening lines was found to save by itself."""
    if found.net_benefit is None:
        return None
    return found.net_benefit - (found.openings.best or 0)


def pays(found: Investment) -> bool | None:
    if (gain := links_benefit(found)) is None:
        return None
    return bool(found.upgrade.built) and gain > _noise(found)


def _noise(found: Investment) -> float:
    return _NOISE * abs(found.ac.cost or 0)


def saved_by_opening(found: Investment) -> float:
    saved = found.openings.best or 0
    return saved if saved > _noise(found) else 0


def _ac_failures(found: Investment) -> list[str]:
    return [found.table.rows[k].name for k in found.ac.failed]


def verdict(found: Investment) -> str:
    """Whether the upgrade pays, and whether that is certain, in one sentence."""
    upgrade = found.upgrade
    if upgrade.unlimited:
        return "The problem is unbounded, so no upgrade can be judged."
    if upgrade.status is Status.INFEASIBLE:
        return "No sizes serve the load: even the relaxation has no solution."
    if upgrade.total_cost is None:
        return "No valid point was found, so it is not known whether the upgrade pays."
    if found.ac.fails_by_current_limit:
        return (
            "No saving can be stated, since the conservative current limit alone leaves the AC "
            "grid without a valid point: add --flow-limit mva."
        )
    if found.ac.cost is None:
        subject = "The upgrade" if upgrade.built else "With no link built, the grid"
        if found.ac.is_proven_infeasible:
            return f"{subject} serves a load that the AC grid cannot, so no saving can be stated."
        return (
            f"{subject} serves a load for which no valid point of the AC grid was found, though "
            "one may exist, so no saving can be stated."
        )
    if not upgrade.corridors:
        return "No line is converted, so there is no upgrade to pay for."
    return _why_it_pays(found) if pays(found) else _why_it_does_not(found)


def _why_it_pays(found: Investment) -> str:
    certain = max(found.certain_net_benefit or 0, 0)
    if opening := saved_by_opening(found):
        proof = f"{money(certain)} of the sum" if certain else "none of that"
        against = "" if certain else " against the best AC point found"
        return (
            f"The upgrade pays{against}: opening lines alone saves {money(opening)}, the links "
            f"add {money(links_benefit(found))} after their cost, and {proof} is certain."
        )
    gain = f"it gains {money(found.net_benefit)} after the converters' cost"
    if certain:
        return f"The upgrade pays: {gain}, of which {money(certain)} is certain."
    return f"The upgrade pays against the best AC point found, but that is not certain: {gain}."


def _why_it_does_not(found: Investment) -> str:
    upgrade, gain, opening = found.upgrade, links_benefit(found), saved_by_opening(found)
    assert gain is not None and found.ac.cost is not None
    if upgrade.built and opening and (found.net_benefit or 0) > 0:
        return (
            f"The links do not pay: the upgrade gains {money(found.net_benefit)} after their cost, "
            f"but opening lines alone saves {money(opening)}."
        )
    if not upgrade.built:
        reason = "none of its links is worth building"
    elif gain < -_noise(found):
        reason = f"at the best sizes found the links lose {money(-gain)}"
    else:
        reason = "the links add nothing"
    if opening:
        reason += f", while opening lines alone saves {money(opening)}"
    bound = upgrade.lower_bound
    if bound is not None and relative_gap(found.ac.cost - opening, bound) <= OPTIMAL_GAP:
        return f"This upgrade does not pay, and that is certain for any sizes: {reason}."
    return f"This upgrade does not pay, though it is not certain that no sizes do: {reason}."


def investment_page(found: Investment, record: Record, everything: bool = False) -> Page:
    page, upgrade = Page(), found.upgrade
    write_header(page, upgrade.grid.energised())
    write_terms(page, upgrade.grid, upgrade.terms)
    write_decision(page, found, record, everything)
    if pays(found) is not None:
        page.gap()
        page.say(
            "Only these corridors were tried. Others may gain more, as links or opened: "
            "`plan --invest --allow-opening` searches for them.",
            "dim",
        )
    proof = proof_text(upgrade.bound_by)
    facts = [
        ("Operating cost", upgrade.operating_cost, ""),
        ("Capital charge", upgrade.capital_charge, ""),
        ("Total cost", upgrade.total_cost, ""),
        ("Lower bound", upgrade.lower_bound, proof),
        ("AC grid", found.ac.cost, ""),
        ("Its lower bound", found.ac.lower_bound, ""),
    ]
    gap = "" if upgrade.gap is None else f", with a gap of at most {percent(upgrade.gap)}"
    known = [(name, money(value) + more) for name, value, more in facts if value is not None]
    page.gap()
    page.facts([("Status", f"{upgrade.status}{gap}"), *known])
    if not _is_best_left_alone(found):
        write_command(page, record)
    return page


def write_terms(page: Page, grid: Grid, terms: Terms) -> None:
    fixed = f" and {terms.cost_per_corridor:,.0f} $ a corridor" if terms.cost_per_corridor else ""
    page.gap()
    page.say(
        f"Converters cost {terms.cost_per_kw:,g} $/kW{fixed}, over {terms.years:g} years at "
        f"{terms.discount_percent:g}%, with {terms.upkeep_percent:g}% upkeep."
    )
    if objective_name(grid) == "losses":
        cause = "Generation has no weight" if grid.has_costs else "The case has no costs"
        page.say(
            f"{cause}, so all that follows counts only losses, at "
            f"{grid.settings.loss_weight:g} $/MWh. Give their real price with --loss-weight."
        )
    elif objective_name(grid) == "objective":
        page.say("The operating cost is the weighted objective above.")


def write_decision(page: Page, found: Investment, record: Record, everything: bool) -> None:
    """The verdict, the money, and what to build."""
    upgrade = found.upgrade
    page.gap()
    page.say(record.fields["verdict"], "bold green" if pays(found) else "bold")
    write_assumed(page, record.tables["assumed"])
    if upgrade.unlimited:
        page.say(unbounded_remark(upgrade.unlimited))
    elif upgrade.total_cost is None:
        page.say(supply_remark(upgrade.grid.energised()).strip())
    for which, names in (("upgrade", upgrade.failed), ("AC grid", _ac_failures(found))):
        if named := [name for name in names if name]:
            page.say(f"No valid point of the {which} was found in: {shortened(named)}.")
    if upgrade.total_cost is None:
        return
    _write_returns(page, found)
    _write_links(page, found, everything)
    _write_openings(page, found, everything)
    if (count := len(found.table.rows)) > 1:
        page.gap()
        text = f"Costs are weighted means over {count:,} scenarios."
        if upgrade.sized_on < count and upgrade.corridors:
            text += (
                f" The links were sized on {upgrade.sized_on:,} representative ones, and those "
                "sizes were then checked and costed on every row."
            )
        page.say(text)


def _write_returns(page: Page, found: Investment) -> None:
    if not found.upgrade.built:
        return
    page.gap()
    facts = {"Investment": f"{found.upgrade.investment:,.0f} $, for {found.upgrade.mw:,.2f} MW"}
    if returns := found.returns:
        figures = _return_texts(returns)
        if opening := saved_by_opening(found):
            own = _return_texts(replace(returns, saving=returns.saving - opening))
            figures = {
                name: f"{own[name]} for the links; {text} with the opening"
                for name, text in figures.items()
            }
        facts |= figures
    page.facts(facts.items())


def _return_texts(returns: Returns) -> dict[str, str]:
    years, price = returns.payback_years, returns.break_even_cost_per_kw or 0
    return {
        "Net present value": f"{returns.npv:z,.0f} $",
        "Simple payback": "never" if years is None else f"{years:,.1f} years",
        "Break-even price": f"{price:,.0f} $/kW" if price > 0 else "none above 0",
    }


def _write_links(page: Page, found: Investment, everything: bool) -> None:
    table = links_table(found.upgrade)
    if built := [row for row in rows(table) if row["size_mw"]]:
        built.sort(key=lambda row: -row["size_mw"])
        layout = [Column("corridor", "link", digits="<"), Column("size_mw", "size", "MW", ",.2f")]
        layout += [Column("full_size_mw", "full size", "MW", ",.2f")]
        page.gap()
        page.table(from_rows(list(table), built), layout, None if everything else SHORT_LIST)


def _write_openings(page: Page, found: Investment, everything: bool) -> None:
    def listed(corridors: Sequence[Corridor]) -> str:
        return shortened(labels(list(corridors)), len(corridors) if everything else SHORT_LIST)

    unbuilt, openings, parts = found.upgrade.unbuilt, found.openings, []
    saved, lines = openings.of_unbuilt, "the line" if len(unbuilt) == 1 else "these lines"
    if _is_best_left_alone(found):
        parts += [f"Keep {lines} AC: opening {listed(unbuilt)} would cost {money(-(saved or 0))}."]
    elif unbuilt:
        parts += [f"Best left unbuilt: {listed(unbuilt)}."]
        parts += [f"That means opening {lines}, which `outages` should check."]
        if saved is None and found.ac.cost is not None and not openings.is_cut_short:
            parts += ["With the opening alone, no valid point was found."]
        elif saved is not None and saved > _noise(found):
            parts += [f"Opening alone saves {money(saved)}, with no converter."]
        elif saved is not None:
            parts += ["Opening alone saves nothing."]
    if saved_by_opening(found) and list(openings.best_corridors) != unbuilt:
        parts += [
            f"With no converter, opening {listed(openings.best_corridors)} saves "
            f"{money(openings.best)}, so the links are not credited with that."
        ]
    if parts:
        page.gap()
        page.say(" ".join(parts))


def _is_best_left_alone(found: Investment) -> bool:
    """Whether nothing is built, and opening the lines loses money."""
    return not found.upgrade.built and (found.openings.of_unbuilt or 0) < -_noise(found)


def write_command(page: Page, record: Record) -> None:
    if command := record.fields["command"]:
        page.gap()
        page.lines.append((command, ""))  # on one line, to be copied


def converter_fields(grid: Grid | None) -> dict[str, float | None]:
    """The converters that a study takes as free, at the default price."""
    keys = ("converter_mw", "converter_investment", "converter_charge")
    if grid is None:
        return dict.fromkeys((*keys, "converter_unrated"))
    sizes, terms = Links.of(grid).most, Terms()
    mw, unrated = float(sizes.sum() * grid.base_mva), sizes.tolist().count(math.inf)
    cost = terms.investment(mw, 0)
    figures = (None,) * len(keys) if unrated else (mw, cost, terms.hourly(cost))
    return {**dict(zip(keys, figures, strict=True)), "converter_unrated": unrated}


def write_converters(page: Page, grid: Grid, fields: Mapping[str, Any], command: str) -> None:
    if unrated := fields["converter_unrated"]:
        page.say(
            f"That assumes free converters, of any size on {counted(unrated, 'corridor')} with no "
            f"rating; `{command}` sizes them."
        )
    elif fields["converter_mw"]:
        page.say(
            f"That assumes {fields['converter_mw']:,.0f} MW of free converters, which at "
            f"{Terms.cost_per_kw:g} $/kW would cost {fields['converter_investment'] / 1e6:,.1f} "
            f"million $, or {money(fields['converter_charge'])}; `{command}` sizes them."
        )
        if fields["converter_mw"] > _PLACEHOLDER * grid.buses.load.real.sum() * grid.base_mva > 0:
            page.say("That is far above the whole load, so the lines' ratings may be placeholders.")

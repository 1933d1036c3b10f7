"""The record, the page and the picture of a verification."""

from hybridopf.certificates.checking import Verification
from hybridopf.opf.gap import status_of_valid
from hybridopf.opf.measures.prices import Prices
from hybridopf.opf.solution import Solution
from hybridopf.output.assumed import assumed_table, write_assumed
from hybridopf.output.page import Page, counted, money, percent, shortened
from hybridopf.output.record import Record, columns, plain
from hybridopf.output.solution_record import settings_fields
from hybridopf.output.summary import objective_name, objective_text, write_header

VERIFY_TABLES = ("failures", "assumed")


def verification_record(found: Verification) -> Record:
    live, audit, posing = found.live, found.audit, found.posing.to_json()
    fields = {
        "case": live.name,
        "verified": not found.failures,
        "valid": found.is_valid,
        "cost": audit.cost,
        "objective": audit.objective,
        "lower_bound": found.lower_bound,
        "gap": found.gap,
        "mismatch_mva": audit.mismatch * live.base_mva,
        "claimed": found.claimed,
        "failed": list(dict.fromkeys(claim for claim, _ in found.failures)),
        "settings": settings_fields(live) | {k: posing[k] for k in ("load_scale", "load", "costs")},
    }
    failures = columns(
        claim=[claim for claim, _ in found.failures], message=[why for _, why in found.failures]
    )
    return Record("verify", plain(fields), {"failures": failures, "assumed": assumed_table(live)})


def verification_page(found: Verification, record: Record, *, everything: bool = False) -> Page:
    page, live, fields, claimed = Page(), found.live, record.fields, found.claimed
    write_header(page, live)
    facts = [("Point", "valid" if found.is_valid else "not valid")]
    if live.has_costs:
        facts.append(("Cost", f"{money(fields['cost'])}; claimed {money(claimed['cost'])}"))
    for key, title in (("objective", objective_name(live)), ("lower_bound", "lower bound")):
        if title != "cost":
            own, told = (objective_text(live, each[key]) for each in (fields, claimed))
            facts.append((title.capitalize(), f"{own}; claimed {told}"))
    if fields["gap"] is not None:
        facts.append(("Gap", f"at most {percent(fields['gap'])}"))
    page.gap()
    page.facts(facts)
    page.gap()
    if found.failures:
        page.say("REFUTED: the certificate does not prove what it claims.", "bold red")
        page.items([why for _, why in found.failures])
    else:
        page.say(_verdict(fields["gap"]), "bold green")
    if changes := _changes(found, everything):
        page.say("The certificate's problem is not the case as it stands:")
        page.items(changes)
    write_assumed(page, record.tables["assumed"])
    return page


def _verdict(gap: float | None) -> str:
    text = (
        "Verified. Under the settings above, the point satisfies the AC equations and every limit"
    )
    if gap is None:
        return f"{text}. Nothing is claimed about its distance from the global optimum."
    return f"{text}, and is proven to be within {percent(gap)} of the global optimum."


def _changes(found: Verification, everything: bool) -> list[str]:
    """Those that the header does not show."""
    posing, changes = found.posing, []

    def listed(names: list[str]) -> str:
        return shortened(names, len(names)) if everything else shortened(names)

    if posing.load_scale != 1:
        changes.append(f"all loads are scaled by {posing.load_scale:.10g}")
    if loads := [f"{mw:.10g} MW at bus {bus}" for bus, mw in posing.load.items()]:
        changes.append(f"the load is {listed(loads)}")
    if rows := list(map(str, posing.costs)):
        changes.append(f"other costs for {counted(len(rows), 'generator')}, by row: {listed(rows)}")
    return changes


def as_solution(found: Verification) -> Solution:
    """To draw a verified point. It has no prices, since nothing here checks them."""
    audit = found.audit
    return Solution(
        found.live,
        status_of_valid(audit.objective, found.lower_bound),
        objective=audit.objective,
        lower_bound=found.lower_bound,
        point=found.point,
        audit=audit,
        prices=Prices.unknown(audit),
    )

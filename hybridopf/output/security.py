"""What `--secure` adds to the results of `solve` and `compare`."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hybridopf.output.page import Column, Page, counted, percent, shortened
from hybridopf.output.record import from_rows

if TYPE_CHECKING:
    from hybridopf.grid.outages.states import Outage, Rules
    from hybridopf.studies.security.compare import SecureComparison
    from hybridopf.studies.security.secure import Security

_LISTS = ("binding", "unsurvivable", "undecided", "conflicting")
_GRIDS = {"hybrid": "hybrid grid", "ac": "AC grid"}
_NAMED = 6
_Amount = Callable[[float | None], str]  # writes a part of the objective, in $/h or MW


def security_fields(
    security: "Security", rules: "Rules", time_limit: float | None
) -> dict[str, Any]:
    return {
        "outages": len(security.covered),
        "radial": len(security.radial),
        "radial_outages": list(map(_named, security.radial)),
        "ended": "time_limit" if security.is_cut_short else "complete",
        "time_limit": time_limit,
        "premium": security.premium,
        "plain_cost": security.plain.cost,
        **{name: list(map(_named, getattr(security, name))) for name in _LISTS},
        **vars(rules),
    }


def rules_text(rules: Mapping[str, Any]) -> str:
    ratings = f"ratings are {rules['emergency_percent']:g}% of the normal ones."
    if share := rules["redispatch_percent"]:
        return f"After an outage, each unit may move by {share:g}% of its maximum, and {ratings}"
    return (
        f"After an outage, no unit is redispatched, and {ratings} The units at the reference bus "
        "(or, if it has none, at the largest unit's) cover the change in losses, but no lost unit "
        "or load."
    )


def write_uncovered(page: Page, security: Mapping[str, Any], most: int | None) -> None:
    """The outages that the dispatch does not cover, which come before all else in its verdict."""
    for text in uncovered(security, most):
        page.say(text, "bold red")
    if security["radial"]:
        radial = counted(security["radial"], "radial outage")
        names = _listed(security["radial_outages"], most)
        page.say(f"Not covered, since they cut buses off: {radial}, of {names}.")


def uncovered(security: Mapping[str, Any], most: int | None) -> list[str]:
    texts = []
    if rows := security["unsurvivable"]:
        them = "it" if len(rows) == 1 else "them"
        texts.append(f"NOT COVERED, since no dispatch survives {them}: {_listed(rows, most)}.")
    if rows := security["undecided"]:
        cause = "with no dispatch found and no proof"
        if security["ended"] == "time_limit":
            cause = f"since the time ran out after {security['time_limit']:g} s"
        texts.append(f"NOT COVERED and undecided, {cause}: {_listed(rows, most)}.")
    return texts


def secure_verdict(fields: Mapping[str, Any], amount: _Amount, most: int | None) -> str | None:
    """None where that of a plain solve applies."""
    security = fields["security"]
    if security["conflicting"]:
        return (
            "No one dispatch survives all the outages that each have one. These alone rule it out: "
            f"{_listed(security['conflicting'], most)}. Try a larger --redispatch-percent."
        )
    if fields["status"] == "bound_only" and fields["cost"] is None and security["time_limit"]:
        return (
            f"In {security['time_limit']:g} s, no valid operating point was found even before an "
            "outage, and no proof that there is none. Any that exists is above the lower bound."
        )
    if not fields["valid"]:
        return None
    text = (
        "This point satisfies the AC equations and every limit, and has an audited point after "
        f"{'each of ' * (security['outages'] > 1)}{counted(security['outages'], 'outage')}."
    )
    if fields["gap"] is not None:
        text += f" It is proven to be within {percent(fields['gap'])} of the cheapest that has."
    subject = "Covering these alone" if security["undecided"] else "Security"
    text += f" {subject} costs {amount(security['premium'])} over the plain optimum."
    if security["binding"]:
        text += f" The outages that bind: {_listed(security['binding'], most)}."
    return f"{text} {rules_text(security)}"


def secure_comparison_fields(found: "SecureComparison", rules: "Rules") -> dict[str, Any]:
    hybrid, ac = (found.common[name].solution for name in _GRIDS)
    saving = certain = None
    if found.is_comparable and ac.objective is not None and hybrid.objective is not None:
        saving = ac.objective - hybrid.objective
        certain = None if ac.lower_bound is None else ac.lower_bound - hybrid.objective
    sides = {
        name: {key: getattr(each.solution, key) for key in ("status", "cost", "lower_bound", "gap")}
        | {"premium": each.premium}
        for name, each in found.common.items()
    }
    count = len(found.common["hybrid"].covered) if found.is_comparable else None
    totals = {"outages": count, "saving": saving, "certain_saving": certain}
    return totals | sides | {"left_out": _left_out(found)} | vars(rules)


def write_secure_comparison(
    page: Page, secure: Mapping[str, Any], amount: _Amount, has_costs: bool, most: int | None
) -> None:
    count = secure["outages"]
    over = "" if count is None else f", over the {counted(count, 'outage')} that both survive"
    page.heading(f"Secure costs{over}")
    sides = [
        secure[name] | {"grid": title, "gap": percent(secure[name]["gap"])}
        for name, title in _GRIDS.items()
    ]
    layout = [Column("grid", "grid", digits="<"), Column("status", "status", digits="<")]
    if has_costs:
        layout += [Column(key, key, "$/h", ",.2f") for key in ("cost", "premium")]
    page.table(from_rows(list(sides[0]), sides), [*layout, Column("gap", "gap")])
    if (saving := secure["saving"]) is None:
        page.say(
            "The two cannot be compared, since one has no secure dispatch: see solve --secure."
        )
    else:
        text = f"With security, the hybrid grid {'saves' if saving >= 0 else 'costs'} "
        text += amount(abs(saving)) + ("" if saving >= 0 else " more")
        text += "" if has_costs else " in losses"
        is_certain = (secure["certain_saving"] or 0) > 0
        text += f", of which {amount(secure['certain_saving'])} is certain" if is_certain else ""
        page.say(f"{text}.")
    page.say(rules_text(secure), "dim")
    if rows := secure["left_out"]:
        page.heading("Outages that are left out, apart from radial ones")
        layout = [Column("where", "outage", digits="<")]
        layout += [Column(name, title, digits="<") for name, title in _GRIDS.items()]
        page.table(from_rows(list(rows[0]), rows), layout, most)


def _left_out(found: "SecureComparison") -> list[dict[str, Any]]:
    """What becomes of each outage that is not in the comparison, on each grid."""
    covered = found.common["ac"].covered if found.is_comparable else ()
    compared = {each.element for each in covered}
    rows: dict[tuple[str, int], dict[str, Any]] = {}
    for name in reversed(_GRIDS):  # the AC grid's name for a circuit is the case's own
        own = found.own[name]
        fates = {"survives": own.covered, "unsurvivable": own.unsurvivable}
        fates |= {"undecided": own.undecided, "conflicting": own.conflicting}
        for fate, outages in fates.items():
            for outage in (each for each in outages if each.element not in compared):
                rows.setdefault(outage.element, _named(outage) | dict.fromkeys(_GRIDS))[name] = fate
    return [rows[element] for element in sorted(rows)]


def _named(outage: "Outage") -> dict[str, Any]:
    return {"kind": outage.kind, "row": outage.row, "where": outage.where}


def _listed(rows: Sequence[Mapping[str, Any]], most: int | None) -> str:
    return shortened([row["where"] for row in rows], len(rows) if most is None else _NAMED)

"""Attempts to refute what a command claims of a case, with valid points from other options.

A case with narrower limits has fewer points, so each of its points is one of the case itself.
Each attempt yields a sentence for every false claim.
"""

import copy
import json
import tempfile
from pathlib import Path

import numpy as np

import hybridopf
from hybridopf.formats import parse_case
from hybridopf.opf.points.repair import first_local_optimum
from hybridopf.opf.solve import prepare_model
from hybridopf.problem import pose
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Outcome
from tests.open_grids import open_case

_MOST_STEPS = 40  # a narrower case often has no point, which takes long to find out
_MW = 0.05  # a few times what the audit lets a bus miss


def false_claims(seed):
    """Of `solve`, and of the other commands in turn."""
    (case, built_around), rng = open_case(seed), np.random.default_rng([8, seed])
    study = (_of_invest, _of_outages, _of_secure)[seed % 3]
    with tempfile.TemporaryDirectory() as folder:
        run = _Runner(Path(folder))
        found = [*_of_solve(run, case, built_around, rng), *study(run, case, rng)]
    return found + [note for note in run.notes if "error in hybridopf" in note]


class _Runner:
    def __init__(self, folder):
        self.folder, self.notes = folder, []

    def __call__(self, command, case, **options):
        (path := self.folder / "case.json").write_text(json.dumps(case))
        result = getattr(hybridopf, command)(path, **options)
        str(result)  # the page must not fail either
        self.notes += result.notes
        return result

    def table(self, scales):
        rows = "".join(f"h{k},{scale}\n" for k, scale in enumerate(scales))
        (path := self.folder / "hours.csv").write_text(f"scenario,load_scale\n{rows}")
        return path


def _model(case, **options):
    return prepare_model(pose(parse_case(json.dumps(case).encode(), "case.json"), **options).grid)


def _is_infeasible(case):
    return solve_conic(_model(case).program).outcome is Outcome.INFEASIBLE


def _cost_of_a_point(case, **options):
    """Of an audited point from one local solve, or None. That spares the work on bounds."""
    steps = iter(range(_MOST_STEPS))
    found = first_local_optimum(_model(case, **options), lambda: next(steps, None) is None)
    return found and found.audit.cost


def _is_above(bound, cost):
    """Beyond what the audit's tolerance is worth at prices below 100 $/MWh."""
    return bound is not None and cost is not None and bound > cost + 1 + 1e-5 * abs(cost)


def _narrower(case, rng):
    """Statements with less room, which push a local solve towards other optima."""
    forced = copy.deepcopy(case)
    unit = forced["generators"][rng.integers(len(forced["generators"]))]
    most = unit["p_max_mw"] or 3000
    unit["p_min_mw"] += (most - unit["p_min_mw"]) * rng.random() ** 2
    yield forced
    boxed = copy.deepcopy(case)
    for unit in boxed["generators"]:
        unit["p_max_mw"] = unit["p_max_mw"] or 1e4
    for station in boxed.get("stations", [])[:1]:
        station["p_min_mw"] = station["p_min_mw"] if station["p_max_mw"] else 300
    for link in boxed["dc_branches"][:1]:
        link["p_max_mw"] = 0
    reach = rng.choice([45.0, 89.0])
    for branch in boxed["ac_branches"]:
        idle = -branch.get("shift_deg", 0)
        branch.setdefault("angle_min_deg", idle - reach)
        branch.setdefault("angle_max_deg", idle + reach)
    yield boxed


def _of_solve(run, case, built_around, rng):
    options = [{"gap": 1e-4, "time_limit": 0.3}, {"relaxation": "sdp"}, {"solver": "clarabel"}]
    chosen = [{}, *(each for each in options if rng.random() < 0.15)]
    claims = [run("solve", case, **each) for each in chosen]
    costs = [*(_cost_of_a_point(each) for each in _narrower(case, rng)), *(r.cost for r in claims)]
    cheapest = min([built_around, *(cost for cost in costs if cost is not None)])
    for result in claims:
        if result.status == "infeasible":
            yield "solve: infeasible"
        if _is_above(result.lower_bound, cheapest):
            yield f"solve: a bound of {result.lower_bound} with a point at {cheapest}"
        if result.unbounded and all(unit["p_max_mw"] for unit in case["generators"]):
            yield "solve: unbounded, though every unit has limits"
        if result.status == "optimal" and not result.gap <= 1e-4:
            yield "solve: optimal with no proof"
        is_open = any("angle_min_deg" not in branch for branch in case["ac_branches"])
        if is_open != any(row["what"] == "angle limit" for row in result.assumed):
            yield "solve: the assumed angle limit is not as listed"


def _of_invest(run, case, rng):
    branch = case["ac_branches"][rng.integers(len(case["ac_branches"]))]
    corridor = f"{branch['from']}-{branch['to']}"
    count = rng.choice([1, 2, 26], p=[0.8, 0.19, 0.01])  # the last is sized on groups
    scales = rng.uniform(0.8, 1, count).round(3).tolist()
    table = {"scenarios": run.table(scales), "jobs": 1}
    terms = {"cost_per_kw": rng.choice([0, 100, 640]), "cost_per_corridor": rng.choice([0, 5e7])}
    found = run("invest", case, convert=corridor, q_percent=50, **table, **terms)

    def mean_cost(statement, **options):
        costs = [_cost_of_a_point(statement, load_scale=scale, **options) for scale in scales]
        return None if None in costs else float(np.mean(costs))

    ac_cost = mean_cost(list(_narrower(case, rng))[-1])
    if _is_above(found.ac_lower_bound, ac_cost):
        yield f"invest: an AC bound of {found.ac_lower_bound} with points at {ac_cost}"
    if ac_cost is not None and "the AC grid cannot" in found.verdict:
        yield "invest: the AC grid is said to have no point"
    most = found.links[0]["full_size_mw"] or 2000
    for mw in (0, round(most * rng.random() ** 2, 3), np.floor(most * 1e3) / 1e3):
        if (cost := mean_cost(case, convert=f"{corridor}:{mw}", q_percent=50)) is None:
            continue
        investment = 1e3 * terms["cost_per_kw"] * mw + terms["cost_per_corridor"] * (mw > 0)
        total = cost + investment * (0.07 / (1 - 1.07**-40) + 0.015) / 8760
        if found.status == "infeasible":
            yield f"invest: infeasible, though {mw} MW serve"
        if _is_above(found.lower_bound, total):
            yield f"invest: a bound of {found.lower_bound}, and {mw} MW cost {total}"
        if "certain for any sizes" in found.verdict:
            to_beat = found.ac_cost - found.best_opening_benefit
            if _is_above(to_beat - 1e-4 * abs(to_beat), total):
                yield f"invest: said not to pay, and {mw} MW cost {total}"


def _of_outages(run, case, rng):
    percent = rng.choice([5.0, 30.0, 100.0])
    base, found = run("solve", case), run("outages", case, redispatch_percent=percent, jobs=1)
    for row in found.outages if base.valid else ():
        if row["kind"] not in ("line", "transformer"):
            continue
        after = _after_outage(case, row["row"], base, percent)
        if row["status"] == "secure" and _cuts_off_a_load(after):
            yield f"outages: row {row['row']} is secure with a load cut off"
        if row["status"] == "sheds" and _cost_of_a_point(after) is not None:
            yield f"outages: row {row['row']} sheds, and a point serves all load"
        if row["status"] == "secure" and not row["radial"]:
            wider = _after_outage(case, row["row"], base, percent, room=_MW)
            if _is_infeasible(wider):
                yield f"outages: row {row['row']} is secure, and its relaxation has no point"


def _after_outage(case, row, base, percent, room=0):
    """Every part gets a reference bus, so that none is switched off."""
    after = copy.deepcopy(case)
    after["ac_branches"][row - 1]["in_service"] = False
    for unit, before in zip(after["generators"], base.generators, strict=True):
        least, most = unit["p_min_mw"], np.inf if unit["p_max_mw"] is None else unit["p_max_mw"]
        reach, output = percent / 100 * most + room, np.clip(before["pg_mw"], least, most)
        unit["p_min_mw"] = max(least, output - reach)
        unit["p_max_mw"] = unit["p_max_mw"] and min(most, output + reach)
    for part in _parts(after):
        after["buses"][min(part) - 1]["reference"] = True
    return after


def _parts(case):
    """The sets of buses that AC branches join."""
    parts = [{bus["bus"]} for bus in case["buses"]]
    for branch in (each for each in case["ac_branches"] if each.get("in_service", True)):
        joined = [part for part in parts if part & {branch["from"], branch["to"]}]
        parts = [part for part in parts if part not in joined] + [set().union(*joined)]
    return parts


def _cuts_off_a_load(case):
    sources = {unit["bus"] for unit in case["generators"]}
    sources |= {link["to"] for link in case["dc_branches"]}
    sources |= {station["ac_bus"] for station in case.get("stations", [])}
    alone = [case["buses"][min(part) - 1] for part in _parts(case) if len(part) == 1]
    return any(
        bus["bus"] not in sources and abs(complex(bus["load_mw"], bus["load_mvar"])) > _MW
        for bus in alone
    )


def _of_secure(run, case, rng):
    def left_out(result):
        names = ("unsurvivable", "undecided")
        return {each["where"] for name in names for each in result.security[name]}

    percent = rng.choice([10.0, 50.0])
    found = run("solve", case, secure=True, redispatch_percent=percent)
    statement = [case, *_narrower(case, rng)][rng.choice([0, 2])]
    other = run("solve", statement, secure=True, redispatch_percent=percent / rng.choice([1, 2]))
    # A cap on a unit that had none only narrows its redispatch too.
    if not other.valid:
        return
    if {each["where"] for each in found.security["unsurvivable"]} - left_out(other):
        yield "secure: an outage is unsurvivable, and another run survives it"
    if left_out(other) <= left_out(found):
        if found.status == "infeasible":
            yield "secure: infeasible, and another run has a dispatch"
        if _is_above(found.lower_bound, other.cost):
            yield f"secure: a bound of {found.lower_bound} with a dispatch at {other.cost}"

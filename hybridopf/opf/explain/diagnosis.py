"""Why a grid has no operating point: the smallest changes that make its relaxation feasible."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.conversion import restate
from hybridopf.grid.islands import find_parts, has_load, stranded_parts
from hybridopf.grid.limits import Limit, angle_range, has_ratings_as_currents
from hybridopf.grid.model import Grid
from hybridopf.grid.table import Role
from hybridopf.opf import assumptions
from hybridopf.opf.effort import QUICK, Method
from hybridopf.opf.gap import Status
from hybridopf.opf.model.build import Model, build_model
from hybridopf.opf.model.parts.part import power_tolerance
from hybridopf.opf.points import polar
from hybridopf.opf.relaxation import solve_relaxed
from hybridopf.opf.solution import Change, Diagnosis, Solution
from hybridopf.opf.solve import solve
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Answer, Outcome
from hybridopf.stopwatch import timed

# What may give way, and its kind. Other limits of units and converters do not: power at their
# bus says the same more simply.
_ELASTIC = {
    Limit.P_MAX: "active_power",
    Limit.Q_MIN: "reactive_power",
    Limit.Q_MAX: "reactive_power",
    Limit.RATING: "rating",
    Limit.CURRENT_FROM: "current",
    Limit.CURRENT_TO: "current",
    Limit.DC_MAX: "dc_rating",
    Limit.STATION_P_MIN: "station_active_power",
    Limit.STATION_P_MAX: "station_active_power",
    Limit.STATION_CURRENT: "station_current",
    Limit.V_MIN: "voltage",
    Limit.V_MAX: "voltage",
    Limit.DROP_MIN: "voltage_drop",
    Limit.DROP_MAX: "voltage_drop",
    Limit.ANGLE_MIN: "angle",
    Limit.ANGLE_MAX: "angle",
}
# The MVA of extra rating that count as much as one p.u. or radian of each kind.
_MVA_PER_UNIT = {"voltage": 2000, "voltage_drop": 1000, "angle": 500}
# More power counts a little above a wider rating, so that congestion is named as such.
_POWER_WEIGHTS = {Limit.P_MAX: 1.2, Limit.Q_MIN: 1.2, Limit.Q_MAX: 1.2, None: 1.5}
_AWAY_FROM_LOAD = 10  # in a part that is cut off, power counts so much more where no load is
_MARGIN = 1.002  # so that the changed grid is not feasible at a single point only
_LEAST_ANGLE = 1e-5  # radians, for the same reason
_LOW_W = 0.8  # drop and angle rows give way in proportion to |V|², so assume a low one
_LOW_V = 0.8  # the level at which a slack on a lower limit of drop is read
_LOOSE_W = 4.0  # |V| may go from half its minimum to twice its maximum, so it stays bounded
_LEAST_WORTH = 1e-3  # a limit that saves less than this for each unit is no obstacle
_LEAST_SHARE = 1e-3  # less of the load than this counts as none
_WIDE_DROP_PERCENT = 20  # a limit this wide is not worth widening
_MOST_OBSTACLES = 5
_PERCENT_STEPS = (10.0, 25.0, 50.0, 100.0)
_ANGLE_STEPS = (10.0, 30.0, 50.0)

_Findings = tuple[tuple[Change, ...], tuple[tuple[Limit, int], ...]]


def with_diagnosis(solution: Solution, grid: Grid, method: Method) -> Solution:
    """Add to an infeasible solution what would help. That takes several more solves."""
    if solution.status is not Status.INFEASIBLE:
        return solution
    with timed("diagnosis"):
        if solution.bound_by == "blocks":
            diagnosis = _of_loops(grid, solution.grid)
        else:
            is_as_asked = solution.relaxation == method.relaxation
            diagnosis = _of_relaxation(grid, method if is_as_asked else Method(solution.relaxation))
    solution = replace(solution, diagnosis=diagnosis)
    return solution.with_notes(*assumptions.diagnosis_notes(solution))


def _of_relaxation(grid: Grid, method: Method) -> Diagnosis:
    live = grid.energised()
    changes, obstacles = smallest_changes(live, method)
    if not changes and method.relaxation == "sdp":  # its solver failed on the elastic problem
        changes, obstacles = smallest_changes(live, Method())
    if method.relaxation == "soc":
        method = replace(method, solver="clarabel")  # the one that is quick to say no
    return Diagnosis(changes, obstacles, _remedies(grid, method), _servable_share(live, method))


def _of_loops(grid: Grid, live: Grid) -> Diagnosis:
    """Where the cones see nothing wrong, a local solve of the real problem finds the changes."""
    remedies: dict[str, str | float] = {}
    in_mva = grid.with_settings(flow_limit="mva")
    if has_ratings_as_currents(grid) and solve(in_mva, QUICK).status.is_valid:
        remedies["flow_limit"] = "mva"
    most = solve(grid, QUICK, maximise_load=True).objective
    share = -most if most is not None and -most < 1 else None
    return Diagnosis(*_changes(build_model(live, every_limit=True), _locally, 2), remedies, share)


def _locally(model: Model) -> Answer:
    for mu in (polar.COLD_MU, polar.CAUTIOUS_MU):
        if (found := polar.solve_polar(model, model.program, None, mu, lambda: False)).converged:
            return Answer(Outcome.SOLVED, found.iterate)
    return Answer(Outcome.FAILED)


def _remedies(grid: Grid, method: Method) -> dict[str, str | float]:
    """For each setting that alone makes the relaxation feasible, the least value that does."""
    remedies = {}
    for name, values in _settings_to_try(grid):
        # The largest value goes first: if it does not help, none does.
        for value in reversed(values):
            eased = restate(grid, **{name: value}).energised()
            if solve_relaxed(build_model(eased), method).iterate is None:
                break
            remedies[name] = value
    return remedies


def _servable_share(live: Grid, method: Method) -> float | None:
    """The largest share of the load that the relaxation can serve, unless it is none or all."""
    most = solve_relaxed(model := build_model(live, maximise_load=True), method)
    if most.iterate is None:
        return None
    share = 1 + float(most.iterate.x[model.variables.load_growth[0]])
    return share if _LEAST_SHARE < share < 1 else None


def _settings_to_try(grid: Grid) -> Iterator[tuple[str, list[str | float]]]:
    settings, converted = grid.settings, (grid.dc.ac_row > 0).any()
    if has_ratings_as_currents(grid):
        yield "flow_limit", ["mva"]
    if converted:
        yield "q_percent", [step for step in _PERCENT_STEPS if step > settings.q_percent]
        yield "uprate_percent", [step for step in _PERCENT_STEPS if step > settings.uprate_percent]
    if settings.max_drop_percent is not None and settings.max_drop_percent < _WIDE_DROP_PERCENT:
        yield "max_drop_percent", [settings.max_drop_percent * factor for factor in (1.5, 2, 4)]
    if settings.max_angle_deg is not None:
        yield "max_angle_deg", [step for step in _ANGLE_STEPS if step > settings.max_angle_deg]


def smallest_changes(live: Grid, method: Method, solves: int = 2) -> _Findings:
    """The changes, largest first, and the unchanged limits that make them that large."""
    model = build_model(live, every_limit=True)
    return _changes(model, partial(solve_relaxed, method=method), solves)


def _changes(model: Model, run: Callable[[Model], Answer], solves: int) -> _Findings:
    live = model.grid
    elastic, slacks, unknowns = _elastic(model)
    weights = np.array([_weight(unknown, live.base_mva) for unknown in unknowns])
    weights[_is_away_from_stranded_load(live, unknowns)] *= _AWAY_FROM_LOAD
    amounts, worth, across = _least_slacks(elastic, slacks, weights, run, solves)
    sizes, tolerance = amounts * weights, power_tolerance(model.grid)
    changed = sizes > tolerance / 100
    amounts = amounts * _MARGIN + tolerance / weights
    largest_first = [k for k in np.argsort(-sizes) if changed[k]]
    changes = [_with_amount(live, unknowns[k], amounts[k]) for k in largest_first]
    changes = _with_true_angles(live, changes, across)
    binds = (worth > _LEAST_WORTH) & ~changed
    binding = [unknowns[k] for k in np.argsort(-worth) if binds[k]]
    return tuple(changes), _obstacles(_in_changed_parts(live, binding, changes), changes)


def _is_away_from_stranded_load(live: Grid, unknowns: list[Change]) -> Bools:
    """The changes of power at a bus without load, in a part whose load is cut off."""
    is_away = np.zeros(len(live.buses), bool)
    for part in stranded_parts(live):
        is_away[part.buses] = True
    is_away &= ~has_load(live)
    return np.array([each.limit is None and is_away[each.element] for each in unknowns], bool)


def _in_changed_parts(live: Grid, binding: list[Change], changes: list[Change]) -> list[Change]:
    """A limit cannot be in the way of a change in a part to which nothing joins it."""
    part = find_parts(live)
    changed = {part[_bus_of(live, change)] for change in changes}
    return [each for each in binding if part[_bus_of(live, each)] in changed]


def _bus_of(live: Grid, change: Change) -> int:
    """The bus of a change, or one end of its branch."""
    if change.limit is None or change.kind == "voltage":
        return change.element
    if change.limit.table == "generators":
        return int(live.generators.bus[change.element])
    if change.limit.table == "converters":
        return int(live.converters.bus[change.element])
    branches = live.dc if change.limit is Limit.DC_MAX else live.ac
    return int(branches.from_bus[change.element])


def _weight(unknown: Change, base_mva: float) -> float:
    """What one unit of this change counts, in p.u. of extra rating."""
    if unknown.limit in _POWER_WEIGHTS:
        return _POWER_WEIGHTS[unknown.limit]
    return _MVA_PER_UNIT.get(unknown.kind, base_mva) / base_mva


def _least_slacks(
    elastic: Model, slacks: Ints, weights: Floats, run: Callable[[Model], Answer], solves: int
) -> tuple[Floats, Floats, Complexes]:
    """Each slack's amount and worth, and `flows.across` at the point that the slacks allow."""
    # An interior point spreads over ties; a second, reweighted solve gathers the changes.
    amounts = worth = np.zeros(len(slacks))
    across = np.ones(len(elastic.grid.ac), complex)
    focus = 1 + 0.01 * np.sin(np.arange(len(slacks)))  # slightly uneven, to break exact ties
    for _ in range(solves):
        linear = np.zeros(elastic.program.size)
        linear[slacks] = weights * focus
        found = run(replace(elastic, program=elastic.program.minimising(linear))).iterate
        if found is None:
            break
        amounts, across = np.maximum(found.x[slacks], 0), elastic.flows.across.at(found.x)
        worth = (linear + found.bounds)[slacks] / weights  # what one more unit would save
        sizes = amounts * weights
        # The largest change keeps its weight, and one that went unused costs five times as much.
        focus = 1 / (0.2 + 0.8 * sizes / max(sizes.max(), 1e-12))
    return amounts, worth, across


def _obstacles(binding: list[Change], changes: list[Change]) -> tuple[tuple[Limit, int], ...]:
    """The first few of the binding limits, which come dearest first, that no change names."""
    # Both ends of one range can have a price, as a fixed voltage has. The dearer one counts.
    named = {(change.kind, change.element) for change in changes if change.limit}
    obstacles = []
    for each in binding:
        if each.limit and (each.kind, each.element) not in named:
            named.add((each.kind, each.element))
            obstacles.append((each.limit, each.element))
    return tuple(obstacles[:_MOST_OBSTACLES])


def _with_true_angles(grid: Grid, changes: list[Change], across: Complexes) -> list[Change]:
    """One change for each branch's angle, measured at the point that the slacks allow.

    A slack eases a half-plane, which is no angle once it is large, and can cross both limits.
    """
    low, high = angle_range(grid)
    angle = np.angle(across * grid.ac.ratio) + grid.ac.idle_angle
    below, above = low - angle, angle - high
    measured: dict[tuple[Limit | None, str, int], Change] = {}
    for change in changes:
        if change.kind == "angle":
            k = change.element
            limit = Limit.ANGLE_MIN if below[k] > above[k] else Limit.ANGLE_MAX
            amount = max(below[k], above[k], 0) * _MARGIN + _LEAST_ANGLE
            change = replace(change, limit=limit, amount=float(amount))
        measured.setdefault((change.limit, change.kind, change.element), change)
    return list(measured.values())


def _with_amount(grid: Grid, unknown: Change, amount: float) -> Change:
    if unknown.limit in (Limit.V_MIN, Limit.DROP_MIN):
        # The slack eased a square by its tangent, which overstates the gain at a lower limit.
        level = grid.buses.v_min[unknown.element] if unknown.limit is Limit.V_MIN else _LOW_V
        amount = level - np.sqrt(max(level**2 - 2 * level * amount, 0))
    return replace(unknown, amount=float(unknown.amount * amount))


def _elastic(model: Model) -> tuple[Model, Ints, list[Change]]:
    """The model with a slack for each change, their variables, and the changes at unit size."""
    program, unknowns = model.program, list[Change]()
    flat = np.zeros(program.size)
    flat[model.variables.w] = _LOW_W

    def new_slacks(kind: str, limit: Limit | None, elements: Ints, sign: float = 1) -> Ints:
        first = program.size + len(unknowns)
        unknowns.extend(Change(kind, limit, element, sign) for element in elements.tolist())
        return first + np.arange(len(elements))

    equalities, role = program.equalities, model.grid.buses.role
    for kind, rows, may_take in (
        ("active_power", model.balance_rows[0], role != Role.STATION),
        ("reactive_power", model.balance_rows[1], role == Role.OWN),
    ):
        for sign in (1, -1):
            given = sign * Affine.of(new_slacks(kind, None, np.flatnonzero(may_take), sign))
            equalities -= given.sum_into(rows[may_take], len(equalities))

    # A station's secant repeats the limit on its current.
    inequalities = program.silenced(model.relaxing("inequalities"), np.empty(0, int)).inequalities
    radii, freed = program.radii, []
    bounds = {"lower": program.lower.copy(), "upper": program.upper.copy()}
    for limit, kind in _ELASTIC.items():
        families = [family for family in model.families if family.limit is limit]
        elements = np.unique(np.concatenate([np.empty(0, int), *(f.members for f in families)]))
        slacks = new_slacks(kind, limit, elements)
        for family in families:
            rate = _LOW_W if kind == "angle" else family.rate.at(flat)
            give = rate * Affine.of(slacks[np.searchsorted(elements, family.members)])
            if family.form == "inequality":
                inequalities -= give.sum_into(family.index, len(inequalities))
            elif family.form == "disc":
                radii += give.sum_into(family.index, len(radii))
            else:
                sign, bound = (1 if family.form == "upper" else -1), bounds[family.form]
                excess = sign * (Affine.of(family.index) - bound[family.index]) - give
                freed.append(excess[np.isfinite(bound[family.index])])
                wider = bound[family.index] * _LOOSE_W**sign
                loosened = wider if kind == "voltage" else sign * np.inf
                bound[family.index] = loosened
    program = replace(
        program,
        equalities=equalities,
        inequalities=Affine.stack([inequalities, *freed]),
        radii=radii,
        lower=bounds["lower"],
        upper=bounds["upper"],
        reach=program.reach * _LOOSE_W,
    )
    program, slacks = program.extended(np.zeros(len(unknowns)), np.full(len(unknowns), np.inf))
    return replace(model, program=program), slacks, unknowns

"""The limits that we add where a case has none. They must never decide an answer unannounced."""

from dataclasses import replace

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.grid import limits
from hybridopf.grid.islands import name_buses
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.opf.model.branch_limits import angle_within_rating
from hybridopf.opf.model.build import Model, rebuilt
from hybridopf.opf.solution import Solution, Status

_ANGLE_LIMITS = (Limit.ANGLE_MIN, Limit.ANGLE_MAX)
_ACTIVE = 1e-4  # radians; a conic solver ends much closer than this to a limit that binds


def can_widen(grid: Grid) -> bool:
    """Whether some branch has our narrow angle limit, and a rating that lets it get there."""
    if grid.has_wide_angles:
        return False
    assumed = is_assumed(grid, Limit.ANGLE_MIN) | is_assumed(grid, Limit.ANGLE_MAX)
    return bool((assumed & (angle_within_rating(grid) > limits.DEFAULT_ANGLE)).any())


def widened(model: Model) -> Model:
    return rebuilt(model, replace(model.grid, has_wide_angles=True))


def assumed_angle_binds(model: Model, x: Floats) -> bool:
    excess = model.program.inequalities.at(x)
    return any(
        (is_assumed(model.grid, f.limit)[f.members] & (excess[f.index] > -_ACTIVE)).any()
        for f in model.families
        if f.limit in _ANGLE_LIMITS
    )


def may_be_held_back(solution: Solution) -> bool:
    """Whether our narrow angle limit binds at the point, or could be why none was found."""
    grid = solution.grid
    if solution.audit is None:
        return solution.status is not Status.FAILED and can_widen(grid)
    return bool(_at_assumed_angle(solution).any()) and can_widen(grid)


def _at_assumed_angle(solution: Solution) -> Bools:
    low, high = (solution.binding(k) & is_assumed(solution.grid, k) for k in _ANGLE_LIMITS)
    return low | high


def is_assumed(grid: Grid, limit: Limit) -> Bools:
    """For a limit on voltages or angles, the elements where it is ours and not the case's."""
    if limit in _ANGLE_LIMITS:
        is_default = grid.settings.default_angle_limit and grid.settings.max_angle_deg is None
        return (
            np.isinf(grid.ac.angle_min if limit.is_lower else grid.ac.angle_max)
            & is_default
            & (grid.ac.is_own)
        )
    return grid.buses.v_min_is_assumed if limit.is_lower else grid.buses.v_max_is_assumed


def assumption_notes(solution: Solution) -> list[str]:
    """What was widened, and which of our limits hold the point where it is."""
    grid, notes = solution.grid, list[str]()
    narrow, wide = np.degrees([limits.DEFAULT_ANGLE, limits.WIDE_ANGLE])
    if solution.audit is None:
        has_no_diagnosis = solution.status is Status.BOUND_ONLY or solution.bound_by == "blocks"
        if has_no_diagnosis and grid.has_wide_angles:
            notes.append(
                f"The angle limit of ±{wide:g}° is assumed where the case has none, and may be why "
                "no point was found. Give the branches their own limits in the case."
            )
        return notes
    if grid.has_wide_angles:
        notes.append(
            f"The angle limit of ±{narrow:g}° that is assumed where the case has none was in the "
            f"way, so it is widened to ±{wide:g}°. --max-angle-deg sets your own."
        )
    if len(branches := np.flatnonzero(_at_assumed_angle(solution))):
        notes.append(
            f"An assumed angle limit binds on {grid.describe(grid.ac, branches[0])}, which is at "
            "the edge of stability. Give the branch a rating or angle limits."
        )
    for limit, end in ((Limit.V_MIN, "minimum"), (Limit.V_MAX, "maximum")):
        if len(buses := np.flatnonzero(solution.binding(limit) & is_assumed(grid, limit))):
            value = solution.audit.margins[limit].limit[buses[0]]
            notes.append(
                f"The assumed voltage {end} of {value:g} p.u. binds at {name_buses(grid, buses)}, "
                "so it shapes this result. Give the buses their own limits in the case."
            )
    return notes


def diagnosis_notes(solution: Solution) -> list[str]:
    """Which of our limits are among the changes and the obstacles of a diagnosis."""
    assert solution.diagnosis is not None
    grid, diagnosis, notes = solution.grid, solution.diagnosis, list[str]()
    named = [*((each.limit, each.element) for each in diagnosis.changes), *diagnosis.obstacles]

    def ours(*kinds: Limit) -> list[int]:
        return [k for limit, k in named if limit in kinds and is_assumed(grid, limit)[k]]

    if branches := ours(*_ANGLE_LIMITS):
        more = f" and {len(branches) - 1:,} more" if len(branches) > 1 else ""
        notes.append(
            f"The assumed angle limit of ±{np.degrees(limits.assumed_angle(grid)):g}° is in the "
            f"way on {grid.describe(grid.ac, branches[0])}{more}. The case has no such limit there."
        )
    ends = (Limit.V_MIN, "minimum", grid.buses.v_min), (Limit.V_MAX, "maximum", grid.buses.v_max)
    for limit, end, values in ends:
        if buses := ours(limit):
            notes.append(
                f"The assumed voltage {end} of {values[buses[0]]:g} p.u. is in the way at "
                f"{name_buses(grid, np.array(buses))}. Give the buses their own limits in the case."
            )
    return notes

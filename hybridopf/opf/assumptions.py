"""Notes on the limits that we assume, where they shape a point or stand in its way."""

import numpy as np

from hybridopf.grid.assumed import is_assumed
from hybridopf.grid.dc_grids.lowering import name_buses
from hybridopf.grid.limits import ASSUMED_ANGLE_DEG, Limit, voltage_range
from hybridopf.notes import Note
from hybridopf.opf.solution import Solution

_ANGLE_LIMITS = (Limit.ANGLE_MIN, Limit.ANGLE_MAX)
_VOLTAGE_LIMITS = ((Limit.V_MIN, "minimum"), (Limit.V_MAX, "maximum"))
_FOR_ANGLES = "Give the branch a rating or angle limits."
_FOR_VOLTAGES = "Give the buses their own limits in the case."


def assumption_notes(solution: Solution) -> list[Note]:
    """Which of our limits hold the point where it is."""
    grid, notes = solution.grid, list[Note]()
    if solution.audit is None:
        return notes
    low, high = (solution.binding(limit) & is_assumed(grid, limit) for limit in _ANGLE_LIMITS)
    if len(branches := np.flatnonzero(low | high)):
        where = grid.describe(grid.ac, branches[0])
        text = f"An assumed angle limit binds on {where}, which is at the edge of stability."
        notes.append(Note.of("angle binds", f"{text} {_FOR_ANGLES}", where))
    for limit, end in _VOLTAGE_LIMITS:
        if len(buses := np.flatnonzero(solution.binding(limit) & is_assumed(grid, limit))):
            value, where = solution.audit.margins[limit].limit[buses[0]], name_buses(grid, buses)
            text = f"The assumed voltage {end} of {value:g} p.u. binds at {where}, so it shapes"
            notes.append(Note.of(f"{limit} binds", f"{text} this result. {_FOR_VOLTAGES}", where))
    return notes


def diagnosis_notes(solution: Solution) -> list[Note]:
    """Which of our limits are among the changes and the obstacles of a diagnosis."""
    assert solution.diagnosis is not None
    grid, diagnosis, notes = solution.grid, solution.diagnosis, list[Note]()
    named = [*((each.limit, each.element) for each in diagnosis.changes), *diagnosis.obstacles]

    def ours(*kinds: Limit) -> list[int]:
        return [k for limit, k in named if limit in kinds and is_assumed(grid, limit)[k]]

    if branches := ours(*_ANGLE_LIMITS):
        more = f" and {len(branches) - 1:,} more" if len(branches) > 1 else ""
        where = grid.describe(grid.ac, branches[0]) + more
        text = f"The assumed angle limit of ±{ASSUMED_ANGLE_DEG:g}° is in the way on {where}."
        notes.append(Note.of("angle blocks", f"{text} The case has no such limit there.", where))
    for (limit, end), values in zip(_VOLTAGE_LIMITS, voltage_range(grid), strict=True):
        if buses := ours(limit):
            value, where = values[buses[0]], name_buses(grid, np.array(buses))
            text = f"The assumed voltage {end} of {value:g} p.u. is in the way at {where}."
            notes.append(Note.of(f"{limit} blocks", f"{text} {_FOR_VOLTAGES}", where))
    return notes

"""`--convert auto`: which corridors stay AC."""

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.grid.conversion import convert, corridor_names
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Corridors, find_corridors, is_ac_corridor, spanning_tree
from hybridopf.opf.model.build import build_model
from hybridopf.opf.solve import DEFAULT_METHOD, Relaxation, prepare_model, relax
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Outcome
from hybridopf.stopwatch import timed

_RETRIES = 2


def convert_auto(grid: Grid) -> tuple[Grid, Relaxation]:
    """The grid whose heaviest flows stay on an AC tree, and its solved relaxation.

    Transformers stay AC where a tree allows. If a tree cannot carry the load, the corridors that
    it overloads change sides. If that does not help either, the first tree stands.
    """
    live = grid.energised()
    corridors = find_corridors(live)
    is_line = corridors.total(live.ac.is_transformer) == 0
    flow, attempts = meshed_flows(live), list[tuple[Grid, Relaxation]]()
    tried: list[Bools] = []
    for attempt in range(1 + _RETRIES):
        in_tree = spanning_tree(len(live.buses), corridors, np.lexsort((-flow, is_line)))
        if any((in_tree == earlier).all() for earlier in tried):
            break
        tried.append(in_tree)
        hybrid = convert(
            grid, corridor_names(live, corridors, ~in_tree & is_ac_corridor(live, corridors))
        )
        attempts.append((hybrid, relaxation := relax(prepare_model(hybrid))))
        if relaxation.answer.outcome is not Outcome.INFEASIBLE:
            return attempts[-1]
        if attempt < _RETRIES:
            overloaded = _overloaded(live, corridors, relaxation.model.grid)
            flow = np.where(overloaded, np.where(in_tree, -1, np.inf), flow)
    return attempts[0]


def meshed_flows(live: Grid) -> Floats:
    """Each corridor's active power in the relaxation of the meshed grid.

    A rough solve ranks the flows as well as an exact one. A DC power flow is far quicker, but
    its trees cost up to 0.7% more on PGLib.
    """
    corridors = find_corridors(live)
    has_loops = not spanning_tree(len(live.buses), corridors, np.arange(len(corridors))).all()
    if has_loops and (live.ac.z != 0).all():
        with timed("choosing the tree"):
            model = build_model(live.with_settings(lower_bounds=True))
            found = solve_conic(model.program, tolerance=1e-2).iterate
        if found is not None:
            return corridors.total(abs(model.flows.power_from.at(found.x).real))
    # The AC grid cannot carry the load, though a hybrid one may: keep the strongest lines.
    return corridors.total(1 / np.maximum(abs(live.ac.z), 1e-12))


def _overloaded(live: Grid, corridors: Corridors, hybrid: Grid) -> Bools:
    from hybridopf.opf.explain.diagnosis import smallest_changes

    rows = [
        (hybrid.dc.ac_row if change.limit is Limit.DC_MAX else hybrid.ac.row)[change.element]
        for change in smallest_changes(hybrid, DEFAULT_METHOD)[0]
        if change.kind in ("rating", "current", "dc_rating", "angle", "voltage_drop")
    ]
    return corridors.total(np.isin(live.ac.row, rows)) > 0

"""`--convert auto`: which corridors stay AC."""

from functools import cached_property, partial

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.grid.conversion import convert, corridor_names
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Corridors, find_corridors, is_ac_corridor, spanning_tree
from hybridopf.opf.effort import DEFAULT_METHOD, is_large
from hybridopf.opf.model.build import build_model
from hybridopf.opf.model.transport import Transport
from hybridopf.opf.relaxation import Relaxation, relax, solve_cones, try_shortcut
from hybridopf.opf.solve import prepare_model
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Outcome
from hybridopf.stopwatch import timed

_RETRIES = 2
_TURNS, _ROUGH = 2, 1e-4  # of the transport model; further turns and digits gain nothing


def convert_auto(grid: Grid) -> tuple[Grid, Relaxation]:
    """The grid whose heaviest flows stay on an AC tree, and its solved relaxation.

    Transformers stay AC where a tree allows. If a tree cannot carry the load, the corridors that
    it overloads change sides. If that does not help either, the first tree stands.
    """
    live = grid.energised()
    corridors = find_corridors(live)
    is_line = corridors.total(live.ac.is_transformer) == 0
    claim, attempts = claims_to_stay_ac(live), list[_Attempt]()
    for number in range(1 + _RETRIES):
        in_tree = spanning_tree(len(live.buses), corridors, np.lexsort((-claim, is_line)))
        if any((in_tree == earlier.in_tree).all() for earlier in attempts):
            break
        names = corridor_names(live, corridors, ~in_tree & is_ac_corridor(live, corridors))
        attempts.append(attempt := _Attempt(in_tree, convert(grid, names)))
        if not attempt.is_doubtful and attempt.is_feasible:
            return attempt.hybrid, attempt.relaxation
        if number < _RETRIES:
            overloaded = corridors.total(np.isin(live.ac.row, attempt.overloaded_rows())) > 0
            claim = np.where(overloaded, np.where(in_tree, -np.inf, np.inf), claim)
    chosen = next((each for each in attempts if each.is_feasible), attempts[0])
    return chosen.hybrid, chosen.relaxation


class _Attempt:
    """One tree. Proving that a large one fails takes several times as long as trying the next."""

    def __init__(self, in_tree: Bools, hybrid: Grid) -> None:
        self.in_tree, self.hybrid, self.model = in_tree, hybrid, prepare_model(hybrid)
        self.trial = try_shortcut(self.model)
        self.is_doubtful = len(self.trial.overloaded) > 0

    @cached_property
    def relaxation(self) -> Relaxation:
        answer = self.trial.answer or solve_cones(self.model, None, self.model.program)
        return relax(self.model, answer=answer)

    @property
    def is_feasible(self) -> bool:
        return self.relaxation.answer.outcome is not Outcome.INFEASIBLE

    def overloaded_rows(self) -> list[int]:
        """The AC rows whose limits are in the way, be they converted or not."""
        if self.is_doubtful:
            return list(self.model.grid.ac.row[self.trial.overloaded])
        from hybridopf.opf.explain.diagnosis import smallest_changes

        grid = self.relaxation.model.grid
        solves = 1 if is_large(grid) else 2
        return [
            (grid.dc.ac_row if change.limit is Limit.DC_MAX else grid.ac.row)[change.element]
            for change in smallest_changes(grid, DEFAULT_METHOD, solves)[0]
            if change.kind in ("rating", "current", "dc_rating", "angle", "voltage_drop")
        ]


def claims_to_stay_ac(live: Grid) -> Floats:
    """For each corridor, a figure by which the tree prefers it.

    On a small grid that is its active power in the relaxation of the meshed grid, roughly solved.
    A large one uses the transport model, which knows nothing of stations or reactive power.
    """
    corridors = find_corridors(live)
    has_loops = not spanning_tree(len(live.buses), corridors, np.arange(len(corridors))).all()
    if has_loops and (live.ac.z != 0).all():
        with timed("choosing the tree"):
            is_quick = is_large(live) and not len(live.converters)
            if is_quick and (worth := _worth_in_transport(live, corridors)) is not None:
                return worth
            model = build_model(live.with_settings(lower_bounds=True))
            found = solve_conic(model.program, tolerance=1e-2).iterate
        if found is not None:
            return corridors.total(abs(model.flows.power_from.at(found.x).real))
    # The AC grid cannot carry the load, though a hybrid one may: keep the strongest lines.
    return corridors.total(1 / np.maximum(abs(live.ac.z), 1e-12))


def _worth_in_transport(live: Grid, corridors: Corridors) -> Floats | None:
    """Take turns: the best tree for the flows, and the best flows for the tree."""
    transport, is_line = Transport.of(live, corridors), corridors.total(live.ac.is_transformer) == 0
    solve = partial(solve_conic, tolerance=_ROUGH, may_fall_short=True)
    if (found := solve(transport.program).iterate) is None:
        return None
    for _ in range(_TURNS):
        order = np.lexsort((-transport.worth_as_ac(found), is_line))
        is_link = ~spanning_tree(len(live.buses), corridors, order)
        found = solve(transport.with_links(is_link, found)).iterate or found
    return transport.worth_as_ac(found)

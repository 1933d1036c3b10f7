"""The cones of a large grid, without the MVA limits that are far from binding.

They are a third of the work. The transport model says which to keep. If the answer breaks none of
the others, it is the whole relaxation's, and otherwise it is a warm start for that.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hybridopf.arrays import Bools, Ints
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.transport import Transport
from hybridopf.solvers.conic import solve_conic
from hybridopf.solvers.program import Answer, Outcome, Program
from hybridopf.solvers.warm_relaxation import CLOSE_MU, solve_from

_NEAR = 0.3  # of a rating. That misses a limit on one PGLib grid in six
_FILLED = 0.7  # of a rating, by the reactive power of the units at one end
_ROUGH = 1e-2


@dataclass(frozen=True, eq=False)
class Trial:
    answer: Answer | None = None  # of the whole relaxation, if the shortcut led to it
    overloaded: Ints = field(default_factory=lambda: np.empty(0, int))  # otherwise, AC branches


def try_without_far_limits(model: Model, solve: Callable[[Program], Answer]) -> Trial:
    program = model.program
    is_plain = not model.maximises_load and not model.states.ties
    if not (is_plain and len(program.discs) and program.has_unit_discs):
        return Trial()
    is_kept = _may_bind(model)
    answer = solve(program.with_rows(np.ones(len(program.inequalities), bool), is_kept))
    if answer.outcome is Outcome.INFEASIBLE or is_kept.all():
        return Trial(answer)
    if answer.iterate is None:
        return Trial()
    on_discs = np.zeros(len(is_kept))
    on_discs[is_kept] = answer.iterate.discs
    found = replace(answer.iterate, discs=on_discs)
    is_broken = (abs(program.discs.at(found.x)) > 1) & ~is_kept
    if not is_broken.any():
        pull = np.zeros(len(is_kept), complex)
        pull[is_kept] = answer.pull
        return Trial(replace(answer, iterate=found, pull=pull))
    if (finished := solve_from(program, found, CLOSE_MU)) is not None:
        return Trial(finished)
    discs = [family for family in model.families if family.form == "disc"]
    return Trial(None, np.concatenate([each.members[is_broken[each.index]] for each in discs]))


def _may_bind(model: Model) -> Bools:
    """For each disc: whether active power comes near it, or the units beside it could fill it."""
    grid, corridors = model.grid, model.forest.corridors
    is_kept = np.ones(len(model.program.discs), bool)
    transport = Transport.of(grid, corridors)
    found = solve_conic(transport.program, tolerance=_ROUGH, may_fall_short=True).iterate
    if found is None:
        return is_kept
    use = abs(found.x[transport.flow]) / transport.program.upper[transport.flow]
    units, ac = grid.generators, grid.ac
    reactive = np.bincount(units.bus, np.maximum(units.q_max, -units.q_min), len(grid.buses))
    is_near = np.append(use, 1)[corridors.of_circuit] > _NEAR
    is_near |= np.maximum(reactive[ac.from_bus], reactive[ac.to_bus]) > _FILLED * ac.rating
    is_near |= (ac.z.real < 0) | (ac.z.imag < 0)
    for family in model.families:
        if family.form == "disc":
            is_kept[family.index] = is_near[family.members]
    return is_kept

"""A model's program after an outage, with every variable and row still in its place.

That lets a local solver keep its set-up and start from the solution before the outage. The corridor
of a lost circuit keeps its variables, which then stand for no flow.
"""

from dataclasses import replace

import numpy as np

from hybridopf.arrays import Bools
from hybridopf.grid import limits
from hybridopf.grid.model import Grid
from hybridopf.opf.model.build import Model
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Program


def program_after(
    model: Model, state: Grid, left: tuple[Bools, Bools, Bools], is_lit: Bools
) -> Program:
    """`state` is the model's grid with only the AC branches, DC branches and units `left`.

    Its units have their own ranges. A bus that is not lit has none of these, and no balance.
    """
    grid, x, program = model.grid, model.variables, model.program
    lost_ac, lost_dc, lost_units = (~kept for kept in left)
    lower, upper = program.lower.copy(), program.upper.copy()
    idle = np.r_[x.dc_flow[lost_dc], x.p[lost_units], x.q[lost_units]]
    lower[idle] = upper[idle] = 0
    lower[x.p[left[2]]], upper[x.p[left[2]]] = state.generators.p_min, state.generators.p_max
    lower[x.converter_q], upper[x.converter_q] = limits.converter_range(state)

    size, flows = len(grid.buses), model.flows
    taken = (
        flows.power_from[lost_ac].sum_into(grid.ac.from_bus[lost_ac], size)
        + flows.power_to[lost_ac].sum_into(grid.ac.to_bus[lost_ac], size)
        + np.bincount(grid.dc.to_bus, grid.dc.static_loss * lost_dc, size)
    )
    balances, count = np.concatenate(model.balance_rows), len(program.equalities)
    relief = Affine.stack([taken.real, taken.imag]).sum_into(balances, count)
    equalities = program.equalities - relief
    is_kept = np.ones(count)
    is_kept[balances] = np.tile(is_lit, 2)

    lost = {"ac": lost_ac, "generators": lost_units}
    silent = {"inequality": [np.empty(0, int)], "disc": [np.empty(0, int)]}
    for family in model.families:
        if family.form in silent and family.limit.table in lost:
            silent[family.form].append(family.index[lost[family.limit.table][family.members]])
    program = replace(program, lower=lower, upper=upper, equalities=equalities * is_kept)
    return program.silenced(*map(np.concatenate, silent.values()))

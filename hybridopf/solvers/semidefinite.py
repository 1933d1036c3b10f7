"""A program with small Hermitian blocks that must be ⪰ 0, straight into Clarabel."""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes
from hybridopf.solvers import conic
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Iterate, Outcome, Program, with_fixed_variables

_TOLERANCE = 1e-7
_SETTINGS = {
    "static_regularization_constant": 1e-6,  # with less, or with prices far from 1, it stalls
    "direct_solve_method": "faer",  # the blocks fill the factors in, where supernodes pay
    "max_threads": 1,
    "chordal_decomposition_enable": False,
    "max_iter": 100,
}


@dataclass(frozen=True, eq=False)
class Blocks:
    """Real symmetric blocks, as their upper triangles by columns with √2 off the diagonal."""

    entries: Affine
    sizes: list[int]


@dataclass(frozen=True, eq=False)
class Ending:
    """Where the solver ended, for the caller to judge. If infeasible, they are its certificate."""

    outcome: Outcome
    iterate: Iterate
    pull: Complexes  # the multipliers of the discs


def real_triangles(hermitian: Complexes) -> np.ndarray:
    """Axes 1 and 2 of B as the triangle of [[Re B, −Im B], [Im B, Re B]], which is ⪰ 0 if B is."""
    real, imag = hermitian.real, hermitian.imag
    whole = np.concatenate([np.concatenate(row, 2) for row in ((real, -imag), (imag, real))], 1)
    column, row = np.tril_indices(whole.shape[1])
    return whole[:, row, column] * np.where(row == column, 1, np.sqrt(2))[:, None]


def solve_with_blocks(program: Program, blocks: Blocks, seconds: float) -> Ending | None:
    import clarabel

    reduced, free = program.without_fixed_variables()
    form = conic.standard_form(reduced, 1.0)
    entries = blocks.entries.substitute(free, np.where(free, 0, program.lower))
    more = entries, [clarabel.PSDTriangleConeT(size) for size in blocks.sizes]
    settings = _SETTINGS | {"time_limit": seconds}
    outcome, x, y, z = conic.run_clarabel(form, _TOLERANCE, more, settings)
    if not np.isfinite(np.r_[y, z]).all() or len(y) != len(form.equalities):
        return None
    x = np.zeros(reduced.size) if outcome is Outcome.INFEASIBLE else np.nan_to_num(x)
    z = z[: len(form.slacks)]
    iterate = with_fixed_variables(program, free, conic.iterate_of(reduced, x, y, z))
    return Ending(outcome, iterate, conic.multipliers_of(reduced, y, z).pull)

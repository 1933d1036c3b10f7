"""The least value of a program's Lagrangian, which is a lower bound however rough its multipliers.

The Lagrangian is a sum of a part that is linear in V = v·vᴴ, which is tr(Ψ·V), and a part in which
every other variable stands alone. The solver's own point, which may be wild, takes no part.
"""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes, Floats, Ints
from hybridopf.solvers.program import Iterate, Program

ROUNDING = 1e-15  # a few units in the last place
_FAR = 4  # times a variable's value and the whole load: no optimum is taken to lie further out


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """In the program's unit."""

    rest: float  # the least value of all but the part in V
    gradient: Floats  # of that part, at the places of V's variables
    gross: Floats  # the sum of the moduli of each such entry's terms, which sets its rounding


def disc_pull(program: Program, iterate: Iterate) -> Complexes:
    """The discs' multipliers as complex numbers, pointing the way that each form does."""
    return iterate.discs * np.exp(1j * np.angle(program.discs.at(iterate.x)))


def split_lagrangian(
    program: Program, iterate: Iterate, pull: Complexes, in_matrix: Ints, load: float
) -> Lagrangian:
    """`in_matrix` are the variables that V gives, and `load` sets the scale of unlimited ones."""
    y, z = iterate.equalities, np.maximum(iterate.inequalities, 0)
    gradient, gross = program.linear.copy(), abs(program.linear)
    summands = [np.array([program.constant])]
    weighted = [(program.equalities, y), (program.inequalities, z), (program.radii, -abs(pull))]
    for form, weights in [*weighted, (program.discs, pull.conj())]:
        terms = (form.values * weights[form.rows]).real
        gradient += np.bincount(form.columns, terms, program.size)
        gross += np.bincount(form.columns, abs(terms), program.size)
        summands.append((weights * form.constant).real)

    # The bounds on V's variables count by their multipliers.
    on_bounds = iterate.bounds[in_matrix]
    at = np.where(on_bounds > 0, program.upper[in_matrix], program.lower[in_matrix])
    on_bounds, at = np.where(np.isfinite(at), [on_bounds, at], 0)
    summands.append(-on_bounds * at)

    # Every other variable goes to the value that suits it.
    best = _best_alone(program, gradient, far=_FAR * (abs(iterate.x) + load + 1))
    summands.append(np.delete((gradient + program.quadratic * best) * best, in_matrix))
    total = np.concatenate(summands)
    rest = float(total.sum() - ROUNDING * abs(total).sum())
    return Lagrangian(rest, gradient[in_matrix] + on_bounds, gross[in_matrix] + abs(on_bounds))


def _best_alone(program: Program, gradient: Floats, far: Floats) -> Floats:
    """A variable with no limit, or a token one such as 1e9, goes no further than `far`."""
    best, curved = np.where(gradient > 0, -far, far), program.quadratic > 0
    best[curved] = -gradient[curved] / (2 * program.quadratic[curved])
    return np.clip(best, program.lower, program.upper)

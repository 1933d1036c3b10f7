"""The range that a program's own constraints leave each variable.

A proof needs one for every variable, and many have no limit, or a token one such as 1e9.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from hybridopf.arrays import Floats, Ints, summed_at
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Program

_PASSES = 5  # each carries a limit one row further; more would only tighten a true range
_TOKEN = 1e5  # a range as wide stands for none
_ROUNDING = 1e-12  # of the terms of a row


class Ranges(NamedTuple):
    lower: Floats
    upper: Floats


_known: WeakKeyDictionary[Program, Ranges] = WeakKeyDictionary()  # a solve asks at every step


def stated_ranges(program: Program) -> Ranges:
    return Ranges(np.fmax(program.lower, -program.reach), np.fmin(program.upper, program.reach))


def cheap_ranges(program: Program, joint: Ints) -> Ranges:
    """The stated ones, unless a variable that is not among the `joint` has no real limit."""
    stated = stated_ranges(program)
    is_wide = np.delete(stated.upper - stated.lower, joint) > _TOKEN
    return implied_ranges(program) if is_wide.any() else stated


def implied_ranges(program: Program) -> Ranges:
    """By interval arithmetic. A variable that nothing limits keeps its infinite end."""
    if program not in _known:
        rows, ranges = _linear_consequences(program), stated_ranges(program)
        matrix = rows.matrix(program.size)
        matrix.eliminate_zeros()
        for _ in range(_PASSES):
            tighter = _within_rows(matrix, rows.constant, _within_cones(program, ranges))
            if (tighter.lower > tighter.upper).any():  # no point, which is for multipliers to show
                break
            ranges = tighter
        _known[program] = ranges
    return _known[program]


def _linear_consequences(program: Program) -> Affine:
    """Rows ≤ 0 that every feasible point satisfies."""
    total = np.full(len(program.equalities), -1)
    for k, rows in enumerate(program.totals):
        total[rows] = k
    totals = program.equalities[total >= 0].sum_into(total[total >= 0], len(program.totals))
    zero = Affine.stack([program.equalities, totals])
    # |Re d| ≤ r and |Im d| ≤ r, for each disc |d| ≤ r
    sides = [(program.discs * turn).real - program.radii for turn in (1, 1j, -1, -1j)]
    return Affine.stack([zero, -zero, program.inequalities, *sides])


def _within_cones(program: Program, ranges: Ranges) -> Ranges:
    cones, lower, upper = program.cones, ranges.lower.copy(), ranges.upper.copy()
    lower[cones.l] = np.maximum(lower[cones.l], 0)
    with np.errstate(invalid="ignore"):
        radius = np.sqrt(upper[cones.w] * upper[cones.l]) * (1 + _ROUNDING)  # |S| ≤ √(w·l)
    for part in (cones.p, cones.q):
        lower[part], upper[part] = np.fmax(lower[part], -radius), np.fmin(upper[part], radius)
    return Ranges(lower, upper)


def _within_rows(matrix: sparse.csc_matrix, constant: Floats, ranges: Ranges) -> Ranges:
    """In a row Σ a·x + c ≤ 0, each term is at most −c less the least values of the others."""
    row, a, count = matrix.indices, matrix.data, len(constant)
    column = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    least = a * np.where(a > 0, ranges.lower[column], ranges.upper[column])
    is_open = np.isinf(least)
    least[is_open] = 0
    room = -constant - summed_at(row, least, count)
    room += _ROUNDING * (abs(constant) + summed_at(row, abs(least), count))
    is_limited = np.bincount(row, is_open, count)[row] == is_open  # no other term is open
    end = (room[row] + least) / a
    lower, upper = ranges.lower.copy(), ranges.upper.copy()
    from_above, from_below = is_limited & (a > 0), is_limited & (a < 0)
    np.minimum.at(upper, column[from_above], end[from_above])
    np.maximum.at(lower, column[from_below], end[from_below])
    return Ranges(lower, upper)

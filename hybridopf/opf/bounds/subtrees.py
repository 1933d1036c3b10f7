"""Cuts on the current of a corridor that alone feeds a subtree.

The subtree's loads and ranges put the corridor's power in a box, so w·l = |S|² lies below a secant.
That stops a negative resistance or reactance from inventing power. A box starts at a leaf bus, and
passes through the corridor to the next bus once that has no other corridor left.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.admittance import branch_admittances
from hybridopf.opf.model.branch_flow import far_end
from hybridopf.opf.model.build import Model
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Program

_FAR = 1e50  # stands for ∞, so that 0·∞ does not arise; no coefficient brings it below the next
_WIDEST = 1e3  # p.u.; a box that reaches further cuts nothing off
_ROOM = 1e-6  # p.u. on every side, for rounding, and since a solver needs an interior


@dataclass(frozen=True)
class _Box:
    """Rectangles of complex numbers."""

    centre: Complexes
    reach: Complexes  # half the width, and j times half the height

    @staticmethod
    def between(low: Floats, high: Floats) -> "_Box":
        low, high = np.clip([low, high], -_FAR, _FAR)
        return _Box((high + low) / 2 + 0j, (high - low) / 2 + 0j)

    def __getitem__(self, chosen: Any) -> "_Box":
        return _Box(self.centre[chosen], self.reach[chosen])

    def __add__(self, other: "_Box") -> "_Box":
        return _Box(self.centre + other.centre, self.reach + other.reach)

    def __mul__(self, factor: Any) -> "_Box":
        turned = abs(np.real(factor)) * self.reach + abs(np.imag(factor)) * 1j * self.reach.conj()
        return _Box(self.centre * factor, turned)

    def add_at(self, places: Ints, other: "_Box") -> None:
        np.add.at(self.centre, places, other.centre)
        np.add.at(self.reach, places, other.reach)

    def squared_range(self) -> tuple[Floats, Floats]:
        """Of |z|²."""
        parts = [(abs(part(self.centre)), part(self.reach)) for part in (np.real, np.imag)]
        least, most = (sum(np.maximum(c + s * r, 0) ** 2 for c, r in parts) for s in (-1, 1))
        return np.asarray(least), np.asarray(most)


def subtree_cuts(model: Model, program: Program, wanted: Bools) -> Affine:
    """Rows ≤ 0 for those of the wanted corridors that have a box within the program's bounds."""
    cones, (a, b) = model.program.cones, far_end(model.grid, model.forest.corridors)
    box, below = _boxes(model, program)
    is_boxed = (below >= 0) & (abs(box.centre) + abs(box.reach) < _WIDEST)
    k = np.flatnonzero(wanted & is_boxed & (program.lower[model.variables.w[below]] > 0))
    box, w, l = box[k], model.variables.w[below[k]], Affine.of(cones.l[k])

    # T = V·I* at the subtree's end. At the far end of the corridor, that is a·S + b·l.
    is_far = below[k] != model.forest.corridors.from_bus[k]
    power = Affine.of(cones.p[k]) + 1j * Affine.of(cones.q[k])
    power = np.where(is_far, a[k], 1) * power + is_far * b[k] * l
    # |T|² ≤ 2·Re(c*·T) − |c|² + |reach|², for the box's centre c
    secant = (2 * box.centre.conj() * power).real - abs(box.centre) ** 2 + abs(box.reach) ** 2
    (least, most), low, high = box.squared_range(), program.lower[w], program.upper[w]
    # w·l ≥ w̲·l + l̲·w − w̲·l̲, and the same with both upper bounds
    cuts = [
        (at_w * l + at_l * Affine.of(w) - at_w * at_l - secant) * (1 / (1 + most / low))
        for at_w, at_l in ((low, least / high), (high, most / low))
    ]
    return Affine.stack(cuts)


def _boxes(model: Model, program: Program) -> tuple[_Box, Ints]:
    """For each corridor, the box of T = V·I* at its subtree's end, and that bus, or else −1."""
    corridors, (a, b) = model.forest.corridors, far_end(model.grid, model.forest.corridors)
    ends, count = np.array([corridors.from_bus, corridors.to_bus]), len(corridors)
    w = _Box.between(program.lower[model.variables.w], program.upper[model.variables.w])
    low, high = (
        np.maximum(end[model.variables.w], 1 / _FAR) for end in (program.lower, program.upper)
    )
    on_w, on_t = _end_powers(model, a, b)
    taken, with_w = _taken_at_buses(model, program)
    # What goes with w is added up first, since its terms at one bus largely cancel.
    np.add.at(with_w, ends, on_w)

    boxes, below = _Box(np.zeros(count, complex), np.zeros(count, complex)), np.full(count, -1)
    degree = np.bincount(ends.ravel(), minlength=len(low))
    sum_of_corridors = np.bincount(ends.ravel(), np.tile(np.arange(count), 2), len(low)).astype(int)
    leaves = np.flatnonzero(degree == 1)
    while len(leaves):
        k, first = np.unique(sum_of_corridors[leaves], return_index=True)
        bus = leaves[first]
        side = (ends[1, k] == bus).astype(int)
        parent = ends[1 - side, k]
        # The bus's balance: taken + with_w·w + on_t·T = 0
        t = (taken[bus] + w[bus] * with_w[bus]) * (-1 / on_t[side, k])
        t = _Box(t.centre, t.reach + _ROOM * (1 + 1j))
        boxes.add_at(k, t)
        below[k], (least, most) = bus, t.squared_range()
        l = _Box.between(least / high[bus], most / low[bus])
        t = _Box(t.centre, t.reach + _FAR * (low[bus] <= 1 / _FAR))  # at |V| = 0, l has no limit
        # T_t = a·T_f + b·l
        other = t * np.where(side, 1 / a[k], a[k]) + l * np.where(side, -b[k] / a[k], b[k])
        taken.add_at(parent, other * on_t[1 - side, k])
        degree[bus] = 0
        np.subtract.at(degree, parent, 1)
        np.subtract.at(sum_of_corridors, parent, k)
        leaves = np.unique(parent[degree[parent] == 1])
    return boxes, below


def _end_powers(model: Model, a: Complexes, b: Complexes) -> tuple[Complexes, Complexes]:
    """The power into each corridor at its two ends, as on_w·w + on_t·T of that end."""
    ac, corridors = model.grid.ac, model.forest.corridors
    own_from, mutual_from, own_to, mutual_to = branch_admittances(ac)
    is_aligned = np.append(corridors.from_bus, -1)[corridors.of_circuit] == ac.from_bus

    def summed(at_from: Complexes, at_to: Complexes) -> Complexes:
        parts = np.where(is_aligned, [at_from, at_to], [at_to, at_from])
        return np.array(
            [corridors.total(end.real) + 1j * corridors.total(end.imag) for end in parts]
        )

    # The current into an end is own·V + mutual·V_other, and V_t = a·V_f + b·I.
    own, mutual = summed(own_from, own_to), summed(mutual_from, mutual_to)
    return (own + mutual * [a, 1 / a]).conj(), (mutual * [b, -b / a]).conj()


def _taken_at_buses(model: Model, program: Program) -> tuple[_Box, Complexes]:
    """What each bus takes apart from its corridors: a box, and an amount for each unit of its w."""
    grid, terms, size = model.grid, model.taken, len(model.grid.buses)
    is_loop, with_w = model.forest.corridors.of_circuit < 0, np.zeros(size, complex)
    np.add.at(
        with_w, grid.ac.from_bus[is_loop], np.conj(sum(branch_admittances(grid.ac.take(is_loop))))
    )
    on_w = terms.columns == model.variables.w[terms.rows]
    np.add.at(with_w, terms.rows[on_w], terms.values[on_w])
    active, reactive = program.equalities.constant[np.array(model.balance_rows)]
    taken = _Box(active + 1j * reactive, np.zeros(size, complex))
    ranges = _Box.between(program.lower, program.upper)
    taken.add_at(terms.rows[~on_w], ranges[terms.columns[~on_w]] * terms.values[~on_w])
    return taken, with_w

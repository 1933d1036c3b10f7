"""Cuts on the current of a corridor that alone feeds a subtree.

The subtree's loads and ranges put the corridor's power in a box, so w·l = |S|² lies below a secant.
That stops a negative resistance or reactance from inventing power. A box starts at a leaf bus, and
passes through the corridor to the next bus once that has no other corridor left.
"""

from dataclasses import replace

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.admittance import branch_admittances
from hybridopf.opf.bounds.cuts import angle_cuts, with_cuts
from hybridopf.opf.bounds.injections import FAR, Injections, Rectangles
from hybridopf.opf.model.branch_flow import far_end
from hybridopf.opf.model.build import Model
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Program

_ROOM = 1e-6  # p.u. on every side, for rounding, and since a solver needs an interior


def with_tree_cuts(model: Model, lower: Floats, upper: Floats, wanted: Bools) -> Program:
    """As `with_cuts`, and for the wanted corridors, the cuts from subtrees and angle limits."""
    program = with_cuts(model, lower, upper)
    more = subtree_cuts(model, program, wanted), angle_cuts(model, lower, upper, wanted)
    return replace(program, inequalities=Affine.stack([program.inequalities, *more]))


def subtree_cuts(model: Model, program: Program, wanted: Bools) -> Affine:
    """Rows ≤ 0 for those of the wanted corridors that have a box within the program's bounds."""
    cones, (a, b) = model.program.cones, far_end(model.grid, model.forest.corridors)
    box, below = _boxes(model, program)
    is_boxed = (below >= 0) & box.is_of_use
    k = np.flatnonzero(wanted & is_boxed & (program.lower[model.variables.w[below]] > 0))
    box, w, l = box[k], model.variables.w[below[k]], Affine.of(cones.l[k])

    # T = V·I* at the subtree's end. At the far end of the corridor, that is a·S + b·l.
    is_far = below[k] != model.forest.corridors.from_bus[k]
    power = Affine.of(cones.p[k]) + 1j * Affine.of(cones.q[k])
    power = np.where(is_far, a[k], 1) * power + is_far * b[k] * l
    return Affine.stack(box.planes(w, program, power, l))


def _boxes(model: Model, program: Program) -> tuple[Rectangles, Ints]:
    """For each corridor, the box of T = V·I* at its subtree's end, and that bus, or else −1."""
    corridors, (a, b) = model.forest.corridors, far_end(model.grid, model.forest.corridors)
    ends, count = np.array([corridors.from_bus, corridors.to_bus]), len(corridors)
    w = Rectangles.between(program.lower[model.variables.w], program.upper[model.variables.w])
    low, high = (
        np.maximum(end[model.variables.w], 1 / FAR) for end in (program.lower, program.upper)
    )
    on_w, on_t = _end_powers(model, a, b)
    injections = Injections.of(model, program)
    taken, with_w = injections.box, injections.with_w
    # What goes with w is added up first, since its terms at one bus largely cancel.
    np.add.at(with_w, ends, on_w)

    boxes, below = (
        Rectangles(np.zeros(count, complex), np.zeros(count, complex)),
        np.full(count, -1),
    )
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
        t = Rectangles(t.centre, t.reach + _ROOM * (1 + 1j))
        boxes.add_at(k, t)
        below[k], (least, most) = bus, t.squared_range()
        l = Rectangles.between(least / high[bus], most / low[bus])
        t = Rectangles(
            t.centre, t.reach + FAR * (low[bus] <= 1 / FAR)
        )  # at |V| = 0, l has no limit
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

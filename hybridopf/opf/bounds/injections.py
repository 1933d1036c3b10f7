"""What each bus takes apart from its corridors, and the box that the program's bounds put it in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid.admittance import branch_admittances
from hybridopf.opf.model.build import Model
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Program

FAR = 1e50  # stands for ∞, so that 0·∞ does not arise; no coefficient brings it below the next
_WIDEST = 1e3  # p.u.; a box that reaches further cuts nothing off


@dataclass(frozen=True)
class Rectangles:
    """Rectangles of complex numbers."""

    centre: Complexes
    reach: Complexes  # half the width, and j times half the height

    @staticmethod
    def between(low: Floats, high: Floats) -> "Rectangles":
        low, high = np.clip([low, high], -FAR, FAR)
        return Rectangles((high + low) / 2 + 0j, (high - low) / 2 + 0j)

    def __getitem__(self, chosen: Any) -> "Rectangles":
        return Rectangles(self.centre[chosen], self.reach[chosen])

    def __add__(self, other: "Rectangles") -> "Rectangles":
        return Rectangles(self.centre + other.centre, self.reach + other.reach)

    def __mul__(self, factor: Any) -> "Rectangles":
        turned = abs(np.real(factor)) * self.reach + abs(np.imag(factor)) * 1j * self.reach.conj()
        return Rectangles(self.centre * factor, turned)

    def add_at(self, places: Ints, other: "Rectangles") -> None:
        np.add.at(self.centre, places, other.centre)
        np.add.at(self.reach, places, other.reach)

    def squared_range(self) -> tuple[Floats, Floats]:
        """Of |z|²."""
        parts = [(abs(part(self.centre)), part(self.reach)) for part in (np.real, np.imag)]
        least, most = (sum(np.maximum(c + s * r, 0) ** 2 for c, r in parts) for s in (-1, 1))
        return np.asarray(least), np.asarray(most)

    @property
    def is_of_use(self) -> Bools:
        return abs(self.centre) + abs(self.reach) < _WIDEST

    def planes(
        self, w: Ints, program: Program, power: Affine, square: Affine, room: Floats | float = 0
    ) -> list[Affine]:
        """Two rows ≤ 0 that hold if w·square = |power|², for a power in these rectangles."""
        # |T|² ≤ 2·Re(c*·T) − |c|² + |reach|², for the centre c
        secant = (
            (2 * self.centre.conj() * power).real - abs(self.centre) ** 2 + abs(self.reach) ** 2
        )
        (least, most), low, high = self.squared_range(), program.lower[w], program.upper[w]
        # w·l ≥ w̲·l + l̲·w − w̲·l̲, and the same with both upper bounds
        return [
            (at_w * square + at_l * Affine.of(w) - at_w * at_l - secant - room)
            * (1 / (1 + most / low))
            for at_w, at_l in ((low, least / high), (high, most / low))
        ]


@dataclass(frozen=True, eq=False)
class Injections:
    """Each bus's balance is: the power into its corridors + with_w·w + power = 0."""

    with_w: Complexes
    power: Affine
    box: Rectangles  # of that power

    @staticmethod
    def of(model: Model, program: Program) -> "Injections":
        ac, terms, size = model.grid.ac, model.taken, len(model.grid.buses)
        is_loop, with_w = model.forest.corridors.of_circuit < 0, np.zeros(size, complex)
        np.add.at(with_w, ac.from_bus[is_loop], np.conj(sum(branch_admittances(ac.take(is_loop)))))
        on_w = terms.columns == model.variables.w[terms.rows]
        np.add.at(with_w, terms.rows[on_w], terms.values[on_w])
        active, reactive = program.equalities.constant[np.array(model.balance_rows)]
        others = terms.rows[~on_w], terms.columns[~on_w], terms.values[~on_w]
        power = Affine(*others, active + 1j * reactive)
        box = Rectangles(active + 1j * reactive, np.zeros(size, complex))
        ranges = Rectangles.between(program.lower, program.upper)
        box.add_at(power.rows, ranges[power.columns] * power.values)
        return Injections(with_w, power, box)

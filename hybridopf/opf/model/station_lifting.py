"""The converters of stations as functions of the voltages: L = |s|²/|V|², and I = √L."""

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.opf.model.point import Named
from hybridopf.solvers.local.substitution import Lifting

SMOOTHING = 1e-8  # I = √(L + this), since √L has no slope at an idle station


class WithConverters:
    """A lifting whose first unknowns are the buses' |V|, with each converter's p and q added."""

    def __init__(self, voltages: Lifting, terminal: Ints, x: Named[Ints]) -> None:
        self.voltages, self.terminal, count = voltages, terminal, len(terminal)
        own = x.station_p, x.station_q, x.station_squared, x.station_current
        self.variables = np.concatenate([voltages.variables, *own])
        self.size = voltages.size + 2 * count
        p, q = self.power = voltages.size + np.arange(2 * count).reshape(2, -1)
        of_p, of_q, of_l, of_i = len(voltages.variables) + np.arange(4 * count).reshape(4, -1)
        places, unknowns = voltages.jacobian_pattern
        self.jacobian_pattern = (
            np.concatenate([places, of_p, of_q, *[of_l] * 3, *[of_i] * 3]),
            np.concatenate([unknowns, p, q, *[p, q, terminal] * 2]),
        )
        first, second = voltages.hessian_pattern
        self.hessian_pattern = (
            np.concatenate([first, p, q, p, q, terminal]),
            np.concatenate([second, p, q, terminal, terminal, terminal]),
        )
        self.stiffness = np.r_[voltages.stiffness, np.zeros(5 * count)]

    def at(self, unknowns: Floats) -> "_Derivatives":
        return _Derivatives(self, unknowns)

    def longest_step(self, step: Floats) -> float:
        return self.voltages.longest_step(step[: self.voltages.size])


class _Derivatives:
    def __init__(self, lifting: WithConverters, unknowns: Floats) -> None:
        self.inner = lifting.voltages.at(unknowns[: lifting.voltages.size])
        (self.p, self.q), self.v = unknowns[lifting.power], unknowns[lifting.terminal]
        self.squared = (self.p**2 + self.q**2) / self.v**2
        self.current = np.sqrt(self.squared + SMOOTHING)
        own = self.p, self.q, self.squared, self.current
        self.values = np.concatenate([self.inner.values, *own])

    @property
    def jacobian(self) -> Floats:
        of_l = 2 * np.array([self.p / self.v**2, self.q / self.v**2, -self.squared / self.v])
        ones = np.ones(2 * len(self.p))
        return np.concatenate([self.inner.jacobian, ones, *of_l, *(of_l / (2 * self.current))])

    def hessian(self, weights: Floats) -> Floats:
        """I counts as its tangent in L, which lies above it. With its own, Newton jumps over 0."""
        inner, own = np.split(weights, [len(self.inner.values)])
        _, _, on_l, on_i = own.reshape(4, -1)
        weight = 2 * (on_l + on_i / (2 * self.current)) / self.v**2
        with_v = -2 * weight * np.array([self.p, self.q]) / self.v
        own_entries = [weight, weight, *with_v, 3 * weight * self.squared]
        return np.concatenate([self.inner.hessian(inner), *own_entries])

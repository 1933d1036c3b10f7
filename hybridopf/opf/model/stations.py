"""The converters of stations: in the relaxation, and as functions of the voltages.

|s|² = w·L       L = I²       p + p_dc = a + b·I + c·L
"""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.opf.model.builder import Builder
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.local.substitution import Lifting
from hybridopf.solvers.program import Program

SMOOTHING = 1e-8  # I = √(L + this), since √L has no slope at an idle station


@dataclass(frozen=True, eq=False)
class StationVariables:
    p: Ints
    q: Ints
    current: Ints  # I
    squared: Ints  # L
    apparent: Ints  # above |s|; it only splits the cone |s|² ≤ w·L into two discs


@dataclass(frozen=True, eq=False)
class StationCones:
    """The rows and discs that relax the converters' equations."""

    rows: Ints
    discs: Ints
    apparent: Ints

    def removed_from(self, program: Program) -> Program:
        """The program in which they say nothing, with every row still in its place."""
        if not len(self.discs):
            return program
        rows, discs = np.ones(len(program.inequalities)), np.ones(len(program.discs))
        lower, upper = program.lower.copy(), program.upper.copy()
        rows[self.rows] = discs[self.discs] = lower[self.apparent] = upper[self.apparent] = 0
        return replace(
            program,
            lower=lower,
            upper=upper,
            inequalities=program.inequalities * rows - (1 - rows),
            discs=program.discs * discs,
            radii=program.radii * discs + (1 - discs),
        )


def station_variables(b: Builder, grid: Grid) -> StationVariables:
    own = grid.converters
    return StationVariables(
        p=b.limited_variables(own.p_min, own.p_max, Limit.STATION_P_MIN, Limit.STATION_P_MAX),
        q=b.limited_variables(own.q_min, own.q_max, Limit.STATION_Q_MIN, Limit.STATION_Q_MAX),
        current=b.variables(len(own)),
        squared=b.variables(len(own)),
        apparent=b.variables(len(own)),
    )


def converter_losses(grid: Grid, x: StationVariables) -> Affine:
    own = grid.converters
    return own.loss_a + own.loss_b * Affine.of(x.current) + own.loss_c * Affine.of(x.squared)


def taken_by_stations(grid: Grid, x: StationVariables, w: Ints) -> Affine:
    """For each bus, what converters and filters take from it."""
    own, size, p = grid.converters, len(grid.buses), Affine.of(x.p)
    filters = own.filter_shunt.conj() * Affine.of(w[own.filter_bus])
    return (
        (p + 1j * Affine.of(x.q)).sum_into(own.bus, size)
        + (converter_losses(grid, x) - p).sum_into(own.dc_bus, size)
        + filters.sum_into(own.filter_bus, size)
    )


def relax_converters(b: Builder, grid: Grid, x: StationVariables, w: Ints) -> StationCones:
    own = grid.converters
    if not len(own):
        return StationCones(x.p, x.p, x.p)  # all empty
    current, squared, apparent = map(Affine.of, (x.current, x.squared, x.apparent))
    power, at_terminal = Affine.of(x.p) + 1j * Affine.of(x.q), Affine.of(w[own.bus])
    is_rated = np.isfinite(own.current_max)
    b.limit(Limit.STATION_CURRENT, is_rated, current - own.current_max, np.ones(len(own)))
    typical = np.where(is_rated & (own.current_max > 0), own.current_max / 2, 1)  # balances cones

    def rotated(value: Affine, first: Affine, second: Affine) -> Ints:
        """value² ≤ first·second, as |2·value + j·(first − second)| ≤ first + second"""
        return b.cone(2 * value + 1j * (first - second), first + second)

    discs = [
        b.cone(power, apparent),
        rotated(apparent, typical * at_terminal, squared * (1 / typical)),  # |s|² ≤ w·L
        b.cone(power, limits.voltage_range(grid)[1][own.bus] * current),  # |s| ≤ V̄·I
        rotated(current, Affine.fixed(typical), squared * (1 / typical)),  # I² ≤ L
    ]
    most = np.where(is_rated, own.current_max, 0)
    rows = b.nonpositive(((squared - most * current) * (1 / typical))[is_rated])  # L ≤ Ī·I
    return StationCones(rows, np.concatenate(discs), x.apparent)


class WithConverters:
    """A lifting whose first unknowns are the buses' |V|, with each converter's p and q added."""

    def __init__(self, voltages: Lifting, terminal: Ints, x: StationVariables) -> None:
        self.voltages, self.terminal, count = voltages, terminal, len(terminal)
        self.variables = np.r_[voltages.variables, x.p, x.q, x.squared, x.current]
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
        self.values = np.concatenate(
            [self.inner.values, self.p, self.q, self.squared, self.current]
        )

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

"""Convex cost curves, one for each row of a table."""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints

_FARTHEST = 1e4  # p.u.; stands in for an infinite limit, where a cost has no slope


@dataclass(frozen=True, eq=False)
class Costs:
    """Cost in $/h of a power x in p.u.: a polynomial, or a piecewise-linear curve.

    A row with `points` has a zero polynomial. As in MATPOWER, its cost is the highest of the
    lines through neighbouring points, so the curve continues beyond both ends.
    """

    quadratic: Floats
    linear: Floats
    constant: Floats
    points: Floats  # (rows, most points, 2): x and cost, padded with NaN

    @staticmethod
    def zero(size: int) -> "Costs":
        return Costs(np.zeros(size), np.zeros(size), np.zeros(size), np.empty((size, 0, 2)))

    @staticmethod
    def of_mw(quadratic: Floats, linear: Floats, constant: Floats, base_mva: float) -> "Costs":
        no_points = np.empty((len(linear), 0, 2))
        return Costs(quadratic * base_mva**2, linear * base_mva, constant, no_points)

    def __getitem__(self, rows: Ints | Bools) -> "Costs":
        terms = self.quadratic[rows], self.linear[rows], self.constant[rows]
        return Costs(*terms, self.points[rows])

    def append(self, other: "Costs") -> "Costs":
        most = max(self.points.shape[1], other.points.shape[1])
        padded = [
            np.pad(points, ((0, 0), (0, most - points.shape[1]), (0, 0)), constant_values=np.nan)
            for points in (self.points, other.points)
        ]
        return Costs(
            np.r_[self.quadratic, other.quadratic],
            np.r_[self.linear, other.linear],
            np.r_[self.constant, other.constant],
            np.concatenate(padded),
        )

    @property
    def is_piecewise(self) -> Bools:
        return np.asarray(np.isfinite(self.points[:, :, 0]).any(axis=1))

    @property
    def varies(self) -> Bools:
        """Rows whose cost depends on the power."""
        sloped = np.zeros(len(self.linear), bool)
        owner, slope, _ = self.segments()
        sloped[owner[slope != 0]] = True
        return sloped | (self.quadratic != 0) | (self.linear != 0)

    def segments(self) -> tuple[Ints, Floats, Floats]:
        """The row, slope and intercept of every piecewise-linear segment."""
        x, y = self.points[:, :, 0], self.points[:, :, 1]
        owner, k = np.nonzero(np.isfinite(x[:, 1:]))
        slope = (y[owner, k + 1] - y[owner, k]) / (x[owner, k + 1] - x[owner, k])
        return owner, slope, y[owner, k] - slope * x[owner, k]

    def at(self, x: Floats) -> Floats:
        """Each row's cost at its power x."""
        owner, slope, intercept = self.segments()
        curve = np.where(self.is_piecewise, -np.inf, 0.0)
        np.maximum.at(curve, owner, slope * x[owner] + intercept)
        return (self.quadratic * x + self.linear) * x + self.constant + curve

    def slope(self, x: Floats) -> Floats:
        """Each row's cost of a little more than x, per p.u."""
        x, step = np.clip(x, -_FARTHEST, _FARTHEST), 1e-4
        return (self.at(x + step) - self.at(x)) / step

"""One size for each link in all states, which bounds its P and Q, and costs."""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.conversion import REACTIVE_LIMITS
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import Links, resize
from hybridopf.opf.model.parts.part import Checker, ModelBuilder, Part
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.solvers.affine import Affine


@dataclass(frozen=True, eq=False)
class Sizes(Part):
    """A corridor's fixed cost counts in proportion to its size, until it is known to be built."""

    links: Links
    rows: Ints  # of the DC branches that belong to a link
    corridor: Ints  # for each of those
    share: Floats  # its limits for a size of 1: on P, then on Q at each end
    price: float  # $/h for each p.u.
    fixed_cost: float  # $/h for each corridor
    is_built: Bools
    is_closed: Bools

    arrays = {"size": None}

    @staticmethod
    def of(grid: Grid, price: float, fixed_cost: float = 0.0) -> tuple["Sizes", Grid]:
        """The tie, and the grid for its states, whose links are as large as they may be."""
        links = Links.of(grid)
        is_unlimited = np.isinf(links.most)
        nominal = np.where(is_unlimited, 1, links.most)
        grid = resize(grid, dict(zip(links.corridors, nominal * grid.base_mva, strict=True)))
        dc, size = grid.dc, np.append(nominal, 0)[links.of_branch]
        share = np.array([dc.p_max, dc.q_max_from, dc.q_max_to])[:, size > 0] / size[size > 0]
        is_lifted = np.append(is_unlimited, False)[links.of_branch]
        stated = {name: getattr(dc, name) for name in ("p_max", *REACTIVE_LIMITS)}
        lifted = {
            name: np.where(is_lifted & (limit != 0), np.copysign(np.inf, limit), limit)
            for name, limit in stated.items()
        }
        own = dc.row[size > 0], links.of_branch[size > 0], share
        undecided = np.zeros(len(nominal), bool)
        tie = Sizes(links, *own, price, fixed_cost, undecided, undecided)
        return tie, replace(grid, dc=replace(dc, **lifted))

    def decided(self, is_built: Bools) -> "Sizes":
        return replace(self, is_built=is_built, is_closed=~is_built)

    def add(self, b: ModelBuilder) -> None:
        most, buses = self.links.most, len(b.grid.buses)
        size = b.variables("size", len(most), 0, np.where(self.is_closed, 0, most))
        spread = self.fixed_cost * ~self.is_built / np.maximum(most, 1e-12)
        b.minimise((self.price + spread) * size + self.fixed_cost * self.is_built)

        is_sized, corridor, share, ends = self._branches(b.grid)
        own, reach = Affine.of(size.columns[corridor]), share[1:].ravel()
        b.nonpositive("size_p", b["dc_flow"][is_sized] - share[0] * own)
        # A bus's converters add their ranges up, and a converted line's is symmetric.
        gained = (reach * Affine.stack([own, own])).sum_into(ends, buses)
        low, high = limits.converter_range(replace(b.grid, dc=b.grid.dc.take(~is_sized)))
        q, is_terminal = b["converter_q"], np.bincount(ends, reach, buses) > 0
        b.nonpositive("size_q_max", (q - high - gained)[is_terminal & np.isfinite(high)])
        b.nonpositive("size_q_min", (low - gained - q)[is_terminal & np.isfinite(low)])

    def check(self, c: Checker, point: OperatingPoint) -> None:
        """By the range that the links would have at these sizes."""
        dc, size, most = c.grid.dc, point.size, self.links.most
        is_sized, corridor, share, _ = self._branches(c.grid)
        p_max, q_from, q_to = share * size[corridor]
        reactive = {"q_min_from": -q_from, "q_max_from": q_from}
        reactive |= {"q_min_to": -q_to, "q_max_to": q_to}
        sized = replace(dc.take(is_sized), **reactive).append(dc.take(~is_sized))
        low, high = limits.converter_range(replace(c.grid, dc=sized))
        q, largest = point.converter_q, np.where(self.is_closed, 0, most)
        overload = point.dc_flow[is_sized] - p_max
        c.require("size", np.r_[overload, low - q, q - high, -size, size - largest])
        c.charge += self.price * size.sum() + self.fixed_cost * self.paid_share(size).sum()

    def paid_share(self, size: Floats) -> Floats:
        """Of each corridor's fixed cost."""
        return np.where(self.is_built, 1, size / np.maximum(self.links.most, 1e-12))

    def tidy(self, grid: Grid, point: OperatingPoint) -> OperatingPoint:
        """Where converters are free, nothing holds the size of an unrated link down to its use."""
        is_sized, corridor, share, ends = self._branches(grid)
        power, used = abs(np.r_[point.dc_flow[is_sized], point.converter_q[ends]]), 0 * point.size
        needed = power / np.where(share > 0, share, np.inf).ravel()
        np.maximum.at(used, np.tile(corridor, 3), needed)
        is_unlimited = np.isinf(self.links.most)
        return point.updated(size=np.where(is_unlimited, np.minimum(point.size, used), point.size))

    def _branches(self, grid: Grid) -> tuple[Bools, Ints, Floats, Ints]:
        """Which DC branches are sized, and their corridors, shares and terminals."""
        is_sized = np.isin(grid.dc.row, self.rows)
        k = np.searchsorted(self.rows, grid.dc.row[is_sized])
        ends = np.r_[grid.dc.from_bus[is_sized], grid.dc.to_bus[is_sized]]
        return is_sized, self.corridor[k], self.share[:, k], ends

"""The limits in force: the case's own, as the settings modify them."""

from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.model import Generators, Grid

ASSUMED_ANGLE_DEG = 89.9  # beyond 90° a line is unstable, and the limit is not convex


class Limit(StrEnum):
    """The kinds of limit, by the element that they belong to."""

    V_MIN = auto()  # buses
    V_MAX = auto()
    CONVERTER_Q_MIN = auto()
    CONVERTER_Q_MAX = auto()
    P_MIN = auto()  # generators
    P_MAX = auto()
    Q_MIN = auto()
    Q_MAX = auto()
    CAPABILITY_MIN = auto()
    CAPABILITY_MAX = auto()
    RATING = auto()  # AC branches
    CURRENT_FROM = auto()
    CURRENT_TO = auto()
    DROP_MIN = auto()
    DROP_MAX = auto()
    ANGLE_MIN = auto()
    ANGLE_MAX = auto()
    DC_MIN = auto()  # DC branches
    DC_MAX = auto()
    STATION_P_MIN = auto()  # the converters of stations
    STATION_P_MAX = auto()
    STATION_Q_MIN = auto()
    STATION_Q_MAX = auto()
    STATION_CURRENT = auto()

    @property
    def quantity(self) -> str:
        return self.split("_")[0]

    @property
    def table(self) -> str:
        """The name of the grid's table that it belongs to."""
        return _TABLE_OF[self.quantity]

    @property
    def is_lower(self) -> bool:
        return self.endswith("_min")


FLOW_LIMITS = (Limit.RATING, Limit.CURRENT_FROM, Limit.CURRENT_TO)
_TABLE_OF = {
    **dict.fromkeys(("v", "converter"), "buses"),
    **dict.fromkeys(("p", "q", "capability"), "generators"),
    **dict.fromkeys(("rating", "current", "drop", "angle"), "ac"),
    "dc": "dc",
    "station": "converters",
}


def voltage_range(grid: Grid) -> tuple[Floats, Floats]:
    """Each bus's own range, within that of any converter whose terminal it is."""
    low, high, converters = grid.buses.v_min.copy(), grid.buses.v_max.copy(), grid.converters
    np.maximum.at(low, converters.bus, converters.v_min)
    np.minimum.at(high, converters.bus, converters.v_max)
    return low, high


def is_rated_by_current(grid: Grid) -> Bools:
    """For each branch, whether its rating is on the current."""
    return ~grid.ac.is_rated_in_mva & (grid.settings.flow_limit == "current")


def has_ratings_as_currents(grid: Grid) -> bool:
    """Whether --flow-limit mva would ease any limit."""
    return bool((is_rated_by_current(grid) & np.isfinite(grid.ac.rating)).any())


def drop_range(grid: Grid) -> tuple[Floats, Floats]:
    """Bounds on ν = |V_to| / |V_from| − 1."""
    if (percent := grid.settings.max_drop_percent) is None:
        return grid.ac.drop_min, grid.ac.drop_max
    limit = np.where(grid.ac.is_own, percent / 100, np.inf)
    return -limit, limit


def angle_range(grid: Grid) -> tuple[Floats, Floats]:
    """Bounds on δ = θ_to − θ_from."""
    ac, settings = grid.ac, grid.settings
    idle, is_own = ac.idle_angle, ac.is_own  # stations and DC lines get no limit of ours
    if settings.max_angle_deg is not None:
        reach = np.where(is_own, np.radians(settings.max_angle_deg), np.inf)
        return idle - reach, idle + reach
    if not settings.default_angle_limit:
        return ac.angle_min, ac.angle_max
    reach = np.where(is_own, np.radians(ASSUMED_ANGLE_DEG), np.inf)
    low, high = np.minimum(idle, ac.angle_max) - reach, np.maximum(idle, ac.angle_min) + reach
    low = np.where(np.isfinite(ac.angle_min), ac.angle_min, low)
    high = np.where(np.isfinite(ac.angle_max), ac.angle_max, high)
    return low, high


def active_minimum(grid: Grid) -> Floats:
    """Each unit's lower bound on P. Without lower bounds, a bus's cheapest unit has none.

    That is the paper's problem where a bus has one unit, and it is the unit that a bus with
    several would turn down last.
    """
    units = grid.generators
    if grid.settings.lower_bounds:
        return units.p_min
    by_price = np.lexsort((units.cost.slope(units.p_min), units.bus))
    cheapest = by_price[np.unique(units.bus[by_price], return_index=True)[1]]
    minimum = units.p_min.copy()
    minimum[cheapest[units.is_own[cheapest]]] = -np.inf
    return minimum


def most_absorbed(grid: Grid) -> Floats:
    """For each bus, in P and in Q. It is 0 while lower bounds are kept."""
    return np.where(grid.buses.is_own & (not grid.settings.lower_bounds), np.inf, 0)


def converter_range(grid: Grid) -> tuple[Floats, Floats]:
    """For each bus, the reactive range of all its converters together."""
    dc, size = grid.dc, len(grid.buses)
    terminals = np.r_[dc.from_bus, dc.to_bus]
    low = np.bincount(terminals, np.r_[dc.q_min_from, dc.q_min_to], size)
    high = np.bincount(terminals, np.r_[dc.q_max_from, dc.q_max_to], size)
    return low.astype(float), high.astype(float)


class Line(NamedTuple):
    slope: Floats
    intercept: Floats


def capability_lines(units: Generators) -> tuple[Bools, Line, Line]:
    """Which units have sloped limits, and the lower and upper line of Q against P."""
    sloped = units.p1 != units.p2
    run = np.where(sloped, units.p2 - units.p1, 1)

    def through(q1: Floats, q2: Floats) -> Line:
        slope = (q2 - q1) / run
        return Line(slope, q1 - slope * units.p1)

    return sloped, through(units.q1_min, units.q2_min), through(units.q1_max, units.q2_max)


def dc_routes(grid: Grid) -> tuple[Ints, Ints]:
    """Number the ordered pairs of buses: each DC branch's route, and the route opposite to it."""
    dc, size = grid.dc, len(grid.buses)
    keys = np.r_[dc.from_bus * size + dc.to_bus, dc.to_bus * size + dc.from_bus]
    routes = np.unique(keys, return_inverse=True)[1]
    return routes[: len(dc)], routes[len(dc) :]


def dc_flows_along_and_against(grid: Grid, dc_flow: Floats) -> tuple[Floats, Floats]:
    """For each DC branch, what its route and the opposite route carry above their minima."""
    along, against = dc_routes(grid)
    carried = np.bincount(along, dc_flow - grid.dc.p_min, 2 * len(along)).astype(float)
    return carried[along], carried[against]


def circulating_dc_flow(grid: Grid, dc_flow: Floats) -> Floats:
    """For each DC branch, what runs both ways between its two buses and so only burns power."""
    return np.minimum(*dc_flows_along_and_against(grid, dc_flow))

"""The limits that a case does not state, and that a bound or a verdict rests on all the same."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Bools, Floats
from hybridopf.grid.dc_grids.lowering import lower
from hybridopf.grid.limits import ASSUMED_ANGLE_DEG, Limit, angle_range, voltage_range
from hybridopf.grid.model import Grid
from hybridopf.grid.table import Table


@dataclass(frozen=True)
class Assumed:
    what: str
    value: float
    unit: str
    option: str | None  # None: only the case can change it
    count: int  # of the elements that have it
    where: str  # the first of them


def is_assumed(grid: Grid, limit: Limit) -> Bools:
    """The elements where this limit is ours and not the case's."""
    ac, settings = grid.ac, grid.settings
    gets_angles = np.isfinite(angle_range(grid)) & (settings.max_angle_deg is None)
    v_min, v_max = _assumed_voltages(grid)
    marks = {
        Limit.ANGLE_MIN: gets_angles[0] & np.isinf(ac.angle_min),
        Limit.ANGLE_MAX: gets_angles[1] & np.isinf(ac.angle_max),
        Limit.V_MIN: v_min,
        Limit.V_MAX: v_max,
        Limit.P_MIN: grid.generators.p_min_is_assumed,
    }
    return marks.get(limit, np.zeros(len(getattr(grid, limit.table)), bool))


def _assumed_voltages(grid: Grid) -> tuple[Bools, Bools]:
    """Where a bus's range is narrower than the stated limits of the bus and its stations give."""
    buses, converters = grid.buses, grid.converters
    low = np.where(buses.v_min_is_assumed, -np.inf, buses.v_min)
    high = np.where(buses.v_max_is_assumed, np.inf, buses.v_max)
    has_min, has_max = ~converters.v_min_is_assumed, ~converters.v_max_is_assumed
    np.maximum.at(low, converters.bus[has_min], converters.v_min[has_min])
    np.minimum.at(high, converters.bus[has_max], converters.v_max[has_max])
    v_min, v_max = voltage_range(grid)
    return v_min > low, v_max < high


def assumed_limits(grid: Grid) -> list[Assumed]:
    """One for each kind and value, of the rows that are energised."""
    live = lower(grid).energised()
    buses, units, dc = live.buses, live.generators, live.dc

    def grouped(
        what: str, table: Table, chosen: Bools, values: Floats, unit: str, option: str | None = None
    ) -> Iterator[Assumed]:
        rows = np.flatnonzero(chosen)
        distinct = np.unique(values[rows], return_index=True, return_counts=True)
        for value, first, count in zip(*(part.tolist() for part in distinct), strict=True):
            yield Assumed(what, value, unit, option, count, live.describe(table, rows[first]))

    has_angle = is_assumed(live, Limit.ANGLE_MIN) | is_assumed(live, Limit.ANGLE_MAX)
    angles, minima = np.full(len(live.ac), ASSUMED_ANGLE_DEG), units.p_min * live.base_mva
    v_min, v_max = voltage_range(live)
    # --q-percent needs a size, which a converted line with no rating does not give.
    ranges = dc.q_max_from * live.base_mva
    has_notional_size = (dc.ac_row > 0) & np.isinf(dc.p_max) & (ranges > 0)
    return [
        *grouped("angle limit", live.ac, has_angle, angles, "deg", "--max-angle-deg"),
        *grouped("voltage minimum", buses, is_assumed(live, Limit.V_MIN), v_min, "p.u."),
        *grouped("voltage maximum", buses, is_assumed(live, Limit.V_MAX), v_max, "p.u."),
        *grouped("active power minimum", units, units.p_min_is_assumed, minima, "MW"),
        *grouped("reactive range", dc, has_notional_size, ranges, "MVAr", "--convert"),
    ]

"""The conditions of the paper's theorem, tested on an energised grid."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.costs import Costs
from hybridopf.grid.dc_grids.lowering import as_stated, dc_part, name_lines
from hybridopf.grid.model import Grid
from hybridopf.grid.table import Table
from hybridopf.grid.topology import Forest, find_corridors, grow_forest

_ANGLE_ROUNDING = 1e-12  # radians; an angle given exactly at its limit must pass
_RATIO_ROUNDING = 1e-9  # a reversed circuit's ratio is compared through its reciprocal
_SLOPE_ROUNDING = 1e-6  # slopes are finite differences, so a flat cost can seem to fall


@dataclass(frozen=True)
class Offender:
    text: str
    bus: int | None  # places it in an island; None if it concerns them all


@dataclass(frozen=True)
class Condition:
    name: str
    statement: str
    offenders: tuple[Offender, ...]

    @property
    def holds(self) -> bool:
        return not self.offenders


def check_conditions(live: Grid) -> list[Condition]:
    grid, stations, dc_lines = as_stated(live), live.converters, dc_part(live).lines
    ac, dc, units, settings = grid.ac, grid.dc, grid.generators, grid.settings

    def offenders(table: Table, bus: Ints, offends: Bools, why: str = "") -> list[Offender]:
        rows = np.flatnonzero(offends)
        return [Offender(grid.describe(table, k) + why, int(bus[k])) for k in rows]

    branches = partial(offenders, ac, ac.from_bus)
    links = partial(offenders, dc, dc.from_bus)
    generators = partial(offenders, units, units.bus)

    low, high = limits.angle_range(grid)
    idle, y_shunt = ac.idle_angle, np.array([ac.shunt_from, ac.shunt_to])
    excludes_idle = (low > idle + _ANGLE_ROUNDING) | (high < idle - _ANGLE_ROUNDING)
    too_wide = (high - low > np.pi) & (np.isfinite(low) | np.isfinite(high))
    is_in_mva = np.isfinite(ac.rating) & ~limits.is_rated_by_current(grid)
    priced = settings.cost_weight > 0
    rows = {
        ("no_self_loops", "No branch ends where it starts"): (
            branches(ac.from_bus == ac.to_bus) + links(dc.from_bus == dc.to_bus)
        ),
        ("parallel_circuits", "Parallel circuits act as one"): branches(_unlike_lead(grid)),
        ("acyclic", "The AC part has no loops"): _loops(grid),
        ("passive", "Branches are passive"): (
            branches((ac.z.real < 0) | (y_shunt.real < 0).any(axis=0))
        ),
        ("series_conductance", "Series conductance is nonzero"): branches(ac.z.real == 0),
        ("inductive", "Series admittance is inductive"): branches(ac.z.imag < 0),
        ("insulation", "Shunts are no larger than the series admittance"): (
            branches(abs(y_shunt * ac.z).max(axis=0) > 1)
        ),
        ("phase_shift", "Total phase shift is within 90°"): branches(
            abs(idle) > np.pi / 2 + _ANGLE_ROUNDING
        ),
        ("angle_limits", "Angle limits enclose the phase shift"): (
            branches(excludes_idle | too_wide)
        ),
        ("marginal_costs", "Marginal costs are not negative"): (
            generators(priced & _falls(units.cost, units.p_min))
            + generators(priced & _falls(units.q_cost, units.q_min), " in Q")
            + links(priced & _falls(dc.cost, dc.p_min))
        ),
        ("loss_weight", "The loss weight is positive"): (
            [] if settings.loss_weight > 0 else [Offender("--loss-weight 0", None)]
        ),
        ("paper_elements", "There are no DC grids or converter stations"): (
            offenders(stations, stations.ac_bus, stations.in_service)
            + [Offender(name, None) for name in name_lines(dc_lines.take(dc_lines.r_pu != 0))]
        ),
        ("paper_constraints", "No constraint is outside the paper's"): (
            branches(is_in_mva, " has an MVA limit")
            + generators(units.p1 != units.p2, " has capability lines")
            + generators(np.isfinite(units.q_over_p), " has a fixed power factor")
        ),
    }
    return [Condition(*title, tuple(found)) for title, found in rows.items()]


def _falls(costs: Costs, minimum: Floats) -> Bools:
    """A convex cost has its lowest slope at the minimum."""
    return costs.slope(minimum) < -_SLOPE_ROUNDING


def _unlike_lead(grid: Grid) -> Bools:
    """Circuits whose voltage ratio differs from their corridor's, so that current circulates."""
    ac, corridors = grid.ac, find_corridors(grid)
    lead = np.append(corridors.lead, 0)[corridors.of_circuit]
    ratio = ac.ratio_from / ac.ratio_to
    aligned = np.where(ac.from_bus == ac.from_bus[lead], ratio, 1 / ratio)
    return (corridors.of_circuit >= 0) & (abs(aligned - ratio[lead]) > _RATIO_ROUNDING)


def _loops(grid: Grid) -> list[Offender]:
    # Transformers go into the tree first, so that the corridor named is a line where one will do.
    corridors = find_corridors(grid)
    is_line = corridors.total(grid.ac.is_transformer) == 0
    forest = grow_forest(grid, np.lexsort((abs(grid.ac.z[corridors.lead]), is_line)))
    return [_loop(grid, forest, chord) for chord in forest.chords.tolist()]


def _loop(grid: Grid, forest: Forest, chord: int) -> Offender:
    buses = forest.loop(chord)
    path = "-".join(map(str, grid.buses.number[[*buses, buses[0]]]))
    text = f"loop {path} (convert {grid.label(buses[0], buses[-1])})"
    inner = [grid.describe(grid.buses, bus) for bus in buses if grid.buses.is_auxiliary[bus]]
    return Offender(", through ".join([text, *inner]), buses[0])

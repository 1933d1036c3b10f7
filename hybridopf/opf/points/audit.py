"""The check that alone calls a point valid.

It starts again from the voltages and the admittances, and shares no algebra with the relaxations.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hybridopf.arrays import Bools, Complexes, Floats
from hybridopf.grid import limits
from hybridopf.grid.admittance import terminal_currents
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid

BOTH_WAYS = "DC flow both ways"
POWER_TOLERANCE_MVA = 0.01
_VOLTAGE_TOLERANCE = 5e-6
_ANGLE_TOLERANCE = np.radians(5e-4)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    voltage: Complexes
    generation: Complexes  # for each unit
    dc_flow: Floats
    converter_q: Floats  # for each bus
    absorbed: Complexes  # for each bus; only without lower bounds, and never in a valid point
    load_scale: float = 1.0
    # For each station, what its converter takes at its terminal and from its DC bus
    station_power: Complexes = field(default_factory=lambda: np.empty(0, complex))
    station_dc: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Margin:
    """One kind of limit, for all the elements that can have it."""

    value: Floats
    limit: Floats
    excess: Floats  # positive beyond the limit
    tolerance: float

    @property
    def broken(self) -> Bools:
        return ~(self.excess <= self.tolerance)  # NaN counts as broken


@dataclass(frozen=True, eq=False)
class Audit:
    power_from: Complexes  # Ŝ
    power_to: Complexes  # Š
    loading: Floats  # (2, branches): what the rating limits, at each end
    drop: Floats  # ν
    angle: Floats  # δ
    imbalance: Floats  # for each bus; at a DC bus, with the error in its converters' losses
    margins: Mapping[Limit, Margin]
    faults: tuple[str, ...]  # one phrase for each kind of violation
    cost: float  # $/h
    losses: float
    objective: float

    @property
    def valid(self) -> bool:
        return not self.faults

    @property
    def mismatch(self) -> float:
        return float(self.imbalance.max())


def power_tolerance(grid: Grid) -> float:
    """0.01 MVA in p.u., and less on a grid so small that this would be a noticeable share."""
    of_load = 1e-4 * float(abs(grid.buses.load).sum())
    return min(POWER_TOLERANCE_MVA / grid.base_mva, max(of_load, 1e-7))


def audit(grid: Grid, point: OperatingPoint, *, lower_bounds: bool = True) -> Audit:
    """Judge a point. Without `lower_bounds`, judge it as a point of the paper's problem."""
    buses, units, ac, dc, v = grid.buses, grid.generators, grid.ac, grid.dc, point.voltage
    p, q, sent = point.generation.real, point.generation.imag, point.dc_flow
    i_from, i_to = terminal_currents(ac, v)
    s_from, s_to = v[ac.from_bus] * i_from.conj(), v[ac.to_bus] * i_to.conj()  # S = V·I*
    arrived = (1 - dc.loss_factor) * sent - dc.static_loss
    in_shunts = abs(v) ** 2 * buses.shunt.conj()

    surplus = 1j * point.converter_q - point.load_scale * buses.load - in_shunts
    np.add.at(surplus, units.bus, point.generation)
    np.add.at(surplus, np.r_[dc.to_bus, dc.from_bus], np.r_[arrived, -sent])
    np.subtract.at(surplus, np.r_[ac.from_bus, ac.to_bus], np.r_[s_from, s_to])
    stations, s, p_dc = grid.converters, point.station_power, point.station_dc
    in_filters = abs(v[stations.filter_bus]) ** 2 * stations.filter_shunt.conj()
    at_stations = np.r_[stations.bus, stations.dc_bus, stations.filter_bus]
    np.subtract.at(surplus, at_stations, np.r_[s, p_dc, in_filters])
    imbalance = abs(surplus - point.absorbed)
    current = abs(s) / abs(v[stations.bus])  # |s| = |V|·I
    in_converters = stations.loss_a + stations.loss_b * current + stations.loss_c * current**2
    misstated = abs(s.real + p_dc - in_converters)

    drop = abs(v[ac.to_bus]) / abs(v[ac.from_bus]) - 1  # ν = |V_to| / |V_from| − 1
    # δ = arg(V_from*·V_to), taken within 180° of the phase shift
    angle = np.angle(v[ac.from_bus].conj() * v[ac.to_bus] * ac.ratio) + ac.idle_angle
    tolerance = power_tolerance(grid)
    # The paper's current limit, rating / V̄, is the rating applied to |I|·V̄.
    ends = np.array([ac.from_bus, ac.to_bus])
    volts = np.where(limits.is_rated_by_current(grid), buses.v_max[ends], abs(v)[ends])
    currents = abs(np.array([i_from, i_to]))
    loading = currents * volts
    margins = _margins(grid, point, currents, loading, drop, angle)

    checks = {
        "power balance": imbalance,
        BOTH_WAYS: limits.circulating_dc_flow(grid, sent),
        "station loss": misstated,
        "fixed power factor": abs(q - units.q_over_p * p)[np.isfinite(units.q_over_p)],
        "absorbed power": abs(point.absorbed) * lower_bounds,
    }
    faults = [name for name, excess in checks.items() if not (excess <= tolerance).all()]
    waived = () if lower_bounds else (Limit.P_MIN,)
    faults += [k.value for k, margin in margins.items() if k not in waived and margin.broken.any()]

    cost = float(units.cost.at(p).sum() + units.q_cost.at(q).sum() + dc.cost.at(sent).sum())
    losses = float((s_from + s_to).real.sum() + in_shunts.real.sum() + (sent - arrived).sum())
    losses += float(in_converters.sum())
    settings = grid.settings
    objective = settings.cost_weight * cost + settings.loss_weight * losses * grid.base_mva
    np.maximum.at(imbalance, stations.dc_bus, misstated)
    return Audit(
        s_from,
        s_to,
        loading,
        drop,
        angle,
        imbalance,
        margins,
        tuple(faults),
        cost,
        losses,
        objective,
    )


def _margins(
    grid: Grid,
    point: OperatingPoint,
    currents: Floats,
    loading: Floats,
    drop: Floats,
    angle: Floats,
) -> dict[Limit, Margin]:
    units, ac, dc, stations = grid.generators, grid.ac, grid.dc, grid.converters
    vm, p, q = abs(point.voltage), point.generation.real, point.generation.imag
    margins, tolerance = {}, power_tolerance(grid)

    def check(kind: Limit, value: Floats, limit: Floats, tolerance: float = tolerance) -> None:
        excess = limit - value if kind.is_lower else value - limit
        margins[kind] = Margin(value, limit, excess, tolerance)

    def within(name: str, value: Floats, span: tuple[Floats, Floats], *tolerance: float) -> None:
        check(Limit(f"{name}_min"), value, span[0], *tolerance)
        check(Limit(f"{name}_max"), value, span[1], *tolerance)

    check(Limit.RATING, loading.max(axis=0), ac.rating)
    check(Limit.CURRENT_FROM, currents[0], ac.current_max_from)
    check(Limit.CURRENT_TO, currents[1], ac.current_max_to)
    within("drop", drop, limits.drop_range(grid), _VOLTAGE_TOLERANCE)
    within("angle", angle, limits.angle_range(grid), _ANGLE_TOLERANCE)
    within("dc", point.dc_flow, (dc.p_min, dc.p_max))
    within("converter_q", point.converter_q, limits.converter_range(grid))
    within("v", vm, limits.voltage_range(grid), _VOLTAGE_TOLERANCE)
    within("p", p, (units.p_min, units.p_max))
    within("q", q, (units.q_min, units.q_max))
    within("station_p", point.station_power.real, (stations.p_min, stations.p_max))
    within("station_q", point.station_power.imag, (stations.q_min, stations.q_max))
    check(Limit.STATION_CURRENT, abs(point.station_power) / vm[stations.bus], stations.current_max)
    sloped, low, high = limits.capability_lines(units)
    q_low = np.where(sloped, low.slope * p + low.intercept, -np.inf)
    within("capability", q, (q_low, np.where(sloped, high.slope * p + high.intercept, np.inf)))
    return margins

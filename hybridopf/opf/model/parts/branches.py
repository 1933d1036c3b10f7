"""AC branches: their flows, and their limits on flow, drop and angle."""

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.admittance import terminal_currents
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.opf.model.branch_flow import branch_flow_products
from hybridopf.opf.model.parts.part import VOLTAGE_TOLERANCE, Checker, ModelBuilder, Part
from hybridopf.opf.model.point import OperatingPoint

_ANGLE_TOLERANCE = np.radians(5e-4)


class Branches(Part):
    def add(self, b: ModelBuilder) -> None:
        b.flows = branch_flow_products(b, b.grid, b.forest.corridors)
        b.lose(b.grid.ac.from_bus, (b.flows.power_from + b.flows.power_to).real)
        _limit_flows(b)
        _limit_drops(b)
        _limit_angles(b)

    def check(self, c: Checker, point: OperatingPoint) -> None:
        grid, ac, v = c.grid, c.grid.ac, point.voltage
        ends, currents = np.array([ac.from_bus, ac.to_bus]), np.array(terminal_currents(ac, v))
        c.power_from, c.power_to = power = v[ends] * currents.conj()  # S = V·I*
        c.take(ends.ravel(), power.ravel())
        c.lose(ac.from_bus, power.real.sum(axis=0))
        # The paper's current limit, rating / V̄, is the rating applied to |I|·V̄.
        volts = np.where(limits.is_rated_by_current(grid), grid.buses.v_max[ends], abs(v)[ends])
        c.loading = abs(currents) * volts
        c.limit(Limit.RATING, c.loading.max(axis=0), ac.rating)
        c.limit(Limit.CURRENT_FROM, abs(currents[0]), ac.current_max_from)
        c.limit(Limit.CURRENT_TO, abs(currents[1]), ac.current_max_to)
        drop = abs(v[ac.to_bus]) / abs(v[ac.from_bus]) - 1  # ν = |V_to| / |V_from| − 1
        c.within("drop", drop, *limits.drop_range(grid), VOLTAGE_TOLERANCE)
        # δ = arg(V_from*·V_to), taken within 180° of the phase shift
        angle = np.angle(v[ac.from_bus].conj() * v[ac.to_bus] * ac.ratio) + ac.idle_angle
        c.within("angle", angle, *limits.angle_range(grid), _ANGLE_TOLERANCE)


def _limit_flows(b: ModelBuilder) -> None:
    grid, ac, flows = b.grid, b.grid.ac, b.flows
    by_current = limits.is_rated_by_current(grid)
    for end, bus, power, current, own_max in (
        ("_from", ac.from_bus, flows.power_from, flows.current_from, ac.current_max_from),
        ("_to", ac.to_bus, flows.power_to, flows.current_to, ac.current_max_to),
    ):
        own = Limit(f"current{end}")
        most = _rated_current(grid, bus)
        rated = b.limit(Limit.RATING, np.isfinite(most), current * most**-2 - 1, 2 / ac.rating, end)
        b.limit(own, np.isfinite(own_max), current * own_max**-2 - 1, 2 / own_max)  # |I|²/Ī² ≤ 1
        # Ī = S̄/V̄ falls as that maximum is eased, and Ī = S̄/V̲ rises as that minimum is.
        at, on_current = bus[np.isfinite(most)], by_current[np.isfinite(most)]
        for limit, voltage, sign, chosen in (
            (Limit.V_MAX, grid.buses.v_max, -1, on_current),
            (Limit.V_MIN, grid.buses.v_min, 1, ~on_current),
        ):
            if chosen.any():
                b.derive(limit, at[chosen], rated[chosen], sign * 2 / voltage[at[chosen]])
        if not by_current.all():
            b.disc(Limit.RATING, np.isfinite(ac.rating) & ~by_current, power, ac.rating, end)
            b.implied_rows = np.r_[b.implied_rows, rated[~on_current]]


def _rated_current(grid: Grid, bus: Ints) -> Floats:
    """The most current that the rating allows at one end of each branch.

    Under MVA limits this follows from |S| ≤ S̄, but not in the relaxation, which it tightens.
    """
    buses = grid.buses
    voltage = np.where(limits.is_rated_by_current(grid), buses.v_max[bus], buses.v_min[bus])
    with np.errstate(divide="ignore"):
        return grid.ac.rating / voltage


def _limit_drops(b: ModelBuilder) -> None:
    low, high = limits.drop_range(b.grid)
    w_from, w_to = b.w_at(b.grid.ac.from_bus), b.w_at(b.grid.ac.to_bus)
    for limit, bound, sign in ((Limit.DROP_MIN, low, -1), (Limit.DROP_MAX, high, 1)):
        where = abs(bound + 1e-12) < (1 if limit.is_lower else np.inf)
        ratio = 1 + np.where(where, bound, 0)
        # (1 + ν̲)²·w_from ≤ w_to ≤ (1 + ν̄)²·w_from
        b.limit(limit, where, sign * (w_to - ratio**2 * w_from), 2 * ratio * w_from)


def _limit_angles(b: ModelBuilder) -> None:
    grid, (low, high) = b.grid, limits.angle_range(b.grid)
    # A range wider than 180° is no intersection of half-planes. The audit still checks it.
    is_convex = high - low <= np.pi
    reach = np.inf if b.every_limit else _angle_within_rating(grid)
    for limit, bound, sign in ((Limit.ANGLE_MIN, low, -1), (Limit.ANGLE_MAX, high, 1)):
        where = is_convex & (sign * (bound - grid.ac.idle_angle) < reach)
        turned = b.flows.across * np.exp(-1j * np.where(where, bound, 0))
        b.limit(limit, where, sign * turned.imag, turned.real)  # ±Im(V_from*·V_to·e^(−jδ̄)) ≤ 0


def _angle_within_rating(grid: Grid) -> Floats:
    """The widest angle that the current limit leaves a branch. A wider limit cannot bind."""
    ac, tap = grid.ac, abs(grid.ac.ratio_from)
    v_min, v_max = grid.buses.v_min[ac.from_bus], grid.buses.v_max[ac.from_bus]
    terminal = np.minimum(_rated_current(grid, ac.from_bus), ac.current_max_from)
    with np.errstate(divide="ignore", invalid="ignore"):
        series = terminal / tap + abs(ac.shunt_from) * tap * v_max
        sine = abs(ac.z) * series / (tap * v_min)  # sin δ ≤ |z·I| / |ρ̂·V_from|
    return np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), np.inf)

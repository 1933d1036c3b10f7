"""The limits of AC branches, as constraints on the products of voltages and currents."""

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.opf.model.builder import Builder
from hybridopf.opf.model.products import Products
from hybridopf.solvers.affine import Affine


def limit_flows(b: Builder, grid: Grid, flows: Products) -> Ints:
    """Returns the rows of the current limits that MVA limits imply."""
    ac, by_current, implied = grid.ac, limits.is_rated_by_current(grid), [np.empty(0, int)]
    ends = (
        (
            ac.from_bus,
            flows.power_from,
            flows.current_from,
            Limit.CURRENT_FROM,
            ac.current_max_from,
        ),
        (ac.to_bus, flows.power_to, flows.current_to, Limit.CURRENT_TO, ac.current_max_to),
    )
    for bus, power, current, own, own_max in ends:
        most = rated_current(grid, bus)
        rated = b.limit(Limit.RATING, np.isfinite(most), current * most**-2 - 1, 2 / ac.rating)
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
            b.disc(Limit.RATING, np.isfinite(ac.rating) & ~by_current, power, ac.rating)
            implied.append(rated[~on_current])
    return np.concatenate(implied)


def rated_current(grid: Grid, bus: Ints) -> Floats:
    """The most current that the rating allows at one end of each branch.

    Under MVA limits this follows from |S| ≤ S̄, but not in the relaxation, which it tightens.
    """
    buses = grid.buses
    voltage = np.where(limits.is_rated_by_current(grid), buses.v_max[bus], buses.v_min[bus])
    with np.errstate(divide="ignore"):
        return grid.ac.rating / voltage


def limit_drops(b: Builder, grid: Grid, w: Ints) -> None:
    low, high = limits.drop_range(grid)
    w_from, w_to = Affine.of(w[grid.ac.from_bus]), Affine.of(w[grid.ac.to_bus])
    for limit, bound, sign in ((Limit.DROP_MIN, low, -1), (Limit.DROP_MAX, high, 1)):
        where = abs(bound + 1e-12) < (1 if limit.is_lower else np.inf)
        ratio = 1 + np.where(where, bound, 0)
        # (1 + ν̲)²·w_from ≤ w_to ≤ (1 + ν̄)²·w_from
        b.limit(limit, where, sign * (w_to - ratio**2 * w_from), 2 * ratio * w_from)


def limit_angles(b: Builder, grid: Grid, flows: Products, every_limit: bool) -> None:
    low, high = limits.angle_range(grid)
    # A range wider than 180° is no intersection of half-planes. The audit still checks it.
    is_convex = high - low <= np.pi
    reach = np.inf if every_limit else angle_within_rating(grid)
    for limit, bound, sign in ((Limit.ANGLE_MIN, low, -1), (Limit.ANGLE_MAX, high, 1)):
        where = is_convex & (sign * (bound - grid.ac.idle_angle) < reach)
        turned = flows.across * np.exp(-1j * np.where(where, bound, 0))
        b.limit(limit, where, sign * turned.imag, turned.real)  # ±Im(V_from*·V_to·e^(−jδ̄)) ≤ 0


def angle_within_rating(grid: Grid) -> Floats:
    """The widest angle that the current limit leaves a branch. A wider limit cannot bind."""
    ac, tap = grid.ac, abs(grid.ac.ratio_from)
    v_min, v_max = grid.buses.v_min[ac.from_bus], grid.buses.v_max[ac.from_bus]
    terminal = np.minimum(rated_current(grid, ac.from_bus), ac.current_max_from)
    with np.errstate(divide="ignore", invalid="ignore"):
        series = terminal / tap + abs(ac.shunt_from) * tap * v_max
        sine = abs(ac.z) * series / (tap * v_min)  # sin δ ≤ |z·I| / |ρ̂·V_from|
    return np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), np.inf)

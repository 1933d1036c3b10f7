"""The usual practice: a DC optimal power flow, then an AC power flow on its dispatch."""

import warnings
from dataclasses import replace

import numpy as np
from scipy import sparse

from hybridopf.arrays import Bools, Complexes, Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.admittance import admittance_matrices
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Forest, grow_forest
from hybridopf.opf.gap import Status
from hybridopf.opf.model.build import point_of, typical_price
from hybridopf.opf.model.builder import Builder
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.opf.points.audit import audit
from hybridopf.opf.solution import Solution
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.conic import solve_conic

_LINK_TOLL = 1e-6  # of a typical price, so that no link idles in both directions
# Units share by their ranges, in p.u. These stand in for a range that is empty or unlimited.
_NARROWEST, _WIDEST = 1e-9, 1e4


def dc_opf_then_power_flow(grid: Grid) -> tuple[Solution, str | None]:
    """The point that this dispatch really gives, or the reason that there is none.

    A failure here proves nothing about the AC grid, so it is never called infeasible.
    """
    live = grid.energised()
    forest, failed = grow_forest(live), Solution(live, Status.FAILED)
    if live.lowered_from is not None:
        return Solution(live, Status.SKIPPED), "this method does not model DC grids and stations"
    if (dispatch := dc_opf(live, forest)) is None:
        return failed, "the DC OPF has no solution"
    if (point := _power_flow(live, forest, *dispatch)) is None:
        return failed, "the power flow did not converge"
    verdict = audit(live, point)
    solution = replace(failed, status=Status.VIOLATES_LIMITS, point=point, audit=verdict)
    if verdict.valid:
        solution = replace(solution, status=Status.FEASIBLE, objective=verdict.objective)
    return solution, None


def dc_opf(live: Grid, forest: Forest) -> tuple[Floats, Floats, Floats] | None:
    """Generation, DC flows and angles in the lossless linear model, as MATPOWER has it."""
    buses, units, ac, dc, size = live.buses, live.generators, live.ac, live.dc, len(live.buses)
    builder = Builder(typical_price(live))
    swing = np.where(forest.uplink < 0, 0, np.inf)  # each island's reference stays at 0
    theta = builder.variables("theta", size, -swing, swing).columns
    p = builder.variables("p", len(units), units.p_min, units.p_max)
    sent = builder.variables("dc_flow", len(dc), dc.p_min, dc.p_max)
    flow = builder.variables("flow", len(ac), -ac.rating, ac.rating)
    most = np.minimum(ac.current_max_from, ac.current_max_to)
    overload = Affine.stack([flow - most, -flow - most])
    builder.nonpositive("current", overload[np.tile(most < np.inf, 2)])
    delta = Affine.of(theta[ac.to_bus]) - Affine.of(theta[ac.from_bus])
    # P·x·τ = −δ − shift
    builder.zero("flow_law", flow * (ac.z.imag / abs(ac.ratio)) + delta - ac.idle_angle)
    low, high = limits.angle_range(live)
    beyond = Affine.stack([low - delta, delta - high])
    builder.nonpositive("angle", beyond[np.isfinite(np.r_[low, high])])
    arrived = (1 - dc.loss_factor) * sent - dc.static_loss
    taken = flow.sum_into(ac.from_bus, size) - flow.sum_into(ac.to_bus, size)
    taken += sent.sum_into(dc.from_bus, size) - arrived.sum_into(dc.to_bus, size)
    taken -= p.sum_into(units.bus, size)
    builder.zero("balance", taken + (buses.load.real + buses.shunt.real))
    builder.minimise_costs(units.cost, "p", 1.0)
    builder.minimise_costs(dc.cost, "dc_flow", 1.0)
    builder.minimise(_LINK_TOLL * builder.unit * sent)
    found = solve_conic(builder.program()).iterate
    return None if found is None else (p.at(found.x), sent.at(found.x), found.x[theta])


def _power_flow(
    live: Grid, forest: Forest, p: Floats, sent: Floats, theta: Floats
) -> OperatingPoint | None:
    """Newton's method from PYPOWER. Units hold their set voltage, whatever Q that takes."""
    from pypower.newtonpf import newtonpf
    from pypower.ppoption import ppoption

    buses, units, dc, size = live.buses, live.generators, live.dc, len(live.buses)
    regulates = buses.holds_voltage | buses.is_reference if buses.holds_voltage.any() else True
    steers = np.broadcast_to(regulates, size)[units.bus] & np.isnan(units.q_over_p)
    q = np.where(np.isnan(units.q_over_p), units.q, np.nan_to_num(units.q_over_p) * p)
    converter_q = np.clip(0, *limits.converter_range(live))
    injection = 1j * converter_q - buses.load
    np.add.at(injection, units.bus, p + 1j * q * ~steers)
    np.add.at(injection, dc.to_bus, (1 - dc.loss_factor) * sent - dc.static_loss)
    np.subtract.at(injection, dc.from_bus, sent)

    is_held = np.bincount(units.bus[steers], minlength=size) > 0
    slack = _slack_buses(live, forest, steers, is_held)
    vm, others = np.ones(size), ~np.isin(np.arange(size), slack)
    vm[units.bus[steers]] = units.v_set[steers]
    y_bus = sparse.csr_matrix(admittance_matrices(live)[0])
    pv, pq = np.flatnonzero(others & is_held), np.flatnonzero(others & ~is_held)
    voltage, converged = vm * np.exp(1j * theta), True
    if others.any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a singular Jacobian shows as no convergence
            options = ppoption(VERBOSE=0, PF_MAX_IT=30)
            voltage, converged, _ = newtonpf(y_bus, injection, voltage, slack, pv, pq, options)
    if not converged:
        return None
    needed = voltage * (y_bus @ voltage).conj() - injection
    generation = _share(live, steers, needed) + p + 1j * q * ~steers
    p, q = generation.real, generation.imag
    return point_of(live, voltage=voltage, p=p, q=q, dc_flow=sent, converter_q=converter_q)


def _slack_buses(live: Grid, forest: Forest, steers: Bools, is_held: Bools) -> Ints:
    """Each island's reference if a unit holds its voltage, or else its largest such bus."""
    units = live.generators
    capacity = np.bincount(units.bus[steers], units.p_max[steers], len(live.buses))
    claims = np.lexsort((-capacity, forest.uplink >= 0, ~is_held))  # the last key counts most
    _, first_of_island = np.unique(forest.island[claims], return_index=True)
    return claims[first_of_island]


def _share(live: Grid, steers: Bools, needed: Complexes) -> Complexes:
    """Give each bus's need to its units: P by capacity, and Q at one place in each range."""
    units, size = live.generators, len(live.buses)

    def at_bus(values: Floats) -> Floats:
        return np.bincount(units.bus, values, size)[units.bus].astype(float)

    def fraction(values: Floats) -> Floats:
        weights = np.where(steers, np.clip(values, _NARROWEST, _WIDEST), 0)
        return weights / np.maximum(at_bus(weights), 1e-300)

    q_min = np.where(steers, np.maximum(units.q_min, -_WIDEST), 0)
    q = q_min + fraction(units.q_max - q_min) * (needed.imag[units.bus] - at_bus(q_min))
    return fraction(units.p_max) * needed.real[units.bus] + 1j * q

"""One power flow: Newton's method, inside the loops of converters and of reactive limits."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hybridopf.arrays import Complexes, Floats
from hybridopf.errors import InputError
from hybridopf.grid.admittance import admittance_matrices, incidence
from hybridopf.grid.model import Grid
from hybridopf.opf.model.build import point_of
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.studies.flow.controls import Controls
from hybridopf.studies.flow.converters import Transfers
from hybridopf.studies.flow.newton import Equations, State, linear_start

SLACKS = ("reference", "distributed")
_MOST_ROUNDS = 100  # of the converters; each leaves a share of the error about as large as a loss
_BEYOND_MVAR = 5e-6  # as in MATPOWER
# A grid has further solutions, at which voltages have collapsed, and a poor start can end there.
_LOW_VOLTAGE, _WIDE_ANGLE = 0.7, np.pi / 2


@dataclass(frozen=True)
class FlowOptions:
    q_limits: bool = False
    slack: str = "reference"

    def __post_init__(self) -> None:
        if self.slack not in SLACKS:
            raise InputError(f"--slack is {self.slack!r}. Use reference or distributed.")


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Of the buses that something feeds. Unless it has converged, the state is the nearest one."""

    grid: Grid
    controls: Controls
    equations: Equations
    transfers: Transfers
    state: State
    has_converged: bool = False

    @property
    def given(self) -> Complexes:
        """To each bus, by all that keeps its set point."""
        size, sources = len(self.grid.buses), self.controls.reactive
        p = np.bincount(self.grid.generators.bus, self.controls.p, size)
        q = np.bincount(sources.bus, np.where(sources.holds, 0, sources.q), size)
        return p + 1j * q - self.grid.buses.load + self.transfers.given(self.grid)

    @property
    def mismatch(self) -> Complexes:
        """What each bus lacks, and nothing may give."""
        active, reactive = self.equations.mismatch(self.state, self.given).reshape(2, -1)
        return active + 1j * reactive

    def outputs(self, needed: Complexes, added: Floats) -> tuple[Floats, Floats]:
        """P of each unit and Q of each source, where the buses need this. A row for each state."""
        grid, controls = self.grid, self.controls
        p = controls.p + (controls.shares(grid) @ added.T).T
        if not controls.is_distributed:
            p = p + controls.takes_slack(grid) * needed.real[..., grid.generators.bus]
        offset, share = controls.reactive.split(len(grid.buses))
        return p, offset + share * needed.imag[..., controls.reactive.bus]

    def point(self) -> OperatingPoint:
        v, units, transfers = self.state.voltage, len(self.grid.generators), self.transfers
        p, q = self.outputs(self.equations.needed(self.state, self.given), self.state.added)
        return point_of(
            self.grid,
            voltage=v,
            p=p,
            q=q[:units],
            converter_q=q[units:],
            dc_flow=transfers.sent,
            station_p=transfers.power.real,
            station_q=transfers.power.imag,
            station_dc=transfers.from_dc,
        )


def power_flow(
    live: Grid, options: FlowOptions, start: Complexes | None = None
) -> PowerFlow | None:
    """From these voltages, or the stored ones. None if nothing feeds any bus."""
    is_distributed = options.slack == "distributed"
    if start is None:
        start = np.where(live.buses.vm > 0, live.buses.vm, 1) * np.exp(1j * live.buses.va)
    controls = Controls.of(live, is_distributed)
    if not (is_fed := controls.is_fed).all():
        return power_flow(live.only(is_fed), options, start[is_fed]) if is_fed.any() else None
    with np.errstate(all="ignore"):  # a run that diverges ends on its mismatch
        found = _from_either_start(_posed(live, controls, Transfers.stored(live), start))
        if options.q_limits:
            found = _within_reactive_limits(found)
    # The angles are counted from the first slack bus, even if another has taken over.
    anchor, fixed = np.empty(len(start), int), np.flatnonzero(controls.is_fixed)[::-1]
    anchor[controls.island[fixed]] = fixed
    turn = np.angle(start / found.state.voltage)[anchor[controls.island]]
    return replace(
        found, state=replace(found.state, voltage=found.state.voltage * np.exp(1j * turn))
    )


def _posed(live: Grid, controls: Controls, transfers: Transfers, start: Complexes) -> PowerFlow:
    size, stations = len(live.buses), live.converters
    filters = np.zeros(size, complex)
    np.add.at(filters, stations.filter_bus, stations.filter_shunt)
    y = (admittance_matrices(live)[0] + sparse.diags_array(filters)).tocsr()
    is_held, is_fixed = controls.is_held(live), controls.is_fixed
    gives_power = is_fixed & ~(controls.is_slack & controls.is_distributed)
    shares = (incidence(live.generators.bus, size).T @ controls.shares(live)).tocsr()
    equations = Equations(y, ~np.r_[is_fixed, is_held], ~np.r_[gives_power, is_held], shares)
    voltage = start * np.where(is_held, controls.v_set / abs(start), 1)
    return PowerFlow(
        live, controls, equations, transfers, State(voltage, np.zeros(shares.shape[1]))
    )


def _from_either_start(posed: PowerFlow) -> PowerFlow:
    first = _solved(posed)
    if first.has_converged and not has_collapsed(first.grid, first.state.voltage):
        return first
    # The generation in a stored point covers its losses, which the linear model lacks.
    live, island, power = posed.grid, posed.controls.island, posed.given.real
    weight = np.maximum(-power, 1e-12)
    surplus = np.bincount(island, power) / np.maximum(np.bincount(island, weight), 1e-300)
    power = power - np.maximum(surplus, 0)[island] * weight
    start = linear_start(live.ac, posed.equations.is_free, posed.state.voltage, power)
    second = _solved(replace(posed, state=replace(posed.state, voltage=start)), is_careful=True)

    def demerit(found: PowerFlow) -> tuple[bool, float]:
        if found.has_converged:
            return False, -abs(found.state.voltage).min()
        return True, np.nan_to_num(abs(found.mismatch).max(), nan=np.inf)

    return min(first, second, key=demerit)


def has_collapsed(live: Grid, voltage: Complexes) -> bool:
    ac = live.ac
    across = np.angle(voltage[ac.from_bus].conj() * voltage[ac.to_bus] * ac.ratio)
    return bool((abs(voltage) < _LOW_VOLTAGE).any() or (abs(across) > _WIDE_ANGLE).any())


def _solved(flow: PowerFlow, is_careful: bool = False) -> PowerFlow:
    equations, live = flow.equations, flow.grid
    for _ in range(_MOST_ROUNDS):
        given = flow.given
        flow = replace(flow, state=equations.solved(flow.state, given, is_careful))
        if not equations.is_met(flow.state, given):
            break
        needed = equations.needed(flow.state, given)
        after = flow.transfers.following(live, flow.controls, flow.state.voltage, needed)
        if abs(after.given(live) - flow.transfers.given(live)).max() <= equations.tolerance:
            return replace(flow, has_converged=True)
        flow = replace(flow, transfers=after)
    return flow


def _within_reactive_limits(flow: PowerFlow) -> PowerFlow:
    """It ends, since a source that has let go never holds again."""
    live = flow.grid
    while flow.has_converged:
        p, q = flow.outputs(flow.equations.needed(flow.state, flow.given), flow.state.added)
        controls = flow.controls.within_reactive_limits(live, p, q, _BEYOND_MVAR / live.base_mva)
        if controls is None:
            break
        flow = _solved(_posed(live, controls, flow.transfers, flow.state.voltage))
    return flow

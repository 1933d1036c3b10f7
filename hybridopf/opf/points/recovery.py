"""From a relaxation's variables to an operating point."""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes, Floats, Ints
from hybridopf.grid import limits
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Forest
from hybridopf.opf.model.branch_flow import far_end
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.stations import converter_losses
from hybridopf.opf.points.audit import OperatingPoint


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A relaxation's solution: w for each bus, S and l for each corridor, and the dispatch."""

    w: Floats
    power: Complexes
    l: Floats
    generation: Complexes
    dc_flow: Floats
    converter_q: Floats
    absorbed: Complexes
    load_scale: float
    station_power: Complexes
    station_loss: Floats


def unpack(model: Model, x: Floats) -> Relaxed:
    variables, cones = model.variables, model.program.cones
    return Relaxed(
        w=x[variables.w],
        power=x[cones.p] + 1j * x[cones.q],
        l=x[cones.l],
        generation=x[variables.p] + 1j * x[variables.q],
        dc_flow=x[variables.dc_flow],
        converter_q=x[variables.converter_q],
        absorbed=x[variables.absorbed[0]] + 1j * x[variables.absorbed[1]],
        load_scale=float(x[variables.load_scale[0]]),
        station_power=x[variables.stations.p] + 1j * x[variables.stations.q],
        station_loss=converter_losses(model.grid, variables.stations).at(x),
    )


def voltage_ratios(grid: Grid, forest: Forest, relaxed: Relaxed) -> Complexes:
    """V_t / V_f for each corridor. This stays accurate where |z| is tiny."""
    a, b = far_end(grid, forest.corridors)
    return a + b * relaxed.power.conj() / relaxed.w[forest.corridors.from_bus]  # I = (S / V_f)*


def recover_voltages(grid: Grid, forest: Forest, relaxed: Relaxed) -> Complexes:
    """Walk each island's tree from its reference bus, multiplying the ratios."""
    children, roots = np.flatnonzero(forest.uplink >= 0), forest.roots
    uplink = forest.uplink[children]
    logs = np.zeros(len(grid.buses), complex)
    direction = np.where(forest.corridors.to_bus[uplink] == children, 1, -1)
    logs[children] = direction * np.log(voltage_ratios(grid, forest, relaxed)[uplink])
    reference_angle = (grid.buses.va * grid.buses.is_reference)[roots]
    at_root = np.sqrt(relaxed.w[roots]) * np.exp(1j * reference_angle)
    voltage = at_root[forest.island] * np.exp(forest.sum_from_root(logs))
    voltage[roots] = at_root
    return voltage


def recover(grid: Grid, forest: Forest, relaxed: Relaxed) -> OperatingPoint:
    units, size = grid.generators, len(grid.buses)
    p, q = relaxed.generation.real, relaxed.generation.imag
    converter_q, absorbed = relaxed.converter_q, relaxed.absorbed
    if not grid.settings.lower_bounds:
        # Where power is free, a solver may produce it only to absorb it at the same bus.
        p, absorbed_p = _turn_down(p, units.p_min, units.bus, absorbed.real)
        q, absorbed_q = _turn_down(q, units.q_min, units.bus, absorbed.imag)
        converter_min = limits.converter_range(grid)[0]
        converter_q, absorbed_q = _turn_down(
            converter_q, converter_min, np.arange(size), absorbed_q
        )
        absorbed = absorbed_p + 1j * absorbed_q
    return OperatingPoint(
        voltage=recover_voltages(grid, forest, relaxed),
        generation=p + 1j * q,
        dc_flow=_net_lossless_links(grid, np.maximum(relaxed.dc_flow, 0)),
        converter_q=converter_q,
        absorbed=absorbed,
        load_scale=relaxed.load_scale,
        station_power=relaxed.station_power,
        station_dc=relaxed.station_loss - relaxed.station_power.real,
    )


def _turn_down(
    output: Floats, minimum: Floats, bus: Ints, surplus: Floats
) -> tuple[Floats, Floats]:
    """Take each bus's surplus off its sources as far as they allow. Also return what is left."""
    room = np.clip(output - minimum, 0, np.maximum(surplus[bus], 0))
    total = np.bincount(bus, room, len(surplus))
    taken = np.clip(surplus, 0, total)
    return output - room * (taken / np.maximum(total, 1e-300))[bus], surplus - taken


def _net_lossless_links(grid: Grid, flow: Floats) -> Floats:
    """Opposite flows on a link without losses cancel, and the solver cannot tell them apart."""
    dc = grid.dc
    if (dc.loss_factor > 0).all():
        return flow
    along, against = limits.dc_flows_along_and_against(grid, flow)
    lossy = np.add(*limits.dc_flows_along_and_against(grid, dc.p_min + (dc.loss_factor > 0))) > 0.5
    share = np.clip(against / np.maximum(along, 1e-300), 0, 1)
    return flow - np.where(lossy, 0, share * (flow - dc.p_min))


def misstated_losses(model: Model, x: Floats) -> Floats:
    """For each converter, its loss in the relaxation less the one that its current would give."""
    own, relaxed = model.grid.converters, unpack(model, x)
    current = abs(relaxed.station_power) / np.sqrt(relaxed.w[own.bus])
    return relaxed.station_loss - (own.loss_a + own.loss_b * current + own.loss_c * current**2)

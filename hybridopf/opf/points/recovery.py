"""From a relaxation's variables to an operating point."""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes, Floats
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Forest
from hybridopf.opf.model.branch_flow import far_end
from hybridopf.opf.model.build import Model, parts_of, point_of
from hybridopf.opf.model.parts.stations import true_losses
from hybridopf.opf.model.point import OperatingPoint


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The products in a solution: w for each bus, and S and l for each corridor."""

    w: Floats
    power: Complexes
    l: Floats


def unpack(model: Model, x: Floats) -> Relaxed:
    own = model.variables
    return Relaxed(x[own.w], x[own.flow_p] + 1j * x[own.flow_q], x[own.l])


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


def recover(model: Model, x: Floats) -> OperatingPoint:
    voltage = recover_voltages(model.grid, model.forest, unpack(model, x))
    values = {name: x[index] for name, index in model.variables.values.items()}
    point = point_of(model.states, voltage=voltage, **values)
    for part in parts_of(model.states):
        point = part.tidy(model.grid, point)
    return point


def misstated_losses(model: Model, x: Floats) -> Floats:
    """For each converter, its loss in the relaxation less the one that its current would give."""
    own, point = model.grid.converters, recover(model, x)
    current = abs(point.station_power) / np.sqrt(x[model.variables.w[own.bus]])
    return point.station_p + point.station_dc - true_losses(own, current)

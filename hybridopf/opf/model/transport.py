"""Active power alone, free to take any path, with a price on its losses.

That is nearly what a tree with links allows, and it solves thirty times as fast as the cones.
"""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.model import Grid
from hybridopf.grid.topology import Corridors
from hybridopf.opf.model.build import typical_price
from hybridopf.opf.model.builder import Builder
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.program import Iterate, Program

_LOSS_SHARE = 0.02  # of the load, which the units have to cover too
_LEAST_RESISTANCE = 0.02  # of |z|, and of a line's own once it is DC; else flows are not unique
_LEAST_PRICE = 0.1  # of the typical one, for the same reason


@dataclass(frozen=True, eq=False)
class Transport:
    program: Program  # with every corridor AC, and losses at the typical price
    corridors: Corridors
    flow: Ints  # the variable of each corridor's power
    loss_factor: float  # of a link
    is_active: Bools  # a negative resistance, on which the cones would invent power

    @staticmethod
    def of(grid: Grid, corridors: Corridors) -> "Transport":
        buses, units, ac, dc = grid.buses, grid.generators, grid.ac, grid.dc
        b, size = Builder(typical_price(grid)), len(buses)
        # Parallel circuits share a flow by their admittances, and the first to fill sets the limit.
        admittance = 1 / abs(ac.z)
        share = admittance / np.append(corridors.total(admittance), 1)[corridors.of_circuit]
        most = np.full(len(corridors) + 1, np.inf)
        np.minimum.at(most, corridors.of_circuit, ac.least_rating / share)
        flow = b.variables("flow", len(corridors), -most[:-1], most[:-1])
        output = b.variables("p", len(units), units.p_min, units.p_max)
        sent = b.variables("dc_flow", len(dc), dc.p_min, dc.p_max)

        demand = buses.load.real + buses.shunt.real
        taken = flow.sum_into(corridors.from_bus, size) - flow.sum_into(corridors.to_bus, size)
        taken += sent.sum_into(dc.from_bus, size)
        taken -= ((1 - dc.loss_factor) * sent).sum_into(dc.to_bus, size)
        taken -= output.sum_into(units.bus, size)
        b.zero("balance", taken + (demand + _LOSS_SHARE * np.maximum(demand, 0)))
        b.minimise_costs(units.cost, "p", grid.settings.cost_weight)
        program = b.program()
        resistance = np.maximum(ac.z.real, _LEAST_RESISTANCE * abs(ac.z))
        program.quadratic[flow.columns] = corridors.total(resistance * share**2)  # r·P²
        loss_factor = grid.settings.loss_percent / 100
        is_active = corridors.total(ac.z.real < 0) > 0
        return Transport(program, corridors, flow.columns, loss_factor, is_active)

    def worth_as_ac(self, found: Iterate) -> Floats:
        """What each corridor's flow would lose as DC, more than it does as AC: λ·(η·|P| − r·P²)."""
        power, resistance = abs(found.x[self.flow]), self.program.quadratic[self.flow]
        worth = self._prices(found) * (self.loss_factor - resistance * power) * power
        return np.where(self.is_active, -np.inf, worth)

    def with_links(self, is_link: Bools, found: Iterate) -> Program:
        """The program with these corridors as DC, and losses at the prices found."""
        count, price = int(is_link.sum()), self._prices(found)
        program, size = self.program.extended(np.zeros(count), np.full(count, np.inf))
        program.linear[size] = self.loss_factor * price[is_link]
        program.quadratic[self.flow] *= price * np.where(is_link, _LEAST_RESISTANCE, 1)
        power = Affine.of(self.flow[is_link])
        rows = [program.inequalities, power - Affine.of(size), -power - Affine.of(size)]  # |P| ≤ it
        return replace(program, inequalities=Affine.stack(rows))

    def _prices(self, found: Iterate) -> Floats:
        at_ends = abs(found.equalities[[self.corridors.from_bus, self.corridors.to_bus]])
        return np.maximum(at_ends.mean(axis=0), _LEAST_PRICE)

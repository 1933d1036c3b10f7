"""The powers of links and stations, which follow the voltages between runs of Newton's method."""

from dataclasses import dataclass

import numpy as np

from hybridopf.arrays import Complexes, Floats
from hybridopf.grid.dc_grids.lowering import station_set_points
from hybridopf.grid.model import Grid
from hybridopf.opf.model.parts.stations import true_losses
from hybridopf.opf.raising import station_intake
from hybridopf.studies.flow.controls import Controls


@dataclass(frozen=True, eq=False)
class Transfers:
    sent: Floats  # into each DC branch
    power: Complexes  # s, which each station takes at its terminal
    from_dc: Floats  # and what it takes from its DC bus

    @staticmethod
    def stored(live: Grid) -> "Transfers":
        to_ac = station_set_points(live).to_ac
        return Transfers(live.dc.p, -to_ac, to_ac.real)

    def given(self, live: Grid) -> Complexes:
        """To each bus. The links' reactive power is among the `Reactive` sources."""
        dc, own, given = live.dc, live.converters, np.zeros(len(live.buses), complex)
        np.add.at(given, np.r_[dc.from_bus, dc.to_bus], np.r_[-self.sent, self._arrived(live)])
        np.subtract.at(given, np.r_[own.bus, own.dc_bus], np.r_[self.power, self.from_dc])
        return given

    def following(
        self, live: Grid, controls: Controls, voltage: Complexes, needed: Complexes
    ) -> "Transfers":
        """With each station nearer its set point, and what the buses lack handed to converters."""
        own, sent = live.converters, self.sent.copy()
        to_ac, wanted = -station_intake(live, voltage, self.power), station_set_points(live).to_ac
        enough = to_ac + needed[own.ac_bus]
        holding, balances_dc = controls.holding_stations, np.zeros(len(own), bool)
        wanted.imag[holding] = enough.imag[holding]
        for each in controls.followers:
            if each.table == "dc":
                _add_at(live, sent, each.index, each.bus, needed.real[each.bus])
            elif each.bus == own.dc_bus[each.index]:
                balances_dc[each.index] = True
            else:
                wanted[each.index] = enough[each.index]
        power = self.power - (wanted - to_ac)
        # p + p_dc = a + b·I + c·I²
        losses = true_losses(own, abs(self.power) / abs(voltage[own.bus]))
        from_dc = np.where(balances_dc, self.from_dc - needed.real[own.dc_bus], losses - power.real)
        return Transfers(sent, losses - from_dc + 1j * power.imag, from_dc)

    def _arrived(self, live: Grid) -> Floats:
        return (1 - live.dc.loss_factor) * self.sent - live.dc.static_loss


def _add_at(live: Grid, sent: Floats, link: int, bus: int, more: float) -> None:
    """Let a link give a bus more, by the one of its two ways that this takes."""
    dc = live.dc
    other = dc.from_bus[link] + dc.to_bus[link] - bus
    arriving = np.flatnonzero((dc.from_bus == other) & (dc.to_bus == bus))[:1]
    leaving = np.flatnonzero((dc.from_bus == bus) & (dc.to_bus == other))[:1]
    efficiency = 1 - dc.loss_factor[arriving]
    net = (efficiency * sent[arriving]).sum() - sent[leaving].sum() + more
    arrives = len(arriving) and (net >= 0 or not len(leaving))
    sent[arriving], sent[leaving] = (net / efficiency, 0) if arrives else (0, -net)

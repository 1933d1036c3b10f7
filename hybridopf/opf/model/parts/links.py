"""HVDC links: one-way branches, and the reactive power of their converters at each bus."""

import numpy as np

from hybridopf.grid import limits
from hybridopf.grid.limits import Limit
from hybridopf.grid.model import Grid
from hybridopf.opf.model.parts.part import Checker, ModelBuilder, Part
from hybridopf.opf.model.point import OperatingPoint

BOTH_WAYS = "DC flow both ways"


class Links(Part):
    arrays = {"dc_flow": "dc", "converter_q": "buses"}

    def add(self, b: ModelBuilder) -> None:
        dc, reactive = b.grid.dc, limits.converter_range(b.grid)
        sent = b.limited_variables("dc_flow", dc.p_min, dc.p_max, Limit.DC_MIN, Limit.DC_MAX)
        q = b.limited_variables(
            "converter_q", *reactive, Limit.CONVERTER_Q_MIN, Limit.CONVERTER_Q_MAX
        )
        # A converted circuit's own row depends on what else is converted.
        b.label(np.where(dc.ac_row, 2 * dc.ac_row + (dc.from_bus < dc.to_bus), -dc.row), "dc_flow")
        b.take(dc.from_bus, sent)
        b.take(dc.to_bus, dc.static_loss - (1 - dc.loss_factor) * sent)
        b.take(np.arange(len(q)), -1j * q)
        b.pay(dc.from_bus, dc.cost, "dc_flow")
        b.lose(dc.from_bus, dc.loss_factor * sent + dc.static_loss)

    def check(self, c: Checker, point: OperatingPoint) -> None:
        dc, sent = c.grid.dc, point.dc_flow
        arrived = (1 - dc.loss_factor) * sent - dc.static_loss
        c.take(np.r_[dc.from_bus, dc.to_bus], np.r_[sent, -arrived])
        c.taken -= 1j * point.converter_q
        c.pay(dc.from_bus, dc.cost.at(sent))
        c.lose(dc.from_bus, sent - arrived)
        c.require(BOTH_WAYS, limits.circulating_dc_flow(c.grid, sent))
        c.within("dc", sent, dc.p_min, dc.p_max)
        c.within("converter_q", point.converter_q, *limits.converter_range(c.grid))

    def tidy(self, grid: Grid, point: OperatingPoint) -> OperatingPoint:
        """Opposite flows on a link without losses cancel, and a solver cannot tell them apart."""
        dc, flow = grid.dc, np.maximum(point.dc_flow, 0)
        if (dc.loss_factor > 0).all():
            return point.updated(dc_flow=flow)
        along, against = limits.dc_flows_along_and_against(grid, flow)
        lossy = np.add(*limits.dc_flows_along_and_against(grid, dc.p_min + (dc.loss_factor > 0)))
        share = np.clip(against / np.maximum(along, 1e-300), 0, 1)
        return point.updated(dc_flow=flow - np.where(lossy > 0.5, 0, share * (flow - dc.p_min)))

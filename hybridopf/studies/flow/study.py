"""The power flow of a case as it is scheduled, with its audit and its notes."""

from dataclasses import dataclass, replace

import numpy as np

from hybridopf.arrays import Bools, Complexes
from hybridopf.errors import InputError
from hybridopf.grid.admittance import terminal_currents
from hybridopf.grid.dc_grids.lowering import name_buses, station_set_points
from hybridopf.grid.model import Grid
from hybridopf.grid.outages.states import in_operation
from hybridopf.opf.gap import Status
from hybridopf.opf.measures.prices import Prices
from hybridopf.opf.points.audit import audit
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import check_solvable
from hybridopf.stopwatch import timed
from hybridopf.studies.flow.controls import Controls
from hybridopf.studies.flow.power_flow import FlowOptions, PowerFlow, has_collapsed, power_flow

_NOTICEABLE_MW = 0.01


@dataclass(frozen=True, eq=False)
class Flow:
    live: Grid  # with a set point for every link, and with the buses that nothing feeds
    options: FlowOptions
    found: PowerFlow
    solution: Solution

    @property
    def is_dark(self) -> Bools:
        return ~np.isin(self.live.buses.row, self.found.grid.buses.row)

    @property
    def lost_load_mw(self) -> float:
        return lost_mw(self.live, self.live.buses.load[self.is_dark])


def lost_mw(live: Grid, loads: Complexes) -> float:
    """A negative load is a source, and does not offset the others."""
    return float(np.maximum(loads.real, 0).sum() * live.base_mva)


def flow_of(grid: Grid, options: FlowOptions) -> Flow:
    check_solvable(in_operation(grid))
    with timed("power flow"):
        grid, notes = _with_link_set_points(grid, options)
        live = in_operation(grid)
        found = _fed(power_flow(live, options))
    flow = judged(live, options, found)
    return replace(flow, solution=flow.solution.with_notes(*notes, *_notes(flow)))


def judged(live: Grid, options: FlowOptions, found: PowerFlow) -> Flow:
    flow = Flow(live, options, found, Solution(found.grid, Status.NOT_CONVERGED))
    if not found.has_converged:
        return flow
    verdict = audit(found.grid, point := found.point())
    is_valid = verdict.valid and not live.buses.load[flow.is_dark].any()
    solution = Solution(found.grid, Status.VALID if is_valid else Status.VIOLATES_LIMITS)
    prices = Prices.unknown(verdict)
    return replace(flow, solution=replace(solution, point=point, audit=verdict, prices=prices))


def _fed(found: PowerFlow | None) -> PowerFlow:
    if found is None:
        raise InputError("no generator in service can feed the grid. Put one in service.")
    return found


def _with_link_set_points(grid: Grid, options: FlowOptions) -> tuple[Grid, list[str]]:
    """A converted line with no set point carries what it did as AC, as far as its limits allow."""
    dc = grid.dc
    has_set_point = (dc.p != 0) | (dc.q_from != 0) | (dc.q_to != 0)
    is_new = dc.in_service & (dc.ac_row > 0) & (dc.size != 0)
    is_new &= ~np.isin(dc.ac_row, dc.ac_row[has_set_point])
    is_new &= grid.buses.in_service[dc.from_bus] & grid.buses.in_service[dc.to_bus]
    if not is_new.any():
        return grid, []
    ac = replace(grid.ac, in_service=grid.ac.in_service | np.isin(grid.ac.row, dc.ac_row[is_new]))
    check_solvable(before := in_operation(replace(grid, ac=ac, dc=dc.take(~is_new))))
    found = _fed(power_flow(before, options))
    if not found.has_converged:
        raise InputError(
            "the converted lines have no set points, since the AC grid's power flow does not "
            "converge. Run flow without --convert to see why, or store some by solve --write-case."
        )
    lines, v = found.grid.ac, found.state.voltage
    entering = np.zeros((2, len(grid.ac)), complex)
    currents = np.conj(terminal_currents(lines, v))
    entering[:, np.searchsorted(grid.ac.row, lines.row)] = (
        v[[lines.from_bus, lines.to_bus]] * currents
    )
    circuit = np.searchsorted(grid.ac.row, dc.ac_row[is_new])
    end = (dc.from_bus[is_new] != grid.ac.from_bus[circuit]).astype(int)
    near, far = entering[end, circuit], entering[1 - end, circuit]
    new, columns = (
        dc.take(is_new),
        {name: getattr(dc, name).copy() for name in ("p", "q_from", "q_to")},
    )
    carried = np.where(near.real > far.real, np.maximum(near.real, 0), 0)
    columns["p"][is_new] = sent = np.clip(carried, new.p_min, new.p_max)
    columns["q_from"][is_new] = np.clip(-near.imag, new.q_min_from, new.q_max_from)
    columns["q_to"][is_new] = np.clip(-far.imag, new.q_min_to, new.q_max_to)
    short = np.maximum(entering.real.max(axis=0), 0) - np.bincount(circuit, sent, len(grid.ac))
    notes = [
        f"The link in place of {grid.describe(grid.ac, k)} cannot carry the last "
        f"{short[k] * grid.base_mva:,.2f} MW that the line did."
        for k in np.unique(circuit)
        if short[k] * grid.base_mva > _NOTICEABLE_MW
    ]
    if len(notes) > 3:
        notes = [f"{len(notes):,} links cannot carry all that their lines did."]
    return replace(grid, dc=replace(dc, **columns)), notes


def _notes(flow: Flow) -> list[str]:
    found, live, notes = flow.found, flow.found.grid, []
    units, first = live.generators, Controls.of(live, found.controls.is_distributed)
    if len(units) > 1 and not units.p.any() and live.buses.load.any():
        notes.append(
            "The case stores no dispatch, so the slack supplies all the load. "
            "`solve --write-case` stores the cheapest one."
        )
    if flow.is_dark.any():
        notes.append(f"Nothing feeds {name_buses(flow.live, np.flatnonzero(flow.is_dark))}.")
    if len(others := np.flatnonzero(first.is_slack & ~live.buses.is_reference)):
        notes.append(
            f"With no unit at a reference bus, the slack is at {name_buses(live, others)}."
        )
    if len(heirs := np.flatnonzero(found.controls.is_slack & ~first.is_slack)):
        notes.append(
            f"A slack unit is at its reactive limit, so {name_buses(live, heirs)} takes over."
        )
    wanted = station_set_points(live)
    as_stated = live.converters.dc_bus[wanted.holds_dc_voltage]
    notes += [
        f"Nothing else balances the part with {live.describe(live.buses, each.bus)}, so "
        f"{live.describe(live.tables[each.table], each.index)} does, and leaves its set point."
        for each in first.followers
        if each.bus not in as_stated
    ]
    if len(live.converters) and not (wanted.to_ac.any() or wanted.holds_dc_voltage.any()):
        notes.append(
            "The case gives no set points for its stations, so they are idle. "
            "`solve --write-case` stores some."
        )
    if wanted.has_droop.any():
        notes.append("Droops are not modelled: those stations keep their active power.")
    if found.has_converged and has_collapsed(live, found.state.voltage):
        notes.append(
            "This solution has very low voltages or wide angles, and no start led to a better one. "
            "A real grid would not run there."
        )
    return notes

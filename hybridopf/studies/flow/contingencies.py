"""Contingency analysis: the power flow after each outage, with no redispatch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridopf.arrays import Bools, Floats, Ints
from hybridopf.grid.islands import find_parts
from hybridopf.grid.model import Grid
from hybridopf.grid.outages.states import Outage, Rules, with_emergency_ratings, without
from hybridopf.opf.gap import Status
from hybridopf.opf.points.audit import Audit, audit
from hybridopf.opf.raising import ac_part
from hybridopf.studies.flow.batch_limits import against_limits
from hybridopf.studies.flow.controls import first_of_each
from hybridopf.studies.flow.power_flow import has_collapsed, power_flow
from hybridopf.studies.flow.screening import Screen, cut_off_buses
from hybridopf.studies.flow.study import Flow, judged, lost_mw
from hybridopf.studies.workers.workers import Workers

_BATCH = 16  # outages that share each sparse product; more would not stay in the cache
_SCREENED_A_TASK, _SOLVED_A_TASK = 256, 16


@dataclass(frozen=True)
class Contingency:
    """A row of the result. Without convergence it has no figures."""

    name: str
    kind: str
    row: int
    where: str
    radial: bool
    status: Status = Status.NOT_CONVERGED
    lost_load_mw: float | None = None
    worst_loading_percent: float | None = None
    worst_row: int | None = None
    vm_min_pu: float | None = None
    vm_max_pu: float | None = None
    new_violations: int | None = None

    @staticmethod
    def of(outage: Outage) -> "Contingency":
        name = outage.name or f"{outage.kind} {outage.row}"
        return Contingency(name, outage.kind, outage.row, outage.where, outage.is_radial)


@dataclass(frozen=True, eq=False)
class Before:
    """The flow before any outage, under the limits that count after one."""

    flow: Flow
    verdict: Audit

    @staticmethod
    def of(flow: Flow, rules: Rules) -> "Before":
        lit = with_emergency_ratings(flow.found.grid, rules)
        found = replace(flow.found, grid=lit)
        return Before(replace(flow, live=lit, found=found), audit(lit, found.point()))


def contingencies(
    flow: Flow, outages: Sequence[Outage], rules: Rules, workers: Workers
) -> list[Contingency]:
    """In the order given. What the screening cannot settle goes to Newton's method."""
    before, cut_off = Before.of(flow, rules), cut_off_buses(flow.found)
    rows: dict[Outage, Contingency] = {}

    def gather(parts: Iterator[list[tuple[Outage, Contingency]]]) -> None:
        for part in parts:
            rows.update(part)
            workers.progress("outages", len(rows), len(outages))

    simple = _screenable(before.flow, outages, cut_off)
    gather(workers.map(partial(_screened, before, cut_off), _chunks(simple, _SCREENED_A_TASK)))
    others = [outage for outage in outages if outage not in rows]
    gather(workers.map(partial(_solved, before), _chunks(others, _SOLVED_A_TASK)))
    return [rows[outage] for outage in outages]


def _chunks(outages: list[Outage], size: int) -> Iterator[list[Outage]]:
    return (outages[first : first + size] for first in range(0, len(outages), size))


def _screenable(flow: Flow, outages: Sequence[Outage], cut_off: dict[int, Ints]) -> list[Outage]:
    """Single AC branches, unless the controls could change. Neighbours stand together."""
    live, controls = flow.found.grid, flow.found.controls
    if flow.options.q_limits or controls.followers or live.lowered_from is not None:
        return []
    is_special = controls.is_slack.copy()
    is_special[np.r_[live.dc.from_bus, live.dc.to_bus]] = True
    island_size = np.bincount(controls.island)[controls.island]
    is_simple = live.ac.from_bus != live.ac.to_bus
    for k, buses in cut_off.items():
        is_simple[k] = not is_special[buses].any() and 2 * len(buses) < island_size[buses[0]]
    first_bus = np.minimum(live.ac.from_bus, live.ac.to_bus)
    place = dict(zip(live.ac.row[is_simple].tolist(), first_bus[is_simple].tolist(), strict=True))
    simple = [each for each in outages if not (each.dc_rows or each.unit_rows)]
    simple = [each for each in simple if len(each.ac_rows) == 1 and each.ac_rows[0] in place]
    return sorted(simple, key=lambda each: place[each.ac_rows[0]])


def _solved(before: Before, outages: list[Outage]) -> list[tuple[Outage, Contingency]]:
    return [(outage, by_newton(before, outage)) for outage in outages]


def by_newton(before: Before, outage: Outage) -> Contingency:
    flow, live, row = before.flow, before.flow.live, Contingency.of(outage)
    state = without(live, outage)
    stays = _stays_lit(live, state, flow.found.controls.is_slack)
    found = power_flow(state.only(stays), flow.options, flow.found.state.voltage[stays])
    if found is None:
        lost = lost_mw(live, live.buses.load)
        return replace(row, status=Status.VIOLATES_LIMITS, lost_load_mw=lost, new_violations=0)
    after = judged(state, flow.options, found)
    if (verdict := after.solution.audit) is None:
        return row
    new = 0
    for limit, margin in verdict.margins.items():
        known = live.tables[limit.table].row[before.verdict.margins[limit].broken]
        new += int((~np.isin(found.grid.tables[limit.table].row[margin.broken], known)).sum())
    own = ac_part(after.solution)
    assert own.audit is not None and own.point is not None
    row = replace(row, status=own.status, new_violations=new)
    lost = after.lost_load_mw
    return _with_figures(row, own.grid, own.audit.use, abs(own.point.voltage), lost)


def _stays_lit(live: Grid, state: Grid, is_slack: Bools) -> Bools:
    """Of each former part the largest piece, and those that have both a slack bus and a load."""
    former, piece = find_parts(live), find_parts(state)
    by_size = np.argsort(-np.bincount(piece)[piece], kind="stable")
    largest = piece[first_of_each(by_size, former)]
    return np.isin(
        piece, np.r_[largest, np.intersect1d(piece[is_slack], piece[state.buses.load != 0])]
    )


def _with_figures(
    row: Contingency, grid: Grid, use: Floats, vm: Floats, lost: float
) -> Contingency:
    row = replace(row, lost_load_mw=lost, vm_min_pu=float(vm.min()), vm_max_pu=float(vm.max()))
    if np.isnan(use).all():
        return row
    worst = np.nanargmax(use)
    return replace(
        row, worst_loading_percent=float(100 * use[worst]), worst_row=int(grid.ac.row[worst])
    )


def _screened(
    before: Before, cut_off: dict[int, Ints], outages: list[Outage]
) -> list[tuple[Outage, Contingency]]:
    live, screen, rows = before.flow.live, Screen(before.flow.found, cut_off), []
    for batch in _chunks(outages, _BATCH):
        branches = np.searchsorted(live.ac.row, [outage.ac_rows[0] for outage in batch])
        with np.errstate(all="ignore"):
            found = screen.without(branches)
            use, broken, new = against_limits(before.flow.found, before.verdict, found, branches)
        for k in np.flatnonzero(found.has_converged).tolist():
            if broken[k] and has_collapsed(live, found.voltage[k]):
                continue
            is_lit, lost = found.is_lit[k], live.buses.load[~found.is_lit[k]]
            status = Status.VIOLATES_LIMITS if broken[k] or lost.any() else Status.VALID
            row = replace(Contingency.of(batch[k]), status=status, new_violations=int(new[k]))
            vm = abs(found.voltage[k, is_lit])
            rows.append((batch[k], _with_figures(row, live, use[k], vm, lost_mw(live, lost))))
    return rows

"""Does the upgrade pay? Size the links, then cost every scenario with them and without."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.grid.conversion import Corridor, without_conversions
from hybridopf.grid.demand import Scenario
from hybridopf.grid.limits import has_ratings_as_currents
from hybridopf.grid.model import Grid
from hybridopf.grid.sizes import Links, resize
from hybridopf.opf.effort import QUICK, Depth, Method
from hybridopf.opf.gap import OPTIMAL_GAP, Status, accepted, relative_gap, status_of_valid
from hybridopf.studies.ac_grid import notes_of_both
from hybridopf.studies.investment.money import Returns, Terms
from hybridopf.studies.investment.opening import MOST_TRIED_ALONE, Openings, try_openings
from hybridopf.studies.investment.operation import Operation, holds_for_rows, improved, operate
from hybridopf.studies.investment.representatives import Table
from hybridopf.studies.investment.sizing import LEAST_MW, Sizing, pose_sizes, size_links
from hybridopf.studies.workers.workers import Workers

# Scenarios are sized together up to this many buses in all, which takes a few seconds.
_COUPLED_BUSES, _FEWEST_GROUPS, _MOST_GROUPS = 3000, 4, 24
_ROUNDS = 4  # of sizing again for the rows that the sizes so far fail
_ROWS_A_ROUND = 3
_MORE_GROUPS = 3  # times as many, where there is time to work on the gap
_LAST_DIGITS = 1e-5  # by which separate solves of the scenarios can undercut the joint bound

_Found = TypeVar("_Found")


@dataclass(frozen=True, eq=False)
class Upgrade:
    """One choice of corridors with its best sizes. Costs are in $/h, as weighted means."""

    grid: Grid  # with the sizes in it, if any were found
    terms: Terms
    status: Status
    corridors: list[Corridor]
    full_sizes_mw: Floats
    sizes_mw: Floats | None = None
    operating_cost: float | None = None
    lower_bound: float | None = None  # on the total, for any sizes and the whole table
    bound_by: str | None = None
    failed: tuple[str, ...] = ()  # some scenarios that these sizes have no valid point for
    sized_on: int = 1  # scenarios, or means of groups of them
    unlimited: tuple[str, ...] = ()  # if the problem is unbounded, what trades without limit
    notes: tuple[str, ...] = ()

    @staticmethod
    def of_nothing(grid: Grid, terms: Terms, ac: Operation, table: Table) -> "Upgrade":
        """The AC grid as a choice."""
        nothing, failed = np.empty(0), tuple(table.rows[k].name for k in ac.failed)
        blank = Upgrade(grid, terms, Status.INFEASIBLE, [], nothing, nothing, failed=failed)
        if ac.is_proven_infeasible:
            return blank
        costed = replace(blank, operating_cost=ac.cost, lower_bound=ac.lower_bound)
        return _with_status(replace(costed, sized_on=len(table)), 0)

    @property
    def built(self) -> list[Corridor]:
        return self._where(is_built=True)

    @property
    def unbuilt(self) -> list[Corridor]:
        """The corridors that are best left open."""
        return self._where(is_built=False)

    @property
    def mw(self) -> float:
        return 0.0 if self.sizes_mw is None else float(self.sizes_mw.sum())

    @property
    def investment(self) -> float | None:
        return None if self.sizes_mw is None else self.terms.investment(self.mw, len(self.built))

    @property
    def capital_charge(self) -> float | None:
        return None if self.investment is None else self.terms.hourly(self.investment)

    @property
    def total_cost(self) -> float | None:
        if self.operating_cost is None or self.capital_charge is None:
            return None
        return self.operating_cost + self.capital_charge

    @property
    def gap(self) -> float | None:
        if self.total_cost is None or self.lower_bound is None:
            return None
        return float(relative_gap(self.total_cost, self.lower_bound))

    def net_benefit(self, ac: Operation) -> float | None:
        return None if ac.cost is None or self.total_cost is None else ac.cost - self.total_cost

    def _where(self, is_built: bool) -> list[Corridor]:
        sizes = () if self.sizes_mw is None else self.sizes_mw
        return [c for c, mw in zip(self.corridors, sizes, strict=False) if (mw > 0) == is_built]


@dataclass(frozen=True, eq=False)
class Investment:
    upgrade: Upgrade
    ac: Operation
    table: Table
    openings: Openings = field(default_factory=Openings)

    @property
    def net_benefit(self) -> float | None:
        return self.upgrade.net_benefit(self.ac)

    @property
    def certain_net_benefit(self) -> float | None:
        bound, total = self.ac.lower_bound, self.upgrade.total_cost
        return None if bound is None or total is None or self.ac.cost is None else bound - total

    @property
    def returns(self) -> Returns | None:
        upgrade = self.upgrade
        if self.ac.cost is None or upgrade.operating_cost is None:
            return None
        saving = self.ac.cost - upgrade.operating_cost
        return Returns(upgrade.terms, upgrade.mw, len(upgrade.built), saving)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*notes_of_both(self.upgrade.notes, self.ac.notes), *self.openings.notes)


def invest(
    grid: Grid,
    scenarios: Sequence[Scenario],
    terms: Terms,
    method: Method,
    workers: Workers,
    started: float,
) -> Investment:
    """The first sizes and their costs always finish. Any time left goes into the gap."""
    method.check_fits(grid)
    table, deadline = group_scenarios(grid, scenarios), started + (method.time_limit or math.inf)
    unasked = method.unasked()
    # Under a time limit the bounds come last, so that they get what the verdict leaves.
    first = unasked if method.time_limit is None else method.at(Depth.VERDICT)
    upgrade, for_sizes = _with_seconds(lambda: best_upgrade(grid, table, terms, first, workers))
    ac, for_ac = _with_seconds(lambda: operate_as_ac(grid, table, first, workers))
    openings, for_openings = _with_seconds(
        lambda: openings_of(upgrade, ac, table, workers, deadline=deadline)
    )
    left, first_cost = deadline - time.monotonic(), ac.cost
    if method.time_limit is not None and left > 2 * for_ac and first_cost is not None:
        for_a_row = left / 2 / math.ceil(len(table) / workers.count)
        if relative_gap(first_cost, ac.lower_bound or -np.inf) > OPTIMAL_GAP:
            longer = method.unasked(for_a_row).for_baseline(len(table))
            ac = improved(
                ac, without_conversions(grid), table, longer, workers, "the AC grid's bound"
            )
            openings = openings.less(first_cost - (first_cost if ac.cost is None else ac.cost))
    # The costs of any new sizes must fit in too.
    left = method.deadline(started) - time.monotonic() - for_sizes - for_openings
    target = OPTIMAL_GAP if method.gap is None else method.gap
    if method.is_asked and (upgrade.gap or 0) > target and left > for_sizes:
        can_split = table.is_grouped and left > _MORE_GROUPS**2 * for_sizes
        finer = Table.of(grid, table.rows, _MORE_GROUPS * len(table)) if can_split else table
        before = upgrade
        upgrade = _refined(upgrade, grid, finer, replace(method, time_limit=left), workers)
        if upgrade.sizes_mw is not before.sizes_mw:
            openings = openings_of(upgrade, ac, table, workers, deadline=deadline)
    if not upgrade.corridors and upgrade.total_cost is not None:
        ac = replace(ac, cost=upgrade.total_cost)  # it is the same grid
    return Investment(upgrade, ac, table, openings)


def _with_seconds(work: Callable[[], _Found]) -> tuple[_Found, float]:
    before = time.monotonic()
    return work(), time.monotonic() - before


def group_scenarios(grid: Grid, scenarios: Sequence[Scenario]) -> Table:
    fitting = _COUPLED_BUSES // int(grid.buses.in_service.sum())
    return Table.of(grid, scenarios, int(np.clip(fitting, _FEWEST_GROUPS, _MOST_GROUPS)))


def operate_as_ac(grid: Grid, table: Table, method: Method, workers: Workers) -> Operation:
    method = method.for_baseline(len(table))
    whole, task = without_conversions(grid), "the AC grid's scenarios"
    ac = operate(whole, table, method, workers, task)
    if ac.cost is None and has_ratings_as_currents(whole):
        in_mva = whole.with_settings(flow_limit="mva")
        if operate(in_mva, table, QUICK, workers, task).cost is not None:
            return replace(ac, fails_by_current_limit=True)
    return ac


def openings_of(
    upgrade: Upgrade,
    ac: Operation,
    table: Table,
    workers: Workers,
    known: Sequence[Sequence[Corridor]] = (),
    deadline: float = math.inf,
) -> Openings:
    """A link takes its line out of the AC grid too, so the built corridors are tried as well."""
    if ac.cost is None or upgrade.operating_cost is None or upgrade.sizes_mw is None:
        return Openings()
    if not upgrade.built and not known:
        saved, opened = ac.cost - upgrade.operating_cost, tuple(upgrade.corridors)
        return Openings(saved, saved, opened) if saved > 0 else Openings(saved, 0.0)
    largest = [upgrade.corridors[k] for k in np.argsort(-upgrade.sizes_mw)[: len(upgrade.built)]]
    alone = [[corridor] for corridor in largest[:MOST_TRIED_ALONE]]
    others = [*known, upgrade.corridors, *alone, *(upgrade.unbuilt + each for each in alone)]
    return try_openings(upgrade.grid, upgrade.unbuilt, others, ac, table, workers, deadline)


def best_upgrade(
    grid: Grid, table: Table, terms: Terms, method: Method, workers: Workers
) -> Upgrade:
    """Size on the groups' means. Rows that those sizes fail get groups of their own."""
    links, started = Links.of(grid), time.monotonic()
    blank = Upgrade(grid, terms, Status.FAILED, links.corridors, links.most * grid.base_mva)
    method = method.for_means() if table.is_grouped else method
    for _ in range(_ROUNDS):
        workers.progress("sizing the links", 0, None)
        sizing = size_links(pose_sizes(grid, table.means(), terms), method, started)
        upgrade, failed = _costed(blank, sizing, table, method, workers)
        hidden = [k for k in failed if (table.group == table.group[k]).sum() > 1]
        if not hidden:
            break
        table = table.apart(hidden[:: max(len(hidden) // _ROWS_A_ROUND, 1)][:_ROWS_A_ROUND])
    return upgrade


def _costed(
    blank: Upgrade, sizing: Sizing, table: Table, method: Method, workers: Workers
) -> tuple[Upgrade, tuple[int, ...]]:
    """The sizes as a plain solve of each row finds them, and the rows that fail."""
    solution, is_sound = sizing.solution, holds_for_rows(table)
    upgrade = replace(
        blank,
        status=solution.status if is_sound else Status.FAILED,
        lower_bound=solution.lower_bound if is_sound else None,
        bound_by=solution.bound_by if is_sound else None,
        sized_on=len(table),
        unlimited=tuple(dict.fromkeys(solution.unlimited)),
        notes=solution.notes,
    )
    if sizing.sizes_mw is None:
        return upgrade, ()
    quick = method.at(Depth.VERDICT)
    # A link that is needed for a few kW has been rounded away, and gets the least size after all.
    smallest = np.where(sizing.is_in_use, np.maximum(sizing.sizes_mw, LEAST_MW), sizing.sizes_mw)
    for sizes_mw in (sizing.sizes_mw, np.minimum(smallest, blank.full_sizes_mw)):
        grid = resize(blank.grid, dict(zip(blank.corridors, sizes_mw.tolist(), strict=True)))
        operation = operate(grid, table, quick, workers, "scenarios")
        if operation.cost is not None or (smallest == sizing.sizes_mw).all():
            break
    failed = tuple(table.rows[k].name for k in operation.failed)
    upgrade = replace(
        upgrade, grid=grid, sizes_mw=sizes_mw, operating_cost=operation.cost, failed=failed
    )
    return _with_status(upgrade, solution.bound_slack), operation.failed


def _with_status(upgrade: Upgrade, slack: float) -> Upgrade:
    total, bound = upgrade.total_cost, upgrade.lower_bound
    if total is None:
        return replace(upgrade, status=Status.FAILED if bound is None else Status.BOUND_ONLY)
    if bound is not None:
        bound, notes = accepted(bound, total, slack + _LAST_DIGITS * abs(total))
        bound_by = None if bound is None else upgrade.bound_by
        upgrade = replace(
            upgrade, lower_bound=bound, bound_by=bound_by, notes=upgrade.notes + notes
        )
    return replace(upgrade, status=status_of_valid(total, bound))


def _refined(
    upgrade: Upgrade, grid: Grid, table: Table, method: Method, workers: Workers
) -> Upgrade:
    """Work on the gap: by tightening, or for a grouped table, by more groups."""
    assert upgrade.total_cost is not None
    other = best_upgrade(grid, table, upgrade.terms, method, workers)
    is_cheaper = other.total_cost is not None and other.total_cost < upgrade.total_cost
    proven = max(upgrade, other, key=lambda u: -np.inf if u.lower_bound is None else u.lower_bound)
    best = other if is_cheaper else upgrade
    return _with_status(replace(best, lower_bound=proven.lower_bound, bound_by=proven.bound_by), 0)

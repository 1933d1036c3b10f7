"""The cheapest dispatch that survives every outage that some dispatch can survive.

Each round screens every outage at the dispatch so far, and adds the worst of those that fail to one
coupled program. That program leaves outages out, so its bound holds for them all.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hybridopf.grid.model import Grid
from hybridopf.grid.outages.listing import list_outages, resolved
from hybridopf.grid.outages.names import Selection
from hybridopf.grid.outages.states import Outage, Rules, in_operation, leaves_an_island_on_links
from hybridopf.opf.effort import Depth, Method
from hybridopf.opf.gap import Status
from hybridopf.opf.model.build import Model
from hybridopf.opf.points.audit import audit
from hybridopf.opf.points.repair import examine
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import Tried, conclude, solve, solve_model
from hybridopf.solvers.program import Outcome
from hybridopf.stopwatch import timed
from hybridopf.studies.security.coupled import Secured, state_after
from hybridopf.studies.security.outages import GRID_FORMING
from hybridopf.studies.security.screening import Dispatch, Screen

_BUSES_A_ROUND = 1500  # that a round adds to the coupled program
_FEWEST_A_ROUND = 3
_WHOLE_BOUND_BUSES = 6000  # up to here, the bound is that of every outage together
_BOUND_SHARE = 0.15  # of the time, kept for the bound


@dataclass(frozen=True, eq=False)
class Security:
    solution: Solution  # of the base state
    plain: Solution  # without regard to outages
    covered: Sequence[Outage] = ()  # each has an audited point
    binding: Sequence[Outage] = ()
    unsurvivable: Sequence[Outage] = ()  # proven, for any dispatch
    undecided: Sequence[Outage] = ()
    conflicting: Sequence[Outage] = ()
    radial: Sequence[Outage] = ()
    is_cut_short: bool = False  # the time ran out while outages were still undecided

    @property
    def premium(self) -> float | None:
        secure, plain = self.solution.objective, self.plain.objective
        return None if secure is None or plain is None else max(secure - plain, 0)


@dataclass(frozen=True, eq=False)
class _Found:
    """A dispatch, with the coupled solve that it came from."""

    dispatch: Dispatch
    secured: Secured | None = None
    model: Model | None = None
    whole: Solution | None = None

    @property
    def coupled(self) -> list[Outage]:
        return list(self.secured.outages) if self.secured else []


def solve_secure(
    grid: Grid, selection: Selection, rules: Rules, method: Method, started: float
) -> Security:
    outages = list_outages(grid, resolved(grid, selection))
    return secure_against(grid, outages, rules, method, started)


def secure_against(
    grid: Grid, outages: Sequence[Outage], rules: Rules, method: Method, started: float
) -> Security:
    """The plain optimum always finishes. What the time leaves unchecked is undecided."""
    plain = solve(in_operation(grid), method.unasked())
    if plain.status is Status.BOUND_ONLY and method.is_asked:
        plain = solve(in_operation(grid), method, started=started)
    radial = [outage for outage in outages if outage.is_radial]
    if not plain.status.is_valid or plain.point is None:
        return Security(plain, plain, radial=radial)
    deadline = started + (1 - _BOUND_SHARE) * (method.time_limit or math.inf)
    wanted = [outage for outage in outages if not outage.is_radial]
    search = _Search(plain.grid, wanted, rules, method, deadline)
    found, covered = search.run(_Found(Dispatch(plain.grid, plain.point)))
    left = [each for each in wanted if each not in {*covered, *search.unsurvivable}]
    is_cut_short = bool(left) and time.monotonic() > deadline
    if search.conflicting:
        proof = Solution(plain.grid, Status.INFEASIBLE, plain.relaxation, plain.loops)
        return Security(proof, plain, (), (), search.unsurvivable, (), search.conflicting, radial)
    solution, binding = _concluded(found, covered, plain, rules, method, started)
    states = (state_after(plain.grid, outage, rules) for outage in covered)
    if any(map(leaves_an_island_on_links, states)):
        solution = solution.with_notes(GRID_FORMING)
    if left and solution.status is Status.OPTIMAL:
        solution = replace(solution, status=Status.FEASIBLE)  # of a smaller problem than was asked
    uncovered = (search.unsurvivable, left, (), radial)
    return Security(solution, plain, covered, binding, *uncovered, is_cut_short)


@dataclass(eq=False)
class _Search:
    base: Grid
    wanted: list[Outage]
    rules: Rules
    method: Method
    deadline: float
    unsurvivable: list[Outage] = field(default_factory=list)
    given_up: list[Outage] = field(default_factory=list)
    conflicting: list[Outage] = field(default_factory=list)
    possible: set[Outage] = field(default_factory=set)  # a state has a point, or may have one

    def run(self, found: _Found) -> tuple[_Found, list[Outage]]:
        """The dispatch that covers the most, and what it covers."""
        best: tuple[_Found, list[Outage]] = found, []
        while True:
            covered, failing = self._screen(found)
            if len(covered) >= len(best[1]):
                best = found, covered
            before = len(self.unsurvivable) + len(self.given_up)
            new = self._worth_adding(failing)
            better = self._added(found, new) if new else found
            has_moved = better is not found or len(self.unsurvivable) + len(self.given_up) > before
            if not new or not has_moved or self.conflicting or self._is_late():
                return best
            found = better

    def _is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def _screen(self, found: _Found) -> tuple[list[Outage], list[Outage]]:
        """The outages with an audited point, and those without, the worst first."""
        screen, known = Screen(found.dispatch, self.rules), set(found.coupled)
        covered, failing, proven = [], [], set(self.unsurvivable)
        for count, outage in enumerate(self.wanted):
            if outage in known:
                covered.append(outage)
            elif outage not in proven and not self._is_late():
                with timed(f"outage {count + 1:,} of {len(self.wanted):,}"):
                    result = screen(outage)
                if result.point is not None:
                    covered.append(outage)
                elif outage not in self.given_up:
                    failing.append((result.violation, outage))
        return covered, [outage for _, outage in sorted(failing, key=lambda pair: -pair[0])]

    def _worth_adding(self, failing: list[Outage]) -> list[Outage]:
        """The first few whose own state can have a point, with the units free to go anywhere."""
        most, new = max(_BUSES_A_ROUND // len(self.base.buses), _FEWEST_A_ROUND), list[Outage]()
        for outage in failing:
            if len(new) >= most or self._is_late():
                break
            if outage not in self.possible:
                state = state_after(self.base, outage, self.rules, for_proof=True)
                with timed(f"any dispatch for {outage.where}"):
                    alone = solve(state, self._quick())
                if not alone.status.is_valid:
                    is_proven = alone.status is Status.INFEASIBLE
                    (self.unsurvivable if is_proven else self.given_up).append(outage)
                    continue
                self.possible.add(outage)
            new.append(outage)
        return new

    def _added(self, found: _Found, new: list[Outage]) -> _Found:
        """The dispatch with as many of the new outages as can be had, by halving."""
        together = [*found.coupled, *new]
        better, is_infeasible = self._solve(together)
        if better is not None or self._is_late():
            return better or found
        if len(new) > 1:
            found = self._added(found, new[: len(new) // 2])
            return found if self.conflicting else self._added(found, new[len(new) // 2 :])
        alone, is_hopeless = self._solve(new) if found.coupled else (None, is_infeasible)
        if is_hopeless:
            self.unsurvivable += new
        elif is_infeasible and alone is not None:
            self.conflicting = self._smallest_conflict(together)
        else:
            self.given_up += new
        return found

    def _solve(self, outages: list[Outage]) -> tuple[_Found | None, bool]:
        """A dispatch with an audited point for each, or else whether it is proven that none is."""
        secured = Secured.of(self.base, outages, self.rules)
        with timed(f"the dispatch for {len(outages):,} outages"):
            whole = solve_model(model := secured.model(), self._quick())
        if not whole.status.is_valid or whole.point is None:
            return None, whole.status is Status.INFEASIBLE and self._is_proof(secured)
        dispatch = Dispatch(self.base, whole.point.take(secured.states.rows(0)))
        return _Found(dispatch, secured, model, whole), False

    def _is_proof(self, infeasible: Secured) -> bool:
        """Whether there is no point either if idle parts go dark, and idle units are spared."""
        loose = Secured.of(self.base, infeasible.outages, self.rules, for_proof=True)
        if loose.has_limits_of(infeasible):
            return True
        return solve_model(loose.model(), self._quick()).status is Status.INFEASIBLE

    def _smallest_conflict(self, outages: list[Outage]) -> list[Outage]:
        """Leave out each outage without which the rest still have no dispatch."""
        for outage in outages[:-1]:
            rest = [each for each in outages if each != outage]
            if not self._is_late() and self._solve(rest)[1]:
                outages = rest
        return outages

    def _quick(self) -> Method:
        left = max(self.deadline - time.monotonic(), 1e-3)
        return self.method.at(Depth.VERDICT, left)


def _concluded(
    found: _Found,
    covered: list[Outage],
    plain: Solution,
    rules: Rules,
    method: Method,
    started: float,
) -> tuple[Solution, list[Outage]]:
    """The base state's solution with its bound, and the outages that bind."""
    secured, model, whole = found.secured, found.model, found.whole
    if secured is None or model is None or whole is None:
        if method.is_asked and plain.status is not Status.OPTIMAL:
            plain = plain.with_bounds(_bounds_of(solve(plain.grid, method, started=started)))
        return plain, []
    assert whole.iterate is not None and whole.prices is not None
    grid, point = found.dispatch.grid, found.dispatch.point
    verdict = audit(grid, point)
    solution = replace(
        plain,
        grid=grid,
        status=Status.FEASIBLE,
        objective=verdict.objective,
        lower_bound=None,
        point=point,
        iterate=None,
        audit=verdict,
        prices=secured.prices(whole.prices),
        found_by=whole.found_by,
        bound_slack=whole.bound_slack,
        notes=whole.notes,
    )
    solution = solution.with_bounds(_bounds_of(plain))
    unasked = method.unasked()
    is_small = len(grid.buses) * len(covered) <= _WHOLE_BOUND_BUSES
    if solution.status is not Status.OPTIMAL and is_small and len(found.coupled) < len(covered):
        with timed("the bound"):
            answer = relax(Secured.of(grid, covered, rules, for_proof=True).model(), unasked).answer
        is_refuted = answer.outcome is Outcome.INFEASIBLE
        solution = solution.with_bounds([("cones", np.inf if is_refuted else answer.bound)])
    if solution.status is not Status.OPTIMAL:
        with timed("the bound"):
            loose = Secured.of(grid, found.coupled, rules, for_proof=True)
            pure, tried = loose.model(), None
            if loose.has_limits_of(secured):
                tried = Tried(examine(pure, whole.iterate, "newton", True))
            proven = conclude(relax(pure, unasked), method, started, tried)
        solution = solution.with_bounds(_bounds_of(proven))
    return solution, secured.binding(model, whole.iterate)


def _bounds_of(solution: Solution) -> list[tuple[str, float]]:
    bound = solution.lower_bound
    return [] if bound is None else [(solution.bound_by or "cones", bound)]

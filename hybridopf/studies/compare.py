"""The paper's comparison: the hybrid grid against three ways to run the AC grid."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from hybridopf.errors import InputError
from hybridopf.grid.conversion import original_ac_grid
from hybridopf.grid.model import Grid
from hybridopf.opf.effort import Method
from hybridopf.opf.gap import Status
from hybridopf.opf.measures.unbounded import unbounded_remark
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import check_solvable
from hybridopf.studies.ac_grid import notes_of_both, solve_tightly
from hybridopf.studies.dc_method import dc_opf_then_power_flow
from hybridopf.studies.switching import Switching, switch
from hybridopf.studies.workers.workers import STOPS, Workers

METHODS = ("dc_opf_ac_pf", "ac_opf", "ac_ots", "hybrid")
DEFAULT_SECONDS = 55.0


@dataclass(frozen=True, eq=False)
class MethodResult:
    name: str
    solution: Solution
    note: str | None = None  # why it has no result
    switching: Switching | None = None

    @property
    def cost(self) -> float | None:
        """The cost of its point, which for the DC method may break limits."""
        solution = self.solution
        is_flow = solution.status is Status.VIOLATES_LIMITS
        return solution.audit.cost if is_flow and solution.audit else solution.cost


@dataclass(frozen=True, eq=False)
class Comparison:
    ac: Grid
    hybrid: Grid
    results: dict[str, MethodResult]
    ended: str = "complete"  # or time_limit, or the name of a stop

    @property
    def baseline(self) -> MethodResult | None:
        """The first AC method with a cost, from which reductions are counted."""
        return next((self.results[name] for name in METHODS[:3] if self.results[name].cost), None)

    @property
    def notes(self) -> tuple[str, ...]:
        of_ac = (note for name in METHODS[:3] for note in self.results[name].solution.notes)
        return notes_of_both(self.results["hybrid"].solution.notes, of_ac)

    def certain_saving(self, against: str) -> float | None:
        """A method's lower bound less the hybrid grid's objective, in $/h."""
        bound, hybrid = self.results[against].solution.lower_bound, self.results["hybrid"].solution
        return None if bound is None or hybrid.objective is None else bound - hybrid.objective


def _explained(result: MethodResult) -> MethodResult:
    traders = result.solution.unlimited
    return replace(result, note=unbounded_remark(traders)) if traders else result


def compare(
    hybrid: Grid, method: Method, workers: Workers, skip: Collection[str] = ()
) -> Comparison:
    """Run each method. One that fails gets its status, and a stop keeps those that finished."""
    if unknown := set(skip) - set(METHODS):
        raise InputError(f"there is no method {min(unknown)!r}. Use: {', '.join(METHODS)}.")
    method.check_fits(hybrid)
    deadline = time.monotonic() + (method.time_limit or DEFAULT_SECONDS)
    ac = original_ac_grid(hybrid).with_settings(lower_bounds=True)
    results: dict[str, MethodResult] = {}

    def run(name: str, grid: Grid, compute: Callable[[], MethodResult]) -> None:
        blank = Solution(grid.energised(), Status.SKIPPED)
        workers.progress(name, len(results), len(METHODS))
        try:
            check_solvable(blank.grid)
            results[name] = MethodResult(name, blank) if name in skip else _explained(compute())
        except InputError as error:
            results[name] = MethodResult(name, replace(blank, status=Status.FAILED), str(error))

    def switching() -> MethodResult:
        whole = results["ac_opf"].solution
        if whole.status is Status.SKIPPED:
            whole = solve_tightly(ac, untimed)
        found = switch(ac, whole, workers, deadline)
        return MethodResult("ac_ots", found.solution, switching=found)

    # The time limit is the switching search's; the other methods run to their end.
    untimed = replace(method, time_limit=None)
    try:
        run("hybrid", hybrid, lambda: MethodResult("hybrid", solve_tightly(hybrid, untimed)))
        run("dc_opf_ac_pf", ac, lambda: MethodResult("dc_opf_ac_pf", *dc_opf_then_power_flow(ac)))
        run("ac_opf", ac, lambda: MethodResult("ac_opf", solve_tightly(ac, untimed)))
        run("ac_ots", ac, switching)
        search = results["ac_ots"].switching
        ended = search.ended if search else "complete"
    except STOPS as stop:
        if set(results) <= set(skip):  # nothing has finished
            raise
        ended, blank = workers.stopped_by(stop), Solution(ac.energised(), Status.SKIPPED)
        for name in set(METHODS) - set(results):
            note = None if name in skip else "the run stopped before this method finished"
            results[name] = MethodResult(name, blank, note)
    return Comparison(ac, hybrid, {name: results[name] for name in METHODS}, ended)

"""Judging choices of corridors to convert, over one or more scenarios."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.grid.conversion import convert
from hybridopf.grid.demand import Scenario
from hybridopf.grid.trees import Chords
from hybridopf.opf.effort import Method
from hybridopf.opf.gap import Status, relative_gap, status_of_valid
from hybridopf.opf.measures.unbounded import unbounded_remark
from hybridopf.opf.model.carrying import Carried
from hybridopf.opf.relaxation import relax
from hybridopf.opf.solution import Solution
from hybridopf.opf.solve import conclude, prepare_model
from hybridopf.solvers.kkt import sharing_patterns
from hybridopf.studies.ac_grid import notes_of_both
from hybridopf.studies.planning.choosing import CorridorChooser
from hybridopf.studies.search import Judged
from hybridopf.studies.sweep import scenario_notes, under


@dataclass(frozen=True, eq=False)
class Option(Judged):
    """Costs are means over the scenarios, by their weights."""

    noise = 1e-7
    chords: Chords
    status: Status
    cost: float | None = None
    objective: float | None = None
    lower_bound: float | None = None
    failures: tuple[str, ...] = ()  # the scenarios without a valid point
    # For each corridor, a guess in $/h at what it costs as DC more than as AC.
    dc_penalty: Floats | None = None
    notes: tuple[str, ...] = ()
    unlimited: tuple[str, ...] = ()  # if a scenario is unbounded, the units and links at fault
    relaxed: tuple[Carried, ...] = ()  # for each scenario, a start for the option's neighbours

    @property
    def merit(self) -> tuple[int, float]:
        return len(self.failures), math.inf if self.objective is None else self.objective

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.lower_bound is None:
            return None
        return relative_gap(self.objective, self.lower_bound)


@dataclass(frozen=True, eq=False)
class Judge(CorridorChooser):
    """Everything that a worker needs to judge an option."""

    method: Method
    scenarios: Sequence[Scenario] = field(default_factory=lambda: [Scenario()])

    @sharing_patterns()
    def __call__(
        self, chords: Chords, to_beat: float = math.inf, near: Sequence[Carried] = ()
    ) -> Option:
        """Solve it. One whose bound cannot beat `to_beat` is not worth a repair."""
        model = prepare_model(convert(self.grid, self.names(chords)))
        weights = np.array([scenario.weight for scenario in self.scenarios])
        weights, names = weights / weights.sum(), tuple(each.name for each in self.scenarios)
        relaxations = [relax(under(model, each), self.method, near=near) for each in self.scenarios]
        bounds = np.array([relaxation.answer.bound for relaxation in relaxations])
        bound = float(weights @ bounds) if np.isfinite(bounds).all() else None
        if bound is not None and bound >= to_beat:
            return Option(chords, Status.BOUND_ONLY, lower_bound=bound, failures=names)

        solutions = [conclude(relaxation, self.method) for relaxation in relaxations]
        valid = [(w, s) for w, s in zip(weights, solutions, strict=True) if s.status.is_valid]
        guesses = [w * self._dc_penalty(solution) for w, solution in valid]
        penalty = np.sum(guesses, axis=0) if guesses else None
        if failed := {s.status for s in solutions if not s.status.is_valid}:
            worst = next(s for s in (Status.INFEASIBLE, Status.FAILED, *failed) if s in failed)
            failures = tuple(n for n, s in zip(names, solutions, strict=True) if s.status in failed)
            traders = tuple(dict.fromkeys(name for s in solutions for name in s.unlimited))
            notes: tuple[str, ...] = (unbounded_remark(traders),) if traders else ()
            return Option(chords, worst, None, None, bound, failures, penalty, notes, traders)

        def mean(name: str) -> float:
            return float(sum(w * getattr(s, name) for w, s in valid))

        bound = None if any(s.lower_bound is None for s in solutions) else mean("lower_bound")
        status = status_of_valid(mean("objective"), bound)
        notes = tuple(dict.fromkeys(note for s in solutions for note in scenario_notes(model, s)))
        option = Option(chords, status, mean("cost"), mean("objective"), bound, (), penalty, notes)
        starts = (start for each in relaxations for start in each.as_starts(self.method))
        return replace(option, relaxed=tuple(starts))

    def _dc_penalty(self, solution: Solution) -> Floats:
        """What each corridor's present flow would lose as DC rather than AC, at present prices.

        Against that stand the reactive power that its converters could give, and any difference
        in price between its ends that losses do not explain.
        """
        assert solution.audit and solution.point and solution.prices
        ac, solved, settings = self.live.ac, solution.grid, self.grid.settings
        power = np.zeros(len(ac), complex)
        power[np.searchsorted(ac.row, solved.ac.row)] = solution.audit.power_from
        is_new = np.isin(solved.dc.ac_row, ac.row)
        circuits = np.searchsorted(ac.row, solved.dc.ac_row[is_new])
        np.add.at(power, circuits, solution.point.dc_flow[is_new])

        nodal = np.zeros(len(self.live.buses), complex)  # a part that is switched off has no price
        nodal[np.searchsorted(self.live.buses.row, solved.buses.row)] = solution.prices.nodal
        ends = nodal[[ac.from_bus, ac.to_bus]]
        price, loss_factor = abs(ends.real).mean(axis=0), settings.loss_percent / 100
        losses = price * (loss_factor * abs(power.real) - ac.z.real * abs(power) ** 2)
        support = np.minimum(np.minimum(ac.rating, 1e3) * settings.q_percent / 100, 0.1)
        reactive = abs(ends.imag).sum(axis=0) * support
        congestion = np.maximum(abs(ends[0].real - ends[1].real) - loss_factor * price, 0)
        return self.corridors.total(losses - reactive - 0.1 * congestion * abs(power.real))


@dataclass(eq=False)
class Plan:
    """What a search has found. It is whole at any moment, so that Ctrl-C can return it."""

    judge: Judge
    spanning_trees: int | None
    digits: float  # log₁₀ of that count
    search: str = "exchange"  # or exhaustive, or staged
    allowed_trees: int | None = None  # those that respect the pins and transformers
    ended: str = "complete"
    judged: int = 0
    ac: Option | None = None
    found: tuple[Option, ...] = ()  # in the order found, from the one that the search starts at

    @property
    def options(self) -> list[Option]:
        return sorted(self.found, key=lambda option: option.merit)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should hear about the solves of the best option and the AC grid."""
        of_best = self.options[0].notes if self.found else ()
        return notes_of_both(of_best, self.ac.notes if self.ac else ())

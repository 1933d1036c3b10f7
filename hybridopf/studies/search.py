"""What every search over corridors shares. Each gives only its moves, and how they are judged."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar, Self, TypeVar

from hybridopf.grid.topology import Forest
from hybridopf.studies.workers.workers import STOPS, Item, Workers

BATCH = 8  # choices judged before one is taken; fixed, so that --jobs changes no path


class Judged:
    """A choice with its cost."""

    noise: ClassVar[float]  # a smaller relative gain may be the solver's

    @property
    def merit(self) -> tuple[int, float]:
        """Lower is better: the scenarios that it fails, then its objective or infinity."""
        raise NotImplementedError

    def beats(self, other: Self) -> bool:
        failures, objective = other.merit
        margin = self.noise * abs(objective) if math.isfinite(objective) else 0
        return self.merit < (failures, objective - margin)

    def or_better(self, others: Iterable[Self]) -> Self:
        best = min(others, key=lambda other: other.merit, default=self)
        return best if best.beats(self) else self


Found = TypeVar("Found", bound=Judged)


@dataclass
class Search:
    """The deadline or a stop, such as Ctrl-C, raises nothing: each method returns what it has."""

    workers: Workers
    deadline: float
    task: str = "options solved"
    total: int | None = None  # of choices, if that is known
    judged: int = 0
    ended: str = "complete"  # or time_limit, or the name of a stop

    @property
    def is_stopped(self) -> bool:
        return self.ended not in ("complete", "time_limit")

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        try:
            yield
        except STOPS as stop:
            self.ended = self.workers.stopped_by(stop)

    def judge_all(self, judge: Callable[[Item], Found], choices: Sequence[Item]) -> list[Found]:
        found: list[Found] = []
        if self.is_stopped:
            return found
        with self.stoppable():
            for each in self.workers.map(judge, choices, self.deadline):
                found.append(each)
                self.judged += 1
                self.workers.progress(self.task, self.judged, self.total)
            if len(found) < len(choices):
                self.ended = "time_limit"
        return found

    def climb(self, here: Found, neighbours: Callable[[Found], Iterator[list[Found]]]) -> Found:
        """Move to the best of the first batch of neighbours that gains, until no batch does."""
        with self.stoppable():
            around = neighbours(here)
            while self.ended == "complete" and (batch := next(around, None)) is not None:
                if (best := here.or_better(batch)) is not here:
                    here, around = best, neighbours(best)
        return here


def batches(moves: list[Item]) -> list[list[Item]]:
    return [moves[k : k + BATCH] for k in range(0, len(moves), BATCH)]


def on_loops(forest: Forest, without: Collection[int] = ()) -> list[int]:
    """The corridors whose loss splits no island, once the chords in `without` are gone."""
    chords = [chord for chord in forest.chords.tolist() if chord not in without]
    closed = (k for chord in chords for k in forest.loop_corridors(chord).tolist())
    return sorted({*chords, *closed})

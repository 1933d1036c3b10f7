"""How much work to spend on the gap."""

import itertools
import math
import time
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from hybridopf.opf.solution import relative_gap
from hybridopf.stopwatch import timed

SMALL_GRID = 1000  # buses; a round of work on the gap takes about a second there


@dataclass(frozen=True)
class Effort:
    gap: float
    deadline: float = math.inf
    most_rounds: int | None = None  # None: the user asked for the work, which goes on to the end

    @property
    def is_asked(self) -> bool:
        return self.most_rounds is None

    def enough(self, value: float) -> float:
        """A bound that meets the gap with room to spare, since the last steps are cheap."""
        return value - self.gap / 10 * abs(value)

    def rounds(self) -> Iterable[int]:
        return itertools.count() if self.most_rounds is None else range(self.most_rounds)

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def is_late(self) -> bool:
        return self.seconds_left() <= 0

    def is_over(self, value: float, bound: float) -> bool:
        return relative_gap(value, bound) <= self.gap or self.is_late()

    def stage(self, name: str, value: float, bound: float) -> AbstractContextManager[None]:
        """A stage whose name shows the gap as it falls."""
        return timed(f"gap {relative_gap(value, bound):.4%}, {name}")

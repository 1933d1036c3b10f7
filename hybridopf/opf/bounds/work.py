"""The state of one solve, which its stages improve in turn."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hybridopf.opf.bounds.evidence import Evidence
from hybridopf.opf.bounds.multipliers import MultiplierProof
from hybridopf.opf.effort import Effort
from hybridopf.opf.gap import relative_gap
from hybridopf.opf.model.build import Model
from hybridopf.opf.model.voltages import Network
from hybridopf.opf.points.repair import Candidate
from hybridopf.solvers.lagrangian import Multipliers
from hybridopf.solvers.program import Iterate
from hybridopf.stopwatch import timed


@dataclass(eq=False)
class Work:
    effort: Effort
    start: Iterate  # the relaxation's point
    bounds: list[tuple[str, float]]  # in the order found, by the name of their proofs
    best: Candidate | None = None
    evidence: tuple[float, Evidence | None] = (-np.inf, None)  # the best that needs no branching

    @cached_property
    def proof(self) -> MultiplierProof:
        return MultiplierProof(Network.of(self.model))

    @property
    def model(self) -> Model:
        return self.effort.model

    @property
    def point(self) -> Candidate:
        """For the stages that come after one is found."""
        assert self.best is not None
        return self.best

    @property
    def bound(self) -> float:
        return max(bound for _, bound in self.bounds)

    @property
    def is_over(self) -> bool:
        return self.effort.is_over(self.point.value, self.bound)

    def prove(self, name: str, bound: float, given: Multipliers | None, **how: Any) -> None:
        """Take a bound, and the multipliers that show it. `how` is the rest of their `Evidence`."""
        self.bounds.append((name, bound))
        if given is not None and self.evidence[0] < bound < np.inf:
            self.evidence = bound, Evidence(given, **how)

    def stage(self, name: str) -> AbstractContextManager[None]:
        """Its name shows the gap as it falls."""
        if self.best is not None and self.bound > -np.inf:
            name = f"gap {relative_gap(self.best.value, self.bound):.4%}, {name}"
        return timed(name, lambda: (self.best.value if self.best else None, self.bound))

"""A problem as states and ties.

A state is the grid under one scenario or outage. The states are laid side by side as the islands of
one grid, so that every solver, the audit and every bound take them as they take any grid. A tie is
a part that reaches over several of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid.model import Grid
from hybridopf.grid.table import Table

if TYPE_CHECKING:
    from hybridopf.opf.model.parts.part import Part


@dataclass(frozen=True, eq=False)
class States:
    grid: Grid  # all of them
    weights: Floats  # of each state's objective
    starts: dict[str, Ints]  # for each table, where each state's rows start and the last ones end
    ties: tuple["Part", ...] = ()

    @staticmethod
    def of(states: Sequence[Grid], weights: Any = 1.0, ties: Sequence["Part"] = ()) -> "States":
        """From energised grids with the same kinds of table. The settings are the first's."""
        names = states[0].tables
        starts = {t: np.cumsum([0, *(len(state.tables[t]) for state in states)]) for t in names}
        grid = states[0]
        if len(states) > 1:
            moved = [
                state.renumbered(first + np.arange(len(state.buses))).tables
                for state, first in zip(states, starts["buses"], strict=False)
            ]
            joined = {t: reduce(Table.append, (each[t] for each in moved)) for t in names}
            grid = grid.with_tables(joined)
        return States(grid, np.broadcast_to(weights, len(states)).astype(float), starts, (*ties,))

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def largest(self) -> int:
        """The number of buses of the largest state."""
        return int(np.diff(self.starts["buses"]).max())

    def tied_by(self, *ties: "Part") -> "States":
        return replace(self, ties=(*self.ties, *ties))

    def rows(self, state: int) -> dict[str, slice]:
        """Of each table, as `OperatingPoint.take` wants them."""
        return {table: slice(*starts[state : state + 2]) for table, starts in self.starts.items()}

    def state_of(self, table: str) -> Ints:
        """For each row of a table, the state that it belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts[table]))


def as_states(problem: Grid | States) -> States:
    return problem if isinstance(problem, States) else States.of([problem])

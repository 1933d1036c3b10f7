"""Several states of one grid in one program, tied by a few variables or rows.

The copies are laid side by side as the islands of one grid, so that every solver, the audit and
every bound take them as they take any grid. A `Coupling` adds what ties them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from hybridopf.arrays import Floats, Ints
from hybridopf.grid.model import BUS_COLUMNS, Grid

_TABLES = ("buses", *BUS_COLUMNS)


@dataclass(frozen=True, eq=False)
class Copies:
    grid: Grid  # all of them
    weights: Floats  # of each copy's objective
    starts: dict[str, Ints]  # for each table, where each copy's rows start and the last ones end

    @staticmethod
    def of(states: Sequence[Grid], weights: Floats) -> "Copies":
        """From energised grids. The settings are those of the first."""
        starts = {t: np.cumsum([0, *(len(getattr(s, t)) for s in states)]) for t in _TABLES}
        moved = [
            _moved(state, first) for state, first in zip(states, starts["buses"], strict=False)
        ]
        tables = {t: reduce(_appended, (getattr(state, t) for state in moved)) for t in _TABLES}
        return Copies(replace(states[0], **tables), np.asarray(weights, float), starts)

    def __len__(self) -> int:
        return len(self.weights)

    def rows(self, table: str, copy: int) -> slice:
        return slice(*self.starts[table][copy : copy + 2])

    def copy_of(self, table: str) -> Ints:
        """For each row of a table, the copy that it belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts[table]))


def _moved(state: Grid, first_bus: int) -> Grid:
    tables: dict[str, Any] = {}
    for name, ends in BUS_COLUMNS.items():
        table = getattr(state, name)
        tables[name] = replace(table, **{end: getattr(table, end) + first_bus for end in ends})
    return replace(state, **tables)


def _appended(table: Any, more: Any) -> Any:
    return table.append(more)

"""A table as a frozen dataclass of equally long NumPy columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from hybridopf.arrays import Bools, Ints, Texts


def column(default: Any) -> Any:
    """Declare a column. `Table.of` fills it with `default`, whose type is the column's."""
    return field(metadata={"default": default})


class Role(IntEnum):
    """Why a row is in its table."""

    OWN = 0  # the case has it there
    DC = 1  # it stands for a bus, line or generator of a DC grid
    STATION = 2  # it is the converter of a station, or one of its inner buses and branches


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """The columns that every table has."""

    row: Ints = column(0)  # 1-based place in the file's table; it survives `take`
    name: Texts = column("")
    in_service: Bools = column(True)
    role: Ints = column(0)
    origin: Ints = column(0)  # with a role: its row in its own table, or a DC bus's number
    title: Texts = column("")  # with a role: what messages call it
    # Columns that the model does not use, kept so that a writer can give them back.
    extra: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    bus_columns: ClassVar[tuple[str, ...]] = ()  # those that hold places in the table of buses
    cost_columns: ClassVar[tuple[str, ...]] = ()  # those that hold prices or `Costs`

    @classmethod
    def of(cls, size: int, /, **given: Any) -> Self:
        """Build a table of `size` rows. Scalars are repeated; a missing column gets its default."""
        given.setdefault("row", np.arange(1, size + 1))
        for spec in fields(cls):
            if "default" not in spec.metadata:
                continue
            default = spec.metadata["default"]
            if callable(default):
                given.setdefault(spec.name, default(size))
                continue
            dtype = object if isinstance(default, str) else type(default)
            values = np.asarray(given.get(spec.name, default), dtype)
            given[spec.name] = np.broadcast_to(values, size).copy()
        return cls(**given)

    def __len__(self) -> int:
        return len(self.row)

    @property
    def is_own(self) -> Bools:
        """The rows that the case has in this table, and that stand for no part of a DC grid."""
        return self.role == Role.OWN

    def take(self, rows: Ints | Bools) -> Self:
        """The table of the chosen rows."""
        columns = {name: values[rows] for name, values in self._columns().items()}
        extra = {name: values[rows] for name, values in self.extra.items()}
        return replace(self, **columns, extra=extra)

    def append(self, other: Self) -> Self:
        """This table with `other` below it. An extra column that one lacks is blank there."""
        own = self._columns()
        columns = {name: appended(own[name], getattr(other, name)) for name in own}
        extra = {
            name: np.concatenate([t.extra.get(name, _blank(like, len(t))) for t in (self, other)])
            for name, like in {**self.extra, **other.extra}.items()
        }
        return replace(self, **columns, extra=extra)

    def _columns(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.metadata}


def appended(top: Any, bottom: Any) -> Any:
    """Two columns as one, be they arrays or `Costs`."""
    return np.concatenate([top, bottom]) if isinstance(top, np.ndarray) else top.append(bottom)


def _blank(like: NDArray[Any], size: int) -> NDArray[Any]:
    return np.full(size, "" if like.dtype == object else 0, like.dtype)

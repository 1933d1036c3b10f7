"""An operating point: the voltages, and each part's named arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

from numpy.typing import NDArray

from hybridopf.arrays import Bools, Complexes

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Named(Generic[Value]):
    """Values whose names are attributes, so that a new part's need no new field."""

    values: Mapping[str, Value]

    def __getattr__(self, name: str) -> Value:
        try:
            return self.__dict__["values"][name]
        except KeyError:
            raise AttributeError(name) from None


@dataclass(frozen=True, eq=False)
class OperatingPoint(Named[NDArray[Any]]):
    tables: Mapping[str, str | None]  # for each array, the table whose rows it follows, if any

    @property
    def generation(self) -> Complexes:
        return self.p + 1j * self.q

    @property
    def absorbed(self) -> Complexes:
        return self.absorbed_p + 1j * self.absorbed_q

    @property
    def station_power(self) -> Complexes:
        return self.station_p + 1j * self.station_q

    def updated(self, **arrays: NDArray[Any]) -> Self:
        return replace(self, values={**self.values, **arrays})

    def take(self, rows: Mapping[str, Bools | slice]) -> Self:
        """The point of these rows of some tables, and of all rows of the others."""
        chosen = ((name, table) for name, table in self.tables.items() if table and table in rows)
        return self.updated(**{name: self.values[name][rows[table]] for name, table in chosen})

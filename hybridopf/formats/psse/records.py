"""A section of a PSS/E case as named columns, whether it came as RAW or as RAWX."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridopf.arrays import Bools, Floats, Texts
from hybridopf.errors import InputError
from hybridopf.formats.sheets.columns import shown

OLDEST, NEWEST = 30, 36
_MOST_NAMED = 4


@dataclass(frozen=True)
class Records:
    """Fields go by their names in RAWX. One that is left out is an empty text."""

    size: int = 0
    fields: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    place: Callable[[int], str] = str  # of a record in the file
    unquoted: Callable[[Any], Any] = lambda value: value

    def __len__(self) -> int:
        return self.size

    def numbers(self, name: str, default: Any = None) -> Floats:
        """Without a default, the field is required. NaN as a default marks what is left out."""
        cells = self.fields.get(name, ())
        try:
            values = np.fromiter(map(float, cells), float) if cells else np.full(self.size, np.nan)
            is_plain = not cells or bool(np.isfinite(values).all())
        except (ValueError, TypeError, OverflowError):
            is_plain = False
        if not is_plain:
            values = np.array([self._number(name, k, cell) for k, cell in enumerate(cells)], float)
        if default is None:
            self.refuse(np.isnan(values), f"{name.upper()} is missing. Give it.")
            return values
        return np.where(np.isnan(values), default, values)

    def codes(self, name: str, default: int, allowed: Sequence[int] = (0, 1)) -> Floats:
        """A field with few values. A wrong one is mostly a sign of another version's layout."""
        values = self.numbers(name, default)
        if (is_odd := ~np.isin(values, allowed)).any():
            cause = f"{name.upper()} is {values[is_odd][0]:g}. Give one of "
            cause += f"{', '.join(map(str, allowed))}, and check the version in the first line."
            self.refuse(is_odd, cause)
        return values

    def texts(self, name: str, default: str = "") -> Texts:
        cells = self.fields.get(name) or [""] * self.size
        texts = [str(cell).strip() or default for cell in map(self.unquoted, cells)]
        return np.array(texts, object)

    def take(self, chosen: Sequence[int]) -> "Records":
        fields = {name: [cells[k] for k in chosen] for name, cells in self.fields.items() if cells}
        return Records(len(chosen), fields, lambda k: self.place(chosen[k]), self.unquoted)

    def refuse(self, is_faulty: Bools, cause: str) -> None:
        if is_faulty.any():
            others = f", and {is_faulty.sum() - 1:,} more" if is_faulty.sum() > 1 else ""
            raise InputError(f"{self.place(int(is_faulty.argmax()))}{others}: {cause}")

    def _number(self, name: str, record: int, cell: Any) -> float:
        if (cell := self.unquoted(cell)) == "":
            return math.nan
        try:
            # Fortran writes 1.0D-3.
            value = float(cell.upper().replace("D", "E") if isinstance(cell, str) else cell)
        except (ValueError, TypeError, OverflowError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"{self.place(record)}: {name.upper()} is {shown(cell)}. Give a number, and check "
                "the version in the first line."
            )
        return value


@dataclass(frozen=True)
class PsseCase:
    head: Records  # one record
    sections: Mapping[str, Records]
    zero_impedance: float = 1e-4  # THRSHZ
    notes: Sequence[str] = ()  # on the file's form

    @property
    def is_change(self) -> bool:
        """Whether IC says that the data are to be added to another case."""
        return bool(self.head.numbers("ic", 0)[0])

    def __getitem__(self, name: str) -> Records:
        return self.sections.get(name, Records())


def check_version(version: float) -> int:
    if version not in range(OLDEST, NEWEST + 1):
        raise InputError(
            f"this is a PSS/E case of version {version:g}, and versions {OLDEST} to {NEWEST} are "
            "read. Save it as one of those."
        )
    return int(version)


def grouped(keys: Iterable[Any]) -> defaultdict[Any, list[int]]:
    """The places at which each key stands."""
    groups = defaultdict(list)
    for place, key in enumerate(keys):
        groups[key].append(place)
    return groups


def few(names: Sequence[Any]) -> str:
    """The first few, for a note."""
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(map(str, names[:_MOST_NAMED])) + more

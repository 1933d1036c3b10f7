"""What a command returns: a `Result` for scripts, and behind it an `Outcome` for the terminal."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from hybridopf.grid.model import Grid
from hybridopf.output.page import Page
from hybridopf.output.record import Record, rows
from hybridopf.problem import notes_on

if TYPE_CHECKING:
    import pandas


class Outcome(NamedTuple):
    """All that a command found. Unlike a `Result`, it is not public."""

    grid: Grid  # as it was posed
    found: Any  # the study's own object, such as a `Solution` or a `Plan`
    record: Record
    layout: Callable[..., Page]  # takes the record, and `everything` for long tables in full


@dataclass(frozen=True, repr=False)
class Result:
    """A command's result. Its JSON keys are attributes and items; `print` gives its tables."""

    _record: Record
    _page: Callable[[], Page] = field(compare=False)
    notes: tuple[str, ...]
    _outcome: Outcome | None = field(default=None, compare=False)  # a copy has none

    def to_dict(self) -> dict[str, Any]:
        """The result as `--format json` gives it."""
        return self._record.to_dict()

    def table(self, name: str) -> "pandas.DataFrame":
        """The table of this JSON key, or `summary`."""
        import pandas

        if name == "summary" and name in self._record.fields:  # a sweep has its own
            return pandas.DataFrame([self[name]])
        return pandas.DataFrame(self._record.table(name))

    def __getitem__(self, key: str) -> Any:
        tables = self._record.tables
        return list(rows(tables[key])) if key in tables else self._record.head()[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self.__dir__():
            raise AttributeError(f"the result has no {name!r}")
        return self[name]

    def __dir__(self) -> list[str]:
        return ["notes", "table", "to_dict", *self._record.head(), *self._record.tables]

    def __bool__(self) -> bool:
        """So that `if verify(...)` cannot pass a refuted certificate."""
        return bool(self._record.fields.get("verified", True))

    def __str__(self) -> str:
        return str(self._page())

    def __repr__(self) -> str:
        return f"<Result of {self._record.command} on {self['case']}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy takes the finished text, since a study's objects may hold models and workers."""
        return Result, (self._record, partial(Page, self._page().lines), self.notes)


def result_of(
    grid: Grid,
    found: Any,
    record: Record,
    layout: Callable[..., Page],
    notes: Iterable[str],
    *,
    optimises: bool = True,
) -> Result:
    """A result with the notes on the grid and these, each once."""
    told = tuple(dict.fromkeys((*(notes_on(grid) if optimises else grid.notes), *notes)))
    return Result(record, partial(layout, record), told, Outcome(grid, found, record, layout))


def outcome_of(result: Result) -> Outcome:
    assert result._outcome is not None
    return result._outcome

"""Results to standard output or a file; notes and progress to standard error."""

import shutil
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from hybridopf.api.result import Outcome, Result, outcome_of
from hybridopf.errors import InputError
from hybridopf.formats.files import write_atomically
from hybridopf.grid.model import Grid
from hybridopf.opf.gap import Status
from hybridopf.output.assumed import assumed_note
from hybridopf.output.page import Page
from hybridopf.output.record import Record, csv_text, json_text
from hybridopf.problem import notes_on
from hybridopf.stopwatch import listening, timed

EXIT_CODES = {Status.INFEASIBLE: 3} | dict.fromkeys(
    (Status.BOUND_ONLY, Status.FAILED, Status.NOT_CONVERGED), 4
)

# For a stream that cannot hold the symbols. Each takes one column, so tables stay aligned.
_PLAIN = str.maketrans("κνδσλΨ₁₂─–−…×°", "kvdslY12---.xd")


def chosen_format(given: dict[str, Any]) -> str:
    suffix = (given["output"] or "").lower().rpartition(".")[2]
    return given["format_"] or (suffix if suffix in ("json", "csv") else "table")


def announced(result: Result) -> Outcome:
    """Print a result's notes, and return what lies behind it."""
    for text in result.notes:
        note(text)
    return outcome_of(result)


def deliver_outcome(given: dict[str, Any], outcome: Outcome, csv_table: str) -> None:
    """As `deliver`, with the command's usual page."""
    page = partial(outcome.layout, outcome.record, everything=given["everything"])
    deliver(given, outcome.record, page, csv_table)


def deliver(
    given: dict[str, Any], record: Record, page: Callable[[], Page], csv_table: str
) -> None:
    """Write the result as the options ask."""
    with timed("output"):
        format_, table, path = chosen_format(given), given["table"], given["output"]
        if format_ == "json":
            result: str | Page = json_text(record)
        elif format_ == "csv":
            result = csv_text(record.table(table or csv_table))
            if table != "assumed":
                note(assumed_note(record.tables["assumed"]))
        elif table:
            result = Page()
            result.plain_table(record.table(table), as_facts=table == "summary")
        else:
            result = page()
        if path not in (None, "-"):
            write_atomically(path, str(result).encode())
        elif isinstance(result, Page) and sys.stdout.isatty():
            _print_in_colour(result)
        else:
            write(str(result), is_data=format_ != "table")


def write_each(*writes: Callable[[], None]) -> None:
    """Try every output of a run, so that one that fails costs no other."""
    errors: list[Exception] = []
    for each in writes:
        try:
            each()
        except (InputError, BrokenPipeError) as error:
            errors.append(error)
    if messages := [str(error) for error in errors if isinstance(error, InputError)]:
        raise InputError(" Also, ".join(messages))
    if errors:
        raise errors[0]


def write(text: str, is_data: bool = False) -> None:
    """To standard output. Data is always UTF-8; text is whatever the stream can hold."""
    data = text.encode() if is_data else _encodable(text).encode(sys.stdout.encoding)
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding
    if encoding.lower().startswith("utf"):
        return text.encode(errors="replace").decode()
    return text.replace("±", "+/-").translate(_PLAIN).encode(encoding, "replace").decode(encoding)


def _print_in_colour(page: Page) -> None:
    from rich.console import Console
    from rich.text import Text

    console = Console(soft_wrap=True)
    for text, style in page.lines:
        if style:
            console.print(Text(_encodable(text), style))
        else:
            print(_encodable(text))


def note(text: str) -> None:
    page = Page()
    page.say(text, indent="      ", first="Note: ")
    sys.stderr.write(str(page))


def tell_notes(grid: Grid, *more: str) -> None:
    for text in dict.fromkeys((*notes_on(grid), *more)):
        note(text)


class ProgressLine:
    """One line on a terminal that says what is being worked on."""

    def __init__(self) -> None:
        self._start, self._shown = time.monotonic(), 0.0
        self._stages: list[str] = []
        self._counts = False

    def stage(self, name: str, seconds: float | None) -> None:
        self._stages = [*self._stages, name] if seconds is None else self._stages[:-1]
        if seconds is None and not self._counts:
            self._show(": ".join(self._stages))

    def count(self, task: str, done: int, total: int | None) -> None:
        self._counts = True  # a study's count says more than the stage of one solve
        if done < 5 or time.monotonic() - self._shown > 0.1:
            self._show(f"{task}: {done:,}" + (f" of {total:,}" if total else "") if done else task)

    def _show(self, text: str) -> None:
        self._shown = time.monotonic()
        line = f"[{self._shown - self._start:.0f} s] {text}"
        self.clear(line[: shutil.get_terminal_size().columns - 1])

    @staticmethod
    def clear(text: str = "") -> None:
        if sys.stderr.isatty():
            sys.stderr.write(f"\r\x1b[K{text}")
            sys.stderr.flush()


@contextmanager
def progress() -> Iterator[ProgressLine]:
    line = ProgressLine()
    try:
        with listening(line.stage):
            yield line
    finally:
        line.clear()


def catch_interrupts() -> None:
    """Let Ctrl-C raise KeyboardInterrupt once, for a command that has something to save."""

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)

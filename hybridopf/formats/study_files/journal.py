"""The journal beside the output of `sweep` or `outages`, from which a killed run resumes.

It is JSON Lines: a header that identifies the run, then one line for each finished row.
"""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

from hybridopf.errors import InputError
from hybridopf.formats.files import checked_write, write_atomically

SCHEMA = "hybridopf-sweep-journal"
PLAIN_VERSION, SIZED_VERSION = 1, 2


class Run(NamedTuple):
    identity: Mapping[str, Any]
    # As the first releases wrote it: a piped case by its path, and a list without its directions.
    loosely: Mapping[str, Any]


class Journal:
    def __init__(self, output: str, run: Run, restart: bool = False) -> None:
        self.path = f"{output}.journal"
        version = SIZED_VERSION if "sizes_mw" in run.identity else PLAIN_VERSION
        header = _line({"schema": SCHEMA, "version": version, "run": run.identity})
        if restart or not os.path.exists(self.path):
            write_atomically(self.path, header)
        with self._reading() as file:
            self.is_loose = self._check(_parsed(file.readline()), run)
            rest = file.read() if self.is_loose else None
        if rest is not None:  # from now on it knows its run
            write_atomically(self.path, header + rest)
        with self._reading() as file:
            self.finished, size = 0, len(file.readline())
            for line in file:
                if _parsed(line) is None:  # the kill cut it short
                    break
                self.finished, size = self.finished + 1, size + len(line)
        with checked_write(self.path):
            os.truncate(self.path, size)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[BinaryIO]:
        try:
            with open(self.path, "rb") as file:
                yield file
        except OSError as error:
            raise InputError(
                f"cannot read {self.path}: {str(error.strerror).lower()}. Move it, or choose "
                "another -o."
            ) from None

    def _check(self, header: dict[str, Any] | None, run: Run) -> bool:
        """Whether it names this run only loosely. Refuses any other run."""
        if header is None or header.get("schema") != SCHEMA:
            raise InputError(
                f"{self.path} is not a journal of hybridopf. Move it, or add --restart."
            )
        if header.get("version") not in (PLAIN_VERSION, SIZED_VERSION):
            raise InputError(f"{self.path} is from a newer hybridopf. Upgrade, or add --restart.")
        exactly, loosely = (json.loads(_line(each)) for each in run)
        if header.get("run") not in (exactly, loosely):
            raise InputError(
                f"{self.path} is from an unfinished run with another case, table or options. "
                "Run that one again to finish it, choose another -o, or add --restart."
            )
        return header["run"] != exactly

    def rows(self) -> Iterator[dict[str, Any]]:
        """The rows that were finished when the journal was opened."""
        with self._reading() as file:
            file.readline()
            yield from (json.loads(file.readline()) for _ in range(self.finished))

    def add(self, row: Mapping[str, Any]) -> None:
        with checked_write(self.path), open(self.path, "ab") as file:
            file.write(_line(row))

    def remove(self) -> bool:
        """Whether it is gone."""
        with contextlib.suppress(OSError):
            os.unlink(self.path)
        return not os.path.exists(self.path)


def _line(content: Mapping[str, Any]) -> bytes:
    return json.dumps(content).encode() + b"\n"


def _parsed(line: bytes) -> dict[str, Any] | None:
    try:
        content = json.loads(line)
    except ValueError:
        return None
    return content if line.endswith(b"\n") and isinstance(content, dict) else None

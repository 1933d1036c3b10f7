"""Standard output and error, with every write checked, whoever makes it."""

import contextlib
import io
import os
import sys
import time
from typing import Any, TextIO


class _Checked(io.RawIOBase):
    """Keeps the error of a write, and drops all that follows, so that it fails only once."""

    def __init__(self, stream: TextIO, is_vital: bool) -> None:
        self._stream = stream  # which would close the descriptor if it were collected
        self._raw: Any = getattr(stream.buffer, "raw", stream.buffer)
        self._is_vital = is_vital
        self.error: OSError | None = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._raw.fileno()

    def isatty(self) -> bool:
        return self._raw.isatty()

    def write(self, data: Any) -> int:
        if self.error is None:
            try:
                while (count := self._raw.write(data)) is None:
                    time.sleep(0.01)  # a pipe that does not block is full
                return count
            except OSError as error:
                self._fail(error)
        return len(data)

    def confirm(self) -> None:
        """A network disk may report a failed write only when a descriptor is closed."""
        if self.error is None:
            try:
                os.close(os.dup(self.fileno()))
            except OSError as error:
                self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.error = error
        if self._is_vital:
            from hybridopf.formats.files import write_error

            raise write_error("to standard output", error) from None


class Streams:
    """Replaces both streams. A failed note must not cost the result, so only output raises."""

    def __init__(self) -> None:
        # A closed stream gets a stand-in; for output, one that refuses every write.
        stdout, stderr = sys.stdout or _null(os.O_RDONLY), sys.stderr or _null(os.O_WRONLY)
        self.output, self.notes = _Checked(stdout, True), _Checked(stderr, False)
        sys.stdout, sys.stderr = _as_text(self.output, stdout), _as_text(self.notes, stderr)

    def finish(self) -> None:
        with contextlib.suppress(BrokenPipeError):
            sys.stdout.flush()
            self.output.confirm()
        sys.stderr.flush()


def _null(access: int) -> TextIO:
    return open(os.open(os.devnull, access), "w", encoding="utf-8", errors="backslashreplace")


def _as_text(raw: _Checked, like: TextIO) -> TextIO:
    """Always buffered, because it is the buffer that finishes a short write."""
    return io.TextIOWrapper(io.BufferedWriter(raw), like.encoding, like.errors, line_buffering=True)

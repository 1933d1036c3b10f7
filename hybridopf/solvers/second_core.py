"""Running one long call beside the caller's own work.

The conic solvers hold Python's lock, so a thread would not do. A forked process needs no copy of
its input and no imports, but is safe only on Linux and in a program with one thread. A library
starts no processes unasked, so a program has to allow it.
"""

import os
import pickle
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Generic, TypeVar

from hybridopf.solvers.lifeline import end_with
from hybridopf.stopwatch import stop_listening

Value = TypeVar("Value")

_is_allowed = ContextVar("second_core", default=False)


def allow_second_core() -> None:
    _is_allowed.set(True)


class Task(Generic[Value]):
    def __init__(self, function: Callable[[], Value], pipe: int | None) -> None:
        self._function, self._pipe = function, pipe
        self._values: list[Value] = []

    def is_ready(self) -> bool:
        """Whether `result` has nothing to wait for. With no second core, it does the work."""
        return self._pipe is None or bool(self._values or select.select([self._pipe], [], [], 0)[0])

    def result(self) -> Value:
        if not self._values:
            self._values.append(self._fetched())
        return self._values[0]

    def _fetched(self) -> Value:
        if self._pipe is not None:
            with open(self._pipe, "rb", closefd=False) as pipe:
                try:
                    return pickle.load(pipe)
                except (EOFError, pickle.UnpicklingError):
                    pass  # the process failed or was killed; if the cause stays, it shows here
        return self._function()


@contextmanager
def beside(function: Callable[[], Value], is_worth_it: bool = True) -> Iterator[Task[Value]]:
    """Start the call on another core if one is free, and otherwise when its result is asked for."""
    if not (is_worth_it and _can_fork()):
        yield Task(function, None)
        return
    (reading, writing), (lifeline, held) = os.pipe(), os.pipe()
    try:
        child = os.fork()
    except OSError:
        child = None
    if child == 0:
        os.close(reading)
        os.close(held)
        _reply(function, writing, lifeline)
    os.close(writing)
    os.close(lifeline)
    try:
        yield Task(function, reading)
    finally:
        os.close(reading)
        os.close(held)
        if child:
            with suppress(ProcessLookupError, ChildProcessError):  # if SIGCHLD is ignored
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


def _can_fork() -> bool:
    if not _is_allowed.get() or sys.platform != "linux" or threading.active_count() > 1:
        return False
    return len(os.sched_getaffinity(0)) > 1


def _reply(function: Callable[[], object], pipe: int, lifeline: int) -> None:
    try:
        end_with(lifeline)
        stop_listening()
        for stream in (1, 2):  # a reader of the output must not wait for an orphan
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        with open(pipe, "wb") as file:
            pickle.dump(function(), file)
    finally:
        os._exit(0)

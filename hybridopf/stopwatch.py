"""Where the time of a run goes, for whoever is listening: a progress line, a log or a benchmark."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Called with a stage's name and None when it starts, and with its seconds when it ends.
Listener = Callable[[str, float | None], None]

_log = logging.getLogger("hybridopf")
_depth = ContextVar("depth", default=0)
_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


@contextmanager
def timed(
    stage: str, figures: Callable[[], tuple[float | None, ...]] | None = None
) -> Iterator[None]:
    """`figures` gives the value and the bound at the end. Steps within a stage log as DEBUG."""
    for listener in _listeners.get():
        listener(stage, None)
    start, token = time.perf_counter(), _depth.set(_depth.get() + 1)
    try:
        yield
    finally:
        seconds = time.perf_counter() - start
        _depth.reset(token)
        for listener in _listeners.get():
            listener(stage, seconds)
    if _log.isEnabledFor(level := logging.INFO if figures or not _depth.get() else logging.DEBUG):
        named = zip(("value", "bound"), figures() if figures else (), strict=False)
        known = "".join(
            f", {name} {value:.10g}" for name, value in named if value not in (None, -math.inf)
        )
        _log.log(level, "%s: %.3f s%s", stage, seconds, known)


def stop_listening() -> None:
    """Drop the listeners that a forked process has inherited."""
    _listeners.set(())

"""Where the time of a run goes, for whoever is listening: a progress line or a benchmark."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Called with a stage's name and None when it starts, and with its seconds when it ends.
Listener = Callable[[str, float | None], None]

_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)


@contextmanager
def timed(stage: str) -> Iterator[None]:
    for listener in _listeners.get():
        listener(stage, None)
    start = time.perf_counter()
    try:
        yield
    finally:
        for listener in _listeners.get():
            listener(stage, time.perf_counter() - start)


def stop_listening() -> None:
    """Drop the listeners that a forked process has inherited."""
    _listeners.set(())

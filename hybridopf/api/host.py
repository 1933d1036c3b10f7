"""What a study leaves to the program that runs it: processes, progress and Ctrl-C."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from hybridopf.studies.workers.workers import Progress, Workers, start_workers


class Host(NamedTuple):
    """The defaults are a library's: it starts no processes unasked, and shows nothing."""

    default_jobs: int | None = 1  # None: one for each core
    progress: Progress = lambda task, done, total: None
    catch_interrupts: Callable[[], None] = lambda: None


_LIBRARY = Host()
_host = ContextVar("host", default=_LIBRARY)


@contextmanager
def hosted_by(host: Host) -> Iterator[None]:
    token = _host.set(host)
    try:
        yield
    finally:
        _host.reset(token)


@contextmanager
def workers_for(
    jobs: int | None, scheduler: str | None, *, can_end_early: bool = False
) -> Iterator[Workers]:
    """A study's workers. One that `can_end_early` answers Ctrl-C with its results so far."""
    host = _host.get()
    if jobs is None and scheduler is None:
        jobs = host.default_jobs
    if can_end_early:
        host.catch_interrupts()
    with start_workers(jobs, scheduler, host.progress) as workers:
        yield workers

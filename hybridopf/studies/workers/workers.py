"""Where the solves of a study run: in this process, in local ones, or on a Dask cluster."""

import itertools
import math
import os
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from hybridopf.errors import InputError
from hybridopf.studies.workers.pool import Pool, WorkerError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Told what is being worked on, how much of it is done, and how much there is, if that is known.
Progress = Callable[[str, int, int | None], None]

# What ends a study early, but leaves its results so far sound.
STOPS = (KeyboardInterrupt, WorkerError, MemoryError)


def _unheard(task: str, done: int, total: int | None) -> None:
    return None


@dataclass(frozen=True)
class Workers:
    executor: Pool | None = None  # None: in this process
    count: int = 1
    progress: Progress = _unheard
    notes: list[str] = field(default_factory=list)  # what went wrong on the way, for the user

    def map(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], deadline: float = math.inf
    ) -> Iterator[Outcome]:
        """The results in input order, until the deadline. Only a few items are taken ahead."""
        items = iter(items)
        if self.executor is None:
            return map(function, itertools.takewhile(lambda _: time.monotonic() < deadline, items))
        return self._gathered(self.executor, function, items, deadline)

    def _gathered(
        self,
        pool: Pool,
        function: Callable[[Item], Outcome],
        items: Iterator[Item],
        deadline: float,
    ) -> Iterator[Outcome]:
        pending: deque[Any] = deque()
        try:
            while time.monotonic() < deadline:
                ahead = itertools.islice(items, 3 * self.count - len(pending))
                pending.extend(pool.submit(partial(function, item)) for item in ahead)
                if not pending or (reply := pool.wait(pending[0], deadline)) is None:
                    return
                pending.popleft()
                outcome, error = pickle.loads(reply)
                if error is not None:
                    raise error
                yield outcome
        finally:
            for ticket in pending:
                pool.cancel(ticket)

    def stopped_by(self, stop: BaseException) -> str:
        """Note one of the `STOPS`, and return its name for a result's `ended`."""
        if isinstance(stop, KeyboardInterrupt):
            ended, cause = "interrupted", "the run was interrupted."
        elif isinstance(stop, MemoryError):
            ended, cause = "out_of_memory", "memory ran out. Use fewer --jobs, or a larger machine."
        else:
            ended, cause = "workers_lost", str(stop)
        self.notes.append(f"These are the results so far, because {cause}")
        return ended


@contextmanager
def start_workers(
    jobs: int | None = None, scheduler: str | None = None, progress: Progress = _unheard
) -> Iterator[Workers]:
    """`jobs` local processes, by default one for each core, or the cluster of a Dask scheduler."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}. Give 1 or more.")
    if jobs is None and scheduler is None:
        jobs = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if scheduler is not None:
        from hybridopf.studies.workers.cluster import connected

        with connected(scheduler, lambda text: progress(text, 0, None)) as cluster:
            threads = cluster.check()
            yield Workers(cluster, jobs or threads, progress)
    elif jobs and jobs > 1:
        from hybridopf.studies.workers.processes import Processes

        notes: list[str] = []
        with closing(Processes(jobs, notes)) as processes:
            yield Workers(processes, jobs, progress, notes)
    else:
        yield Workers(progress=progress)

"""Where the solves of a study run: in this process, in local ones, or on a Dask cluster."""

import itertools
import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from hybridopf.errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Told what is being worked on, how much of it is done, and how much there is, if that is known.
Progress = Callable[[str, int, int | None], None]


def _unheard(task: str, done: int, total: int | None) -> None:
    return None


@dataclass(frozen=True)
class Workers:
    executor: Executor | None = None  # None: in this process
    count: int = 1
    progress: Progress = _unheard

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
        executor: Executor,
        function: Callable[[Item], Outcome],
        items: Iterator[Item],
        deadline: float,
    ) -> Iterator[Outcome]:
        pending: deque[Future[Outcome]] = deque()
        try:
            while (left := deadline - time.monotonic()) > 0:
                ahead = itertools.islice(items, 3 * self.count - len(pending))
                pending.extend(executor.submit(function, item) for item in ahead)
                if not pending:
                    return
                yield pending[0].result(left if left < 1e6 else None)
                pending.popleft()
        except TimeoutError:
            return
        except BrokenExecutor:
            raise InputError(
                "a worker process was ended, most likely for lack of memory. Use fewer --jobs."
            ) from None
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def start_workers(
    jobs: int | None = None, scheduler: str | None = None, progress: Progress = _unheard
) -> Iterator[Workers]:
    """`jobs` local processes, by default one for each core, or the cluster of a Dask scheduler."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}. Give 1 or more.")
    if jobs is None and scheduler is None:
        jobs = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(_cluster(scheduler))
            threads = jobs or max(sum(client.nthreads().values()), 1)
            yield Workers(client.get_executor(pure=False), threads, progress)
        elif jobs and jobs > 1:
            yield Workers(stack.enter_context(_processes(jobs)), jobs, progress)
        else:
            yield Workers(progress=progress)


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, initializer=_follow_parent)
    try:
        yield pool
    finally:
        # Whatever still runs is past a time limit or a Ctrl-C, and nobody waits for it.
        pool.shutdown(wait=False, cancel_futures=True)
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()


def _follow_parent() -> None:
    """Leave Ctrl-C and the terminal to the parent, and end when it does, even if it is killed."""
    import multiprocessing
    import signal
    import threading

    from hybridopf.opf.stopwatch import stop_listening

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    stop_listening()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _cluster(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install hybridopf with its extra: pip install '.[cluster]'."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from None
    try:
        client.wait_for_workers(1, timeout=30)
    except TimeoutError:
        client.close()
        raise InputError(
            f"the scheduler at {address} has no workers. Start some with `dask worker {address}`."
        ) from None
    return client

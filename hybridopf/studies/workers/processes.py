"""Local worker processes. One that dies is replaced, and its task is tried again.

Each has a pipe of its own. In the standard pool all share one queue, so one death ends every task,
and a death in the middle of a reply hangs the pool.
"""

import contextlib
import multiprocessing
import os
import pickle
import signal
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing import connection
from typing import Any

from hybridopf.solvers.lifeline import end_with
from hybridopf.stopwatch import stop_listening
from hybridopf.studies.workers.pool import WorkerError

_TRIES = 3
_LONGEST_WAIT = 3600.0  # the system's timeouts are finite
_UNGUARDED = (
    "the worker processes could not start. Each imports the main script again, so put that "
    'script\'s work under `if __name__ == "__main__":`, or pass jobs=1.'
)
_RETRIED = "A worker process died and was replaced. If memory is short, use fewer --jobs."


@dataclass(eq=False)
class _Task:
    call: bytes
    deaths: int = 0
    reply: bytes | None = None
    error: WorkerError | None = None
    is_wanted: bool = True


@dataclass(eq=False)
class _Worker:
    process: multiprocessing.Process
    pipe: connection.Connection
    is_ready: bool = False
    task: _Task | None = None


class Processes:
    """Up to `count` processes, started as they are needed."""

    def __init__(self, count: int, notes: list[str]) -> None:
        self._count, self._notes = count, notes
        self._workers: list[_Worker] = []
        self._queue: deque[_Task] = deque()

    def submit(self, call: Callable[[], Any]) -> _Task:
        self._queue.append(task := _Task(pickle.dumps(call)))
        return task

    def wait(self, ticket: _Task, deadline: float) -> bytes | None:
        while ticket.reply is None:
            if ticket.error:
                with contextlib.suppress(ValueError):
                    self._notes.remove(_RETRIED)  # the error says more
                raise ticket.error
            if (left := deadline - time.monotonic()) <= 0:
                return None
            self._hand_out()
            heard = connection.wait([w.pipe for w in self._workers], min(left, _LONGEST_WAIT))
            for worker in [w for w in self._workers if w.pipe in heard]:
                self._hear(worker)
        return ticket.reply

    def cancel(self, ticket: _Task) -> None:
        ticket.is_wanted = False
        with contextlib.suppress(ValueError):
            self._queue.remove(ticket)

    def close(self) -> None:
        """Whatever still runs is past a time limit or a Ctrl-C, and nobody waits for it."""
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.process.join()
            worker.pipe.close()

    def _hand_out(self) -> None:
        while self._queue:
            worker = next((w for w in self._workers if w.task is None), None) or self._start()
            if worker is None:
                return
            worker.task = self._queue.popleft()
            _send_task(worker)

    def _start(self) -> _Worker | None:
        if len(self._workers) >= self._count:
            return None
        try:
            ours, theirs = multiprocessing.Pipe()
            with theirs:
                process = multiprocessing.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
        except RuntimeError as error:
            if "bootstrapping" in str(error):
                os._exit(1)  # this is itself a worker, in an unguarded script. Its parent says so.
            raise
        except (EOFError, ConnectionError):  # a fork server ran that script
            raise WorkerError(_UNGUARDED) from None
        except OSError as error:
            if not self._workers:
                raise WorkerError(
                    f"cannot start a worker process: {error.strerror}. Use --jobs 1."
                ) from None
            self._count = len(self._workers)  # the system allows no more
            return None
        self._workers.append(worker := _Worker(process, ours))
        return worker

    def _hear(self, worker: _Worker) -> None:
        try:
            message = worker.pipe.recv_bytes()
        except (EOFError, OSError):
            self._bury(worker)
            return
        if not worker.is_ready:
            worker.is_ready = True
            _send_task(worker)
        elif worker.task:
            worker.task.reply, worker.task = message, None
            self._hand_out()

    def _bury(self, worker: _Worker) -> None:
        self._workers.remove(worker)
        worker.pipe.close()
        worker.process.join()
        code, task = worker.process.exitcode or 0, worker.task
        if task is None or not task.is_wanted:
            return
        task.deaths += 1
        if not worker.is_ready and code >= 0:  # no signal ended it
            task.error = WorkerError(_UNGUARDED)
        elif task.deaths >= _TRIES:
            task.error = WorkerError(_cause_of_death(code))
        else:
            self._queue.appendleft(task)
            if _RETRIED not in self._notes:
                self._notes.append(_RETRIED)


def _send_task(worker: _Worker) -> None:
    if worker.is_ready and worker.task:
        with contextlib.suppress(ConnectionError):  # a death shows at the next read
            worker.pipe.send_bytes(worker.task.call)


def _cause_of_death(code: int) -> str:
    text = f"a worker process died {_TRIES} times on one task"
    if code == -9:  # SIGKILL, which Windows has no name for
        return f"{text}: it was killed, most likely for lack of memory. Use fewer --jobs."
    how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
    return f"{text} ({how}). Unless it was stopped from outside, try another --solver."


def _serve(pipe: connection.Connection) -> None:
    _follow_parent()
    with contextlib.suppress(EOFError, ConnectionError):
        pipe.send_bytes(b"")  # ready
        while True:
            pipe.send_bytes(_reply(pipe.recv_bytes()))


def _reply(call: bytes) -> bytes:
    try:
        return pickle.dumps((pickle.loads(call)(), None))
    except BaseException as error:
        error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        return pickle.dumps((None, error))


def _follow_parent() -> None:
    """Leave Ctrl-C and the terminal to the parent, and end when it does, even if it is killed."""

    parent = multiprocessing.parent_process()
    assert parent is not None

    def wait() -> None:  # for systems other than Linux, between two calls of a solver
        parent.join()
        os._exit(1)

    end_with(parent.sentinel)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stop_listening()
    threading.Thread(target=wait, daemon=True).start()

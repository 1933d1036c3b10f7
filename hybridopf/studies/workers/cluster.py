"""A Dask cluster as a pool. Whatever goes wrong with it becomes one message."""

import contextlib
import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from hybridopf import __version__
from hybridopf.studies.workers.pool import WorkerError

CONNECT_SECONDS = 10.0
PATIENCE_SECONDS = 30.0  # for an answer from the scheduler, or for a first or a restarted worker
_POLL_SECONDS = 0.5
_OLDEST_DASK = (2025, 1)
_SAME_DASK = "Install the same Dask and Python on every machine, and restart the cluster."


class Cluster:
    """Tasks and replies travel as bytes, so the scheduler needs no hybridopf."""

    def __init__(self, client: Any, address: str, show: Callable[[str], None]) -> None:
        self._client, self._address, self._show = client, address, show
        self._run = _runner()
        self._mismatch: str | None = None
        self._deserted_at: float | None = None

    def check(self) -> int:
        """Wait for workers, see that each has our hybridopf, and count their threads."""
        with self._explained():
            self._compare_versions()
            while not (threads := self._threads()):
                if self._seconds_deserted() > PATIENCE_SECONDS:
                    raise WorkerError(
                        f"the scheduler at {self._address} has no workers. Start some with "
                        f"`dask worker {self._address}`."
                    )
                time.sleep(_POLL_SECONDS)
            self._compare_versions()
            trial = pickle.dumps(int)
            replies = self._client.run(self._run, __version__, trial, on_error="ignore")
            for reply in replies.values():
                _accepted(reply)
        return threads

    def submit(self, call: Callable[[], Any]) -> Any:
        task = pickle.dumps(call)
        with self._explained():
            return self._client.submit(self._run, __version__, task, pure=False)

    def wait(self, ticket: Any, deadline: float) -> bytes | None:
        with self._explained():
            while (left := deadline - time.monotonic()) > 0:
                with contextlib.suppress(TimeoutError):
                    ticket.exception(min(left, _POLL_SECONDS))  # waits, but fetches nothing
                    reply = ticket.result(PATIENCE_SECONDS)
                    self._deserted_at = None
                    return _accepted(reply)
                if not self._threads():
                    is_late = time.monotonic() >= deadline
                    if self._seconds_deserted() > PATIENCE_SECONDS or is_late or self._mismatch:
                        raise self._error(
                            f"the scheduler at {self._address} has lost all its workers. See "
                            f"their logs, and start new ones with `dask worker {self._address}`."
                        )
        return None

    def cancel(self, ticket: Any) -> None:
        ticket.release()  # unlike `cancel`, it does not wait for a scheduler that may be gone

    def _threads(self) -> int:
        if self._client.status != "running":
            raise ConnectionError
        counts = self._client.sync(self._client.scheduler.ncores, callback_timeout=PATIENCE_SECONDS)
        if counts:
            self._deserted_at = None
        return sum(counts.values())

    def _seconds_deserted(self) -> float:
        self._show("waiting for Dask workers")
        self._deserted_at = self._deserted_at or time.monotonic()
        return time.monotonic() - self._deserted_at

    def _compare_versions(self) -> None:
        """Close releases often work together, so a difference is only blamed after a failure."""
        try:
            found = self._client.get_versions()
        except OSError:  # a worker has just left
            return
        ours = _versions(found["client"])
        others = {"the scheduler": found["scheduler"]}
        others |= {f"the worker at {address}": each for address, each in found["workers"].items()}
        for name, theirs in others.items():
            if _versions(theirs) != ours:
                self._mismatch = f"{name} has {_versions(theirs)}, and this machine {ours}"
                return

    def _error(self, message: str) -> WorkerError:
        if self._mismatch:
            return WorkerError(f"the cluster failed: {self._mismatch}. {_SAME_DASK}")
        return WorkerError(message)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """A task's own errors come inside its reply, so any that is raised is the cluster's."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            yield
        except WorkerError:
            raise
        except KilledWorker:
            raise self._error(
                "one task ended several Dask workers in turn, most likely for lack of memory. "
                "Start fewer on each machine, or raise their --memory-limit."
            ) from None
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._error(
                    f"the connection to the Dask scheduler at {self._address} was lost. Start it "
                    "again, or leave out --scheduler."
                ) from None
            raise self._error(
                f"the cluster at {self._address} failed ({_brief(error)}). See its logs, or leave "
                "out --scheduler."
            ) from None


@contextlib.contextmanager
def connected(address: str, show: Callable[[str], None]) -> Iterator[Cluster]:
    distributed = _dask()
    with _quietly():
        try:
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise WorkerError(
                f"no Dask scheduler answers at {address}. Start one with `dask scheduler`, and "
                "give the address that it prints."
            ) from None
        except Exception as error:
            raise WorkerError(
                f"the scheduler at {address} does not work with this machine's Dask "
                f"{distributed.__version__} ({_brief(error)}). {_SAME_DASK}"
            ) from None
        try:
            yield Cluster(client, address, show)
        finally:
            with contextlib.suppress(Exception):  # the results are in, whatever became of it
                client.close(timeout=CONNECT_SECONDS)


def _dask() -> Any:
    remedy = "Install hybridopf with its extra: pip install '.[cluster]'."
    try:
        import distributed
    except Exception as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "distributed"
        which = "" if is_absent else f", which fails to load ({_brief(error)})"
        raise WorkerError(f"--scheduler needs Dask{which}. {remedy}") from None
    release = distributed.__version__.split(".")[:2]
    if all(map(str.isdigit, release)) and tuple(map(int, release)) < _OLDEST_DASK:
        raise WorkerError(
            f"--scheduler needs Dask {_OLDEST_DASK[0]}.{_OLDEST_DASK[1]} or later, and this is "
            f"{distributed.__version__}. {remedy}"
        )
    return distributed


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Dask logs a traceback, or warns with a table, for each thing that we explain."""
    every = list(logging.root.manager.loggerDict)
    names = [name for name in every if name.split(".")[0] == "distributed"]
    loggers = [logger for logger in map(logging.getLogger, names) if not logger.disabled]
    for logger in loggers:
        logger.disabled = True
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")
            yield
    finally:
        for logger in loggers:
            logger.disabled = False


def _runner() -> Callable[[str, bytes], bytes | str]:
    """What a worker runs: it gives a reply, or says what is wrong with its installation.

    A local function is sent whole, so it runs without hybridopf, but may use no global name. It
    checks every task, because workers can join at any time.
    """

    def solve(version: str, call: bytes) -> bytes | str:
        import pickle
        import traceback

        from distributed import get_worker

        def fault(text: str) -> str:
            try:
                return f"the Dask worker at {get_worker().address} {text}"
            except ValueError:  # outside a task
                return f"a Dask worker {text}"

        try:
            from hybridopf import __version__ as found
        except ImportError:
            return fault("has no hybridopf")
        if found != version:
            return fault(f"has hybridopf {found}")
        try:
            function = pickle.loads(call)
        except Exception as error:
            return fault(f"cannot load our tasks ({error})")
        try:
            return pickle.dumps((function(), None))
        except ImportError as error:
            return fault(f"lacks a package ({error})")
        except Exception as error:
            error.add_note(f"In a Dask worker:\n{traceback.format_exc()}")
            return pickle.dumps((None, error))

    return solve


def _accepted(reply: bytes | str) -> bytes:
    if isinstance(reply, str):
        raise WorkerError(
            f"{reply}. Install this machine's hybridopf {__version__} for every worker, and "
            "restart them."
        )
    return reply


def _versions(machine: dict[str, Any]) -> str:
    packages = machine["packages"]
    python = ".".join(packages["python"].split(".")[:2])
    return f"Dask {packages['distributed']} on Python {python}"


def _brief(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0][:120]

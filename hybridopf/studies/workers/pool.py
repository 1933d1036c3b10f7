"""What local processes and a Dask cluster have in common."""

from collections.abc import Callable
from typing import Any, Protocol

from hybridopf.errors import InputError


class WorkerError(InputError):
    """The workers cannot go on. What they have already returned is sound."""


class Pool(Protocol):
    def submit(self, call: Callable[[], Any]) -> Any:
        """Queue a call, and return its ticket."""

    def wait(self, ticket: Any, deadline: float) -> bytes | None:
        """The call's reply, or None at the deadline.

        A reply is a pickled pair: the result and None, or None and what the call raised.
        """

    def cancel(self, ticket: Any) -> None:
        """Nobody will wait for this call."""

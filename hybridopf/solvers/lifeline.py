"""Ending a child process when its parent ends, even if that is killed."""

import os
import select
import signal
import sys


def end_with(lifeline: int) -> None:
    """Have Linux kill this process when the other end of a silent pipe closes.

    A thread that waits would not do, since a solver can hold Python's lock for minutes.
    """
    if sys.platform != "linux":
        return
    import fcntl

    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(lifeline, fcntl.F_SETFL, fcntl.fcntl(lifeline, fcntl.F_GETFL) | os.O_ASYNC)
    poll = select.poll()
    poll.register(lifeline)
    if poll.poll(0):  # it has closed already
        os._exit(1)

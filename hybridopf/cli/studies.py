"""The terminal's part in a study of many solves: progress, Ctrl-C, charts and resuming."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hybridopf.api.host import Host, hosted_by
from hybridopf.cli import delivery
from hybridopf.formats import files
from hybridopf.output.record import Record


@contextmanager
def progress() -> Iterator[delivery.ProgressLine]:
    """As `delivery.progress`, and a study in the block gets every core, the line and Ctrl-C."""
    with delivery.progress() as line:
        host = Host(
            default_jobs=None, progress=line.count, catch_interrupts=delivery.catch_interrupts
        )
        with hosted_by(host):
            yield line


def plot_writer(path: str | None) -> Callable[[Record], None]:
    """Check the name of a study's chart now, and return what draws it later."""
    if path is None:
        return lambda record: None
    from hybridopf.output.pictures import chart_bytes, picture_kind

    kind = picture_kind(path)
    return lambda record: files.write_atomically(path, chart_bytes(record, kind))

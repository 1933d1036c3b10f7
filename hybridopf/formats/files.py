"""Bytes in and out: the size limit, text encodings and checked writes."""

import codecs
import contextlib
import errno
import io
import os
import re
import stat
import time
from collections.abc import Callable, Iterator

from hybridopf.errors import InputError

MAX_FILE_BYTES = 256 * 2**20  # ten times the largest public case

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Each byte that is not UTF-8, as Windows-1252 has it. Files that several editors saved mix both.
_WESTERN = dict(enumerate(bytes(range(128, 256)).decode("cp1252", errors="replace"), 0xDC80))
_DESCRIPTOR = re.compile(r"/dev/(?:stdout|stderr|fd/(?P<number>\d{1,9}))")
_STANDARD_STREAMS = {"/dev/stdout": 1, "/dev/stderr": 2}
_WRITE_REMEDIES = {
    errno.ENOSPC: "Free some space, or write to another disk.",
    errno.EDQUOT: "Free some of your quota, or write to another disk.",
    errno.EFBIG: "Raise the limit on file size (ulimit -f), or write to another disk.",
    errno.EIO: "Check the disk, or write to another.",
    errno.EBADF: "Open it for writing, or name a file with -o.",
}


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, or of a pipe that has a path."""
    try:
        with open(path, "rb") as file:
            check_size(os.fstat(file.fileno()).st_size, path)
            data = file.read(MAX_FILE_BYTES + 1)
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {_reason(error)}. Check the path.") from None
    check_size(len(data), path)
    return data


def check_size(size: int, origin: object) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{origin} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB. "
            "Check that it is the file you meant."
        )


def decode(data: bytes) -> str:
    """The text of a file, however it was saved, with every line ended by a line feed."""
    return decode_or_guess(data)[0]


def decode_or_guess(data: bytes) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    is_guess = False
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:512]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    if encoding:
        text = data.decode(encoding, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode()
        except UnicodeDecodeError:
            # Legacy code pages agree on ASCII, so a wrong guess can only garble names.
            text, is_guess = data.decode(errors="surrogateescape").translate(_WESTERN), True
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), is_guess  # DOS ended its files with Ctrl-Z


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Write a file so that a failure leaves the old one whole."""
    if is_ordinary(path):
        with checked_write(path):
            _replace(os.path.realpath(path), data)
    else:
        with writing(path) as write:  # a device or a pipe cannot be replaced
            write(data)


def is_ordinary(path: str | os.PathLike[str]) -> bool:
    """Whether the path is, or would be, a file of its own, and no device, pipe or open stream."""
    if _DESCRIPTOR.fullmatch(os.fspath(path)) or os.fspath(path).endswith(os.sep):
        return False
    return os.path.isfile(path) or not os.path.exists(path)


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[Callable[[bytes], None]]:
    """Write in place, piece by piece. If the block ends without an error, every byte is stored."""

    def write(data: bytes) -> None:
        with checked_write(path):
            _write_all(file, data)

    with checked_write(path):
        if stream := _DESCRIPTOR.fullmatch(os.fspath(path)):
            # Opening it again by name would empty a file that the shell is appending to.
            descriptor = _STANDARD_STREAMS.get(stream[0]) or int(stream["number"])
            file = io.FileIO(descriptor, "w", closefd=False)
        else:
            file = io.FileIO(path, "w")
    try:
        yield write
        with checked_write(path):
            _sync(file.fileno())
            file.close()
    finally:
        with contextlib.suppress(OSError):  # the first error says more
            file.close()


def _write_all(file: io.RawIOBase, data: bytes) -> None:
    """One write may take only a part, and it is the next that tells why."""
    rest = memoryview(data)
    while rest:
        if not (count := file.write(rest)):
            time.sleep(0.01)  # a pipe that does not block is full
        rest = rest[count or 0 :]


@contextlib.contextmanager
def checked_write(target: object) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise write_error(target, error) from None


def write_error(target: object, error: Exception) -> Exception:
    """What to raise for a failed write."""
    if isinstance(error, BrokenPipeError):
        return error  # the reader has gone, which is no fault of the input
    usual = "Name a file in a folder that you can write to."
    remedy = _WRITE_REMEDIES.get(getattr(error, "errno", 0), usual)
    return InputError(f"cannot write {target}: {_reason(error)}. {remedy}")


def _sync(descriptor: int) -> None:
    """Some disks report a failed write only now."""
    try:
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise


def _replace(target: str, data: bytes) -> None:
    exists = os.path.exists(target)
    if exists and not os.access(target, os.W_OK):
        raise PermissionError(0, "the file is read-only")
    draft = os.path.join(os.path.dirname(target), f".hybridopf-{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if exists:
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            file.write(data)
            file.flush()
            _sync(file.fileno())
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()

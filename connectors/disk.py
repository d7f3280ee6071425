"""Writing files so that a crash leaves them whole, and keeping two processes apart."""

import errno
import io
import mmap
import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 0.5)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete and on the disk."""
    if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
        with path.open("wb") as device:
            yield device
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def _replace(new: Path, old: Path) -> None:
    """Put a new file in the place of an old one.

    Windows refuses while either file is open, as it is for a moment to a virus scanner.
    """
    if sys.platform != "win32":
        new.replace(old)
        return
    for seconds in _RETRY_SECONDS:
        with suppress(PermissionError):
            new.replace(old)
            return
        time.sleep(seconds)
    try:
        new.replace(old)
    except PermissionError:
        cause = "it is open in another program, or is read-only"
        raise PermissionError(errno.EACCES, cause, str(old)) from None


def sync_folder(folder: Path) -> None:
    """Make the names in a folder survive a power cut."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def claim(folder: Path) -> BinaryIO | None:
    """Lock a folder until the result is closed or the process dies. None if it is taken."""
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / ".lock").open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        return None
    return file


def write_all(file: io.FileIO, data: Any) -> None:
    """Write all of the data. An unbuffered write may take only part, as when a signal arrives."""
    view = memoryview(data).cast("B")
    try:
        while view:
            view = view[file.write(view) or 0 :]
    except OSError as error:
        if error.errno == errno.EINVAL and stat.S_ISFIFO(os.fstat(file.fileno()).st_mode):
            # That is how Windows says that the reader has gone.
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise


def pipe_room(file: io.FileIO) -> int:
    """How many bytes a pipe is sure to take without blocking; 0 if that is not known."""
    if sys.platform != "linux":
        return 0
    import fcntl
    import termios

    try:
        size = fcntl.fcntl(file, fcntl.F_GETPIPE_SZ)
        unread = int.from_bytes(fcntl.ioctl(file, termios.FIONREAD, bytes(4)), sys.byteorder)
    except OSError:  # it is a terminal or a socket
        return 0
    # A pipe holds pages, of which any two neighbours are together more than half full.
    return max(size - 2 * unread - 2 * mmap.PAGESIZE, 0)

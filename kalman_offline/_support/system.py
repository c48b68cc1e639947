"""Files, pipes and signals, where Linux, macOS and Windows differ."""

import contextlib
import errno
import io
import os
import re
import select
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import FrameType
from typing import IO, Any

_MOST_LINKS = 40  # as many as Linux follows
_LARGE_WRITE_BYTES = 2**18
_REPLACE_ATTEMPTS = 40
_REPLACE_PAUSE_SECONDS = 0.05


class NamedFile(io.FileIO):
    """An open descriptor whose errors in writing name the file as the user knows it."""

    def __init__(self, descriptor: int, mode: str, shown: str) -> None:
        super().__init__(descriptor, mode)
        self._shown = shown

    def write(self, data: Any) -> int:
        with naming(self._shown):
            return super().write(data)


class EagerFile(NamedFile):
    """Starts each large write for the disk at once, so that a final sync is short."""

    def write(self, data: Any) -> int:
        count = super().write(data)
        if count >= _LARGE_WRITE_BYTES and hasattr(os, "posix_fadvise"):
            with contextlib.suppress(OSError):  # it is only advice
                os.posix_fadvise(self.fileno(), self.tell() - count, count, os.POSIX_FADV_DONTNEED)
        return count


@contextlib.contextmanager
def naming(shown: str) -> Iterator[None]:
    """Within this, an OSError such as that of a full disk is about the file `shown`."""
    try:
        yield
    except OSError as error:
        error.filename = shown
        raise


def is_closed_pipe(error: OSError) -> bool:
    """Whether a write failed because its reader has gone. Windows may report that as EINVAL."""
    if isinstance(error, BrokenPipeError):
        return True
    was_unnamed = error.filename in (None, "standard output")
    return sys.platform == "win32" and error.errno == errno.EINVAL and was_unnamed


def stop_signals() -> list[signal.Signals]:
    """The signals that ask a process to end. Under `nohup`, SIGHUP is to be ignored."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform == "win32":
        numbers.append(signal.SIGBREAK)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    return numbers


@contextlib.contextmanager
def handling_stop_signals(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other gets signals
            for number in stop_signals():
                usual = signal.signal(number, handler)
                stack.callback(signal.signal, number, usual)
        yield


def replace_file(new: Path, old: Path) -> None:
    """Windows refuses while any process has either file open, as a virus scanner briefly does."""
    if sys.platform == "win32":
        for _ in range(_REPLACE_ATTEMPTS):
            with contextlib.suppress(PermissionError):
                new.replace(old)
                return
            time.sleep(_REPLACE_PAUSE_SECONDS)
    new.replace(old)


def descriptor_named(path: Path) -> int | None:
    """The descriptor of this process that a path such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        match = re.fullmatch(rf"/(?:dev|proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", str(path))
        if match:
            return int(match[1])
        try:
            path = path.parent / path.readlink()
        except (OSError, ValueError):  # it is no link; the latter for Windows' cloud files
            break
    return None


def sync_file(stream: IO[bytes]) -> None:
    """Return once all that was written to the file would survive a power cut."""
    stream.flush()
    if sys.platform == "darwin":  # where fsync leaves the data in the drive's cache
        import fcntl

        with contextlib.suppress(OSError):  # not every file system can
            fcntl.fcntl(stream.fileno(), fcntl.F_FULLFSYNC)
            return
    os.fsync(stream.fileno())


def sync_if_possible(stream: IO[bytes]) -> None:
    """As `sync_file`, for a stream that may lead to a pipe or a terminal instead."""
    stream.flush()
    with contextlib.suppress(io.UnsupportedOperation):  # a stream in memory has no descriptor
        if stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
            sync_file(stream)


def sync_folder(folder: Path) -> None:
    """Make a new or renamed file's name durable, on the systems that can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


if sys.platform == "win32":
    import _winapi
    import msvcrt

    def can_read(descriptor: int, seconds: float) -> bool:
        """Wait so long at most for a pipe to have bytes, or to end. Return whether it has."""
        deadline = time.monotonic() + seconds
        with contextlib.suppress(OSError):  # it has ended, or it is a console
            while not _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0]:
                if time.monotonic() >= deadline:
                    return False
                time.sleep(0.005)
        return True

else:

    def can_read(descriptor: int, seconds: float) -> bool:
        """Wait so long at most for a pipe to have bytes, or to end. Return whether it has."""
        ready, _, _ = select.select([descriptor], [], [], seconds)
        return bool(ready)

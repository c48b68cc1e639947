"""Let one process at a time use a file."""

import contextlib
import errno
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

from kalman_offline._support.atomic import explaining_refusal, remove_leftovers
from kalman_online import KalmanError


@contextlib.contextmanager
def holding(path: str | os.PathLike[str]) -> Iterator[None]:
    """Hold `path`, which need not exist, or raise a KalmanError if another process does.

    The lock is on a hidden file beside it, because replacing `path` would shed a lock on `path`
    itself. The system releases the lock when the process ends in any way, so a lock file that a
    crash left behind stops nobody.
    """
    path = Path(path)
    target = Path(os.path.realpath(path))
    lock_file = target.with_name(f".{target.name}.lock")
    with explaining_refusal(path):
        descriptor = _acquire(lock_file, path)
    if descriptor is None:
        raise KalmanError(
            f"{path}: The file is in use by another run, which holds its lock. "
            "Wait for that run to end, or give each run a file of its own."
        )
    try:
        remove_leftovers(target)
        yield
    finally:
        _release(lock_file, descriptor)


def _acquire(lock_file: Path, path: Path) -> int | None:
    """The descriptor of the locked file, or None if another process has the lock."""
    while True:
        descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                os.close(descriptor)
                return None
            warnings.warn(  # as on some network drives
                f"{path}: The file cannot be locked ({error.strerror}). "
                "See that only one run at a time uses it, or keep it on a local disk.",
                stacklevel=1,
            )
            return descriptor
        # The last holder may have removed the file after it was opened here.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock_file.stat()):
                return descriptor
        os.close(descriptor)


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(lock_file: Path, descriptor: int) -> None:
        with contextlib.suppress(OSError):  # it may never have been locked
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        with contextlib.suppress(OSError):  # it stays if the next holder has opened it
            lock_file.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(lock_file: Path, descriptor: int) -> None:
        with contextlib.suppress(OSError):  # while it is still locked, so that it is ours
            lock_file.unlink()
        os.close(descriptor)

"""Replace a file all at once, or not at all."""

import contextlib
import glob
import io
import os
import secrets
import shutil
import stat
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from kalman_offline._support.system import (
    EagerFile,
    NamedFile,
    descriptor_named,
    naming,
    replace_file,
    sync_file,
    sync_folder,
)
from kalman_online import KalmanError

_TOKEN_BYTES = 4


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Give a seekable file to write, which takes the place of `path` only if the block succeeds.

    The new file has the mode and owner of the old one from its first byte. A pipe, a device or
    /dev/stdout cannot be replaced, so it is sent the bytes at the end.
    """
    path = Path(path)
    if not is_stream(path):
        with _replacing_file(path) as stream:
            yield stream
        return
    with open_stream(path) as device, spool() as stream:
        yield stream
        stream.seek(0)
        shutil.copyfileobj(stream, device)


def is_stream(path: Path) -> bool:
    """Whether the path names a pipe, a device or an open descriptor, and not a plain file."""
    if descriptor_named(path) is not None:
        return True
    status = _status(path)
    return status is not None and not stat.S_ISREG(status.st_mode)


def open_stream(path: Path) -> IO[bytes]:
    """Open a path for which `is_stream` holds."""
    descriptor = descriptor_named(path)
    with explaining_refusal(path):
        if descriptor is None:
            descriptor = os.open(path, os.O_WRONLY | getattr(os, "O_BINARY", 0))
        else:
            # Opening it anew would start at the beginning of a file that the shell appends to.
            descriptor = os.dup(descriptor)
    return io.BufferedWriter(NamedFile(descriptor, "w", str(path)))


@contextlib.contextmanager
def spool(folder: Path | None = None) -> Iterator[IO[bytes]]:
    """Give a temporary file without a name. An error in writing it names its folder."""
    with tempfile.TemporaryFile(dir=folder) as file:
        shown = str(folder or tempfile.gettempdir())
        with io.BufferedRandom(NamedFile(os.dup(file.fileno()), "r+", shown)) as stream:
            yield stream


def check_writable(path: Path) -> None:
    """Refuse a file that is marked read-only, even though its folder would let it be replaced."""
    status = _status(path)
    if status is None:
        return
    is_marked_writable = status.st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
    if not is_marked_writable or not os.access(path, os.W_OK):
        raise KalmanError(f"{path}: The file is read-only. Make it writable, or name another.")


def remove_leftovers(path: Path) -> None:
    """Remove the temporary files that killed processes left. Nobody else may be writing `path`."""
    target = Path(os.path.realpath(path))
    pattern = glob.escape(_temporary_prefix(target)) + "[0-9a-f]" * (2 * _TOKEN_BYTES) + ".tmp"
    for leftover in target.parent.glob(pattern):
        with contextlib.suppress(OSError):
            leftover.unlink()


@contextlib.contextmanager
def explaining_refusal(path: Path) -> Iterator[None]:
    """Within this, a failure to open a file for writing becomes a message about `path`."""
    try:
        yield
    except OSError as error:
        raise KalmanError(
            f"{path}: The file cannot be written ({error.strerror}). "
            "Name a file in a folder that exists and that you may write to."
        ) from None


@contextlib.contextmanager
def _replacing_file(path: Path) -> Iterator[IO[bytes]]:
    check_writable(path)
    old = _status(path)
    target = Path(os.path.realpath(path))
    token = secrets.token_hex(_TOKEN_BYTES)
    temporary = target.with_name(f"{_temporary_prefix(target)}{token}.tmp")
    flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    try:
        with explaining_refusal(path):
            descriptor = os.open(temporary, flags, 0o666 if old is None else 0o600)
        with io.BufferedRandom(EagerFile(descriptor, "r+", str(path))) as stream:
            if old is not None:
                _copy_access(path, old, descriptor)
            yield stream
            with naming(str(path)):
                sync_file(stream)
        with naming(str(path)):
            replace_file(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    sync_folder(target.parent)


def _temporary_prefix(target: Path) -> str:
    return f".{target.name[:56]}."  # short enough for any file system, at four bytes a letter


def _status(path: Path) -> os.stat_result | None:
    """The status of the file that the path leads to, or None if there is none yet."""
    with explaining_refusal(path), contextlib.suppress(FileNotFoundError):
        return path.stat()
    return None


def _copy_access(path: Path, old: os.stat_result, descriptor: int) -> None:
    """Give the open file the group, owner, mode and access list of the old one."""
    if not hasattr(os, "fchown"):  # on Windows the folder decides
        return
    with contextlib.suppress(OSError):
        os.fchown(descriptor, -1, old.st_gid)
    with contextlib.suppress(OSError):  # only root may give a file away
        os.fchown(descriptor, old.st_uid, -1)
    with contextlib.suppress(OSError):  # not every file system has modes
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
    if hasattr(os, "getxattr"):
        with contextlib.suppress(OSError):
            access_list = os.getxattr(path, "system.posix_acl_access")
            os.setxattr(descriptor, "system.posix_acl_access", access_list)
    new = os.fstat(descriptor)
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        warnings.warn(
            f"{path}: The file's owner or group changes, since only root could keep it. "
            "If that matters, run as the file's owner.",
            stacklevel=1,
        )

"""Replace a file all at once, or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from kalman_online import KalmanError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Give a file to write, which takes the place of `path` only if the block succeeds."""
    if Path(path).exists() and not Path(path).is_file():
        with _create(Path(path), "wb", path) as stream:  # a pipe or a device cannot be replaced
            yield stream
        return
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.tmp")
    try:
        with _create(temporary, "x+b", path) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    _sync_folder(target.parent)


def _create(path: Path, mode: str, shown: str | os.PathLike[str]) -> IO[bytes]:
    try:
        return path.open(mode)
    except OSError as error:
        raise KalmanError(
            f"{shown}: The file cannot be written ({error.strerror}). "
            "Name a file in a folder that exists and that you may write to."
        ) from None


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # not every system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

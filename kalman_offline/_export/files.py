"""The files of an export: their names, and writing all of them or none."""

import contextlib
from pathlib import Path

from kalman_offline._support.atomic import replacing
from kalman_online import KalmanError

_SIGNATURE = b"Written by `kalman export`"
_HEADER_SUFFIXES = (".h", ".hh", ".hpp")


def paths_for(header: Path, split: bool) -> tuple[Path, ...]:
    """The header, and the .c file next to it if the two are split."""
    if header.suffix.lower() not in _HEADER_SUFFIXES:
        raise KalmanError(f"{header}: This is not a header's name. Give -o NAME.h.")
    if not split:
        return (header,)
    if not header.name.isprintable() or any(mark in header.name for mark in ('"', "\\", "??")):
        raise KalmanError(f"{header}: C cannot #include a file of this name. Give a plainer one.")
    implementation = header.with_suffix(".c")
    # A program is often called after the header that it uses. To name a hand-written header,
    # though, is to ask for the pair to be replaced.
    if _is_someone_elses(implementation) and not _is_someone_elses(header):
        raise KalmanError(
            f"{implementation}: --split would replace this file, which is not from an export. "
            "Give another -o NAME.h, or move it."
        )
    return header, implementation


def write_all(paths: tuple[Path, ...], texts: list[str]) -> None:
    """No file takes its place until all have been written."""
    with contextlib.ExitStack() as stack:
        for path, text in zip(paths, texts, strict=True):
            stream = stack.enter_context(replacing(path))
            stream.write(text.encode("utf-8"))
            stream.flush()


def _is_someone_elses(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        first_line = stream.readline(1000)
    return bool(first_line) and _SIGNATURE not in first_line

"""The keys of a model in NumPy's and MATLAB's files."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from kalman_offline._io.arrays import matlab, numpy_files
from kalman_offline._io.model_files.grids import Grid
from kalman_online import KalmanError, ModelError
from kalman_online._core.record import MAX_BYTES, Array


def read_npy(path: Path) -> Array:
    with _opened(path) as file:
        return numpy_files.read_npy(file, MAX_BYTES)


def parse_npz(path: Path) -> dict[str, Any]:
    with _opened(path) as file:
        arrays = numpy_files.read_npz(file, MAX_BYTES)
    return {key: _from_numpy(array) for key, array in arrays.items()}


def parse_mat(path: Path) -> dict[str, Any]:
    with _opened(path) as file:
        variables = matlab.read_mat(file, MAX_BYTES)
    return {key: _from_matlab(key, value) for key, value in variables.items()}


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        try:
            yield file
        except KalmanError as error:
            raise ModelError(str(error)) from None


def _from_numpy(array: Array) -> Any:
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "backslashreplace")
    if array.dtype.kind == "U" or array.ndim == 0:
        return array.tolist()
    return array


def _from_matlab(key: str, array: Array | None) -> Any:
    if array is None:
        raise _not_plain(key)
    if not array.size:
        return None  # [] is how MATLAB leaves an argument out
    if array.dtype.kind not in "biufc":
        return _text(key, array)
    if key == "periodic" and array.size == 1:
        return bool(array.item())
    return Grid(array, time_last=True)


def _text(key: str, array: Array) -> str | list[str]:
    """The one line or the several lines of a char matrix, or of a cell of them."""
    cells = list(array.ravel()) if array.dtype.kind == "O" else [array]
    if any(cell.dtype.kind != "U" for cell in cells):
        raise _not_plain(key)
    lines = [str(line).rstrip() for cell in cells for line in cell.ravel()]  # char rows are padded
    if len(lines) == 1:
        return lines[0]
    return lines


def _not_plain(key: str) -> ModelError:
    return ModelError(
        f"{key} is a struct, an object or a cell of numbers. Save plain matrices, and names "
        "as char or a cell of char: save(FILE, '-struct', 's') does so for the fields of s."
    )

"""NumPy's and MATLAB's files, whose sizes are checked before anything is allocated."""

import contextlib
import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from kalman_offline._io.model_files.grids import Grid
from kalman_online import ModelError
from kalman_online._core.record import MAX_BYTES, Array

_MAX_NUMBERS = MAX_BYTES // 8


def read_npy(path: Path) -> Array:
    with path.open("rb") as stream, _damage("a .npy file", "numpy.save"):
        _check_size(_npy_size("It", stream))
        return _npy(stream)


def parse_npz(path: Path) -> dict[str, Any]:
    with (
        path.open("rb") as file,
        _damage("a .npz file", "numpy.savez"),
        zipfile.ZipFile(file) as archive,
    ):
        streams = {name.removesuffix(".npy"): archive.open(name) for name in archive.namelist()}
        _check_size(sum(_npy_size(key, stream) for key, stream in streams.items()))
        return {key: _from_numpy(_npy(stream)) for key, stream in streams.items()}


def parse_mat(path: Path) -> dict[str, Any]:
    import scipy.io

    path.open("rb").close()  # a file that cannot be opened is not a damaged one
    with _damage("a MATLAB file", "save(..., '-v7')"):
        if scipy.io.matlab.matfile_version(str(path))[0] == 2:
            raise ModelError("MATLAB's format 7.3 is not read. Save it with save(..., '-v7').")
        _check_size(sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(str(path))))
        variables = scipy.io.loadmat(str(path))
        return {
            key: _from_matlab(key, value) for key, value in variables.items() if key[:2] != "__"
        }


@contextlib.contextmanager
def _damage(form: str, writer: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)  # SciPy skips what it cannot read
            yield
    except ModelError:
        raise
    except Exception as error:  # these readers report damage under many types
        raise ModelError(
            f"It is damaged, or not {form} ({error}). Write it again with {writer}."
        ) from None


def _check_size(numbers: int) -> None:
    if numbers > _MAX_NUMBERS:
        raise ModelError(
            f"It holds {numbers:,} numbers, which passes the limit of {MAX_BYTES >> 30} GiB. "
            "Give fewer steps or states."
        )


def _npy_size(name: str, stream: IO[bytes]) -> int:
    """The number of float64 values whose room a .npy stream's header asks for."""
    npy = np.lib.format
    is_old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        raise ModelError(
            f"{name} holds pickled Python objects, which are never loaded. "
            "Save arrays of numbers or text only, and leave out what is None."
        )
    return abs(math.prod(shape)) * max(1, dtype.itemsize // 8)


def _npy(stream: IO[bytes]) -> Array:
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _from_numpy(array: Array) -> Any:
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8")
    return array.tolist() if array.dtype.kind == "U" or not array.ndim else array


def _from_matlab(key: str, value: Any) -> Any:
    array = value.toarray() if hasattr(value, "toarray") else value  # it may be sparse
    if not array.size:
        return None  # [] is how MATLAB leaves an argument out
    if array.dtype.kind in "biufc":
        return bool(array.item()) if key == "periodic" and array.size == 1 else Grid(array, True)
    cells = array.ravel() if array.dtype.kind == "O" else [array]
    if any(cell.dtype.kind != "U" for cell in cells):
        raise ModelError(
            f"{key} is a struct, an object or a cell of numbers. Save plain matrices, and names "
            "as char or a cell of char: save(FILE, '-struct', 's') does so for the fields of s."
        )
    lines = [str(line).rstrip() for cell in cells for line in cell.ravel()]  # char rows are padded
    return lines[0] if len(lines) == 1 else lines

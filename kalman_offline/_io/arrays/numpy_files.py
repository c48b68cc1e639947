"""NumPy's .npy and .npz files, as `numpy.lib.format` describes them. Nothing is unpickled."""

import ast
import contextlib
import math
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from kalman_online import KalmanError
from kalman_online._core.record import Array

_MOST_HEADER_BYTES = 2**18


@dataclass(frozen=True)
class Header:
    shape: tuple[int, ...]
    by_column: bool  # Fortran's order
    dtype: np.dtype[Any]


@contextlib.contextmanager
def explaining_damage(form: str, remedy: str) -> Iterator[None]:
    """Within this, whatever a library's reader raises becomes a message about the file."""
    try:
        yield
    except (KalmanError, MemoryError):
        raise
    except Exception as error:  # these readers report damage under many types
        raise KalmanError(f"It is damaged, or not {form} ({error}). {remedy}") from None


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise KalmanError(
            f"It holds {size:,} bytes when unpacked, which passes the limit of {limit >> 30} GiB. "
            "Save only the arrays and rows that are needed."
        )


def read_header(stream: IO[bytes]) -> Header:
    """Read up to the first value of a .npy stream. Raises ValueError.

    NumPy has no public reader for version 3, whose header is in UTF-8.
    """
    version, _ = npy_format.read_magic(stream)
    length = int.from_bytes(stream.read(2 if version == 1 else 4), "little")
    if not 1 <= version <= 3 or length > _MOST_HEADER_BYTES:
        raise ValueError("its header is of an unknown version, or too long")
    text = stream.read(length).decode("utf-8" if version == 3 else "latin-1")
    text = re.sub(r"(?<=\d)L(?=[,)])", "", text)  # Python 2 wrote shapes as (3L, 2L)
    try:
        fields = ast.literal_eval(text.strip())
        shape = tuple(map(int.__index__, fields["shape"]))
        dtype = npy_format.descr_to_dtype(fields["descr"])
        by_column = bool(fields["fortran_order"])
    except (SyntaxError, TypeError, LookupError, RecursionError, MemoryError):
        raise ValueError("its header cannot be read") from None
    if min(shape, default=0) < 0:
        raise ValueError("its shape is negative")
    return Header(shape, by_column, dtype)


def read_npy(stream: IO[bytes], limit: int) -> Array:
    """The array, unless it would take more than `limit` bytes."""
    with explaining_damage("a .npy file", "Write it again with numpy.save."):
        check_size(_size("It", stream), limit)
        return _load(stream)


def read_npz(file: IO[bytes], limit: int) -> dict[str, Array]:
    """The arrays by name, unless together they would take more than `limit` bytes."""
    with (
        explaining_damage("a .npz file", "Write it again with numpy.savez."),
        zipfile.ZipFile(file) as archive,
    ):
        streams = {name.removesuffix(".npy"): archive.open(name) for name in archive.namelist()}
        check_size(sum(_size(name, stream) for name, stream in streams.items()), limit)
        return {name: _load(stream) for name, stream in streams.items()}


def _size(name: str, stream: IO[bytes]) -> int:
    """The bytes that the header asks for, once its values are float64."""
    header = read_header(stream)
    if header.dtype.hasobject:
        raise KalmanError(
            f"{name} holds pickled Python objects, which are never loaded. "
            "Save arrays of numbers or text only, and leave out what is None."
        )
    return math.prod(header.shape) * max(8, header.dtype.itemsize)


def _load(stream: IO[bytes]) -> Array:
    stream.seek(0)
    return npy_format.read_array(stream, allow_pickle=False, max_header_size=_MOST_HEADER_BYTES)

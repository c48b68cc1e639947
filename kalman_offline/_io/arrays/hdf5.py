"""The datasets of an HDF5 file of data, which MATLAB's format 7.3 also is."""

import contextlib
import io
from collections.abc import Iterator
from typing import IO, Any

import h5py

from kalman_offline._io.arrays.numpy_files import explaining_damage
from kalman_online import KalmanError
from kalman_online._core import layout

_MOST_PACKING = 256  # how many times its own size a file may hold, beyond the limit
_REMEDY = "Write it again, with one dataset for each column."


@contextlib.contextmanager
def open_hdf5(file: IO[bytes], limit: int) -> Iterator[tuple[dict[str, Any], int]]:
    """Give the datasets by path, which stay on disk, and the axis of a matrix's rows."""
    is_matlab = file.read(6) == b"MATLAB"  # whose matrices are stored transposed
    size = file.seek(0, io.SEEK_END)
    with explaining_damage("an HDF5 file", _REMEDY):
        root = h5py.File(file, "r")
    with root:
        with explaining_damage("an HDF5 file", _REMEDY):
            datasets = _datasets(root)
            unpacked = sum(dataset.nbytes for dataset in datasets.values())
        if unpacked > max(limit, _MOST_PACKING * size):
            raise KalmanError(
                f"It holds {unpacked:,} bytes when unpacked, which passes the limit of "
                f"{limit >> 30} GiB, or {_MOST_PACKING} times the file's size. Save it unpacked."
            )
        yield datasets, int(is_matlab)


def _datasets(root: Any) -> dict[str, Any]:
    datasets = {}

    def visit(path: str, item: Any) -> None:
        _check_convention(item.attrs)
        if isinstance(item, h5py.Dataset) and _is_plain(path, item):
            datasets[path] = item

    _check_convention(root.attrs)
    root.visititems(visit)  # which follows no link to another file
    return datasets


def _is_plain(path: str, dataset: Any) -> bool:
    """Whether it has values of its own: not those of another file, nor MATLAB's encodings."""
    if dataset.shape is None or dataset.is_virtual or dataset.external:
        return False
    is_encoded = "MATLAB_object_decode" in dataset.attrs or "MATLAB_empty" in dataset.attrs
    is_text = dataset.attrs.get("MATLAB_class") == b"char"
    return not (is_encoded or is_text or path.startswith("#"))


def _check_convention(attributes: Any) -> None:
    """Refuse the kinds of HDF5 whose datasets do not mean what they seem to."""
    if "sha256" in attributes and str(attributes.get("format")) == layout.FORMAT:
        raise KalmanError("This is a schedule, not data. Give the schedule first, then the data.")
    if "pandas_type" in attributes:
        raise KalmanError("This is a pandas HDFStore, which is not read. Save it with to_parquet.")
    if {"_NCProperties", "_FillValue", "scale_factor", "add_offset"} & set(attributes):
        raise KalmanError(
            "This is netCDF, or has its scaled and filled values, which are not read. "
            "Save the data as CSV or Parquet."
        )

"""Text that stands for numbers: "1+2j", "inf", or the name of a matrix's own file."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from kalman_offline._io.model_files.binary import read_npy
from kalman_offline._io.model_files.grids import Grid
from kalman_offline._io.model_files.sheets import INFINITY, read_csv
from kalman_offline._io.tables.cells import to_number
from kalman_offline._io.tables.table import quoted
from kalman_online import ModelError
from kalman_online._core.layout import NAMES
from kalman_online._core.record import Array


def resolved(key: str, value: Any, folder: Path) -> Any:
    """Return a key's value with numbers in the place of such text."""
    if key in (*NAMES, "periodic") or (isinstance(value, str) and value == "stationary"):
        return value
    if names_file(value):
        return read_matrix(key, _beside(key, value, folder))
    return _with_numbers(key, value)


def names_file(value: object) -> bool:
    return isinstance(value, str) and value.lower().endswith((".npy", ".csv"))


def read_matrix(key: str, path: Path) -> Array | Grid:
    """Read a .npy file, or a CSV file with one row a line."""
    try:
        return read_npy(path) if path.suffix.lower() == ".npy" else read_csv(path)
    except OSError as error:
        raise ModelError(f"{key} is in {path}: {error.strerror}. Check its name.") from None
    except ModelError as error:
        raise ModelError(f"{key} is in {path}: {error}") from None


def _beside(key: str, name: str, folder: Path) -> Path:
    path = folder / name.replace("\\", "/")
    if "\0" in name or not Path(os.path.normpath(path.absolute())).is_relative_to(
        os.path.normpath(folder.absolute())
    ):
        raise ModelError(
            f"{key} is in {name!r}, which is outside the model file's folder. "
            "Put it beside the model file, or in a folder below."
        )
    return path


def _with_numbers(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_with_numbers(key, each) for each in value]
    if not isinstance(value, str):
        return value
    if (number := _number(value)) is None:
        prior = ', "stationary"' if key in ("P0", "P1") else ""
        raise ModelError(
            f"{key} holds {quoted(value)}, which is no number. Give numbers, complex ones as in "
            f'"1+2j"{prior}, or the name of a .npy or .csv file.'
        )
    return number


def _number(cell: str) -> float | complex | None:
    cell = cell.strip().replace("−", "-")
    return np.inf if INFINITY.fullmatch(cell) else to_number(cell)

"""Text that stands for something else: "1+2j", "inf", "none", or the name of a matrix's file."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from kalman_offline._io.model_files.binary import read_npy
from kalman_offline._io.model_files.grids import Grid
from kalman_offline._io.model_files.sheets import INFINITY, read_csv
from kalman_offline._io.tables.cells import quoted, to_number
from kalman_offline._model.arguments import NAMES
from kalman_offline._model.document import packed
from kalman_offline._model.prior import STATIONARY
from kalman_online import ModelError
from kalman_online._core.record import Array

NONE = "none"  # TOML has no null, and in JSON null is a key that is left out

_MAY_BE_NONE = ("dt", "level", "slope")
_PRIORS = ("P0", "P1")
_TEXT_IN_TABLES = ("column", "name", "std")


def resolved(key: str, value: Any, folder: Path) -> Any:
    """Return a key's value with what such text stands for in its place."""
    if key in NAMES and isinstance(value, str):
        return [value]
    if key in (*NAMES, "periodic"):
        return value
    if names_file(value):
        return read_matrix(key, _beside(key, value, folder))
    if isinstance(value, str) and key in _MAY_BE_NONE and value.lower() == NONE:
        return None
    if isinstance(value, str) and value.startswith(("[", "{")):
        value = _from_json(key, value)
    return _with_numbers(key, packed(value))


def names_file(value: object) -> bool:
    """Whether a value is the name of a matrix's own file."""
    return isinstance(value, str) and value.lower().endswith((".npy", ".csv"))


def read_matrix(key: str, path: Path) -> Array | Grid:
    """Read a .npy file, or a CSV file with one row a line."""
    try:
        if path.suffix.lower() == ".npy":
            return read_npy(path)
        return read_csv(path)
    except OSError as error:
        raise ModelError(f"{key} is in {path}: {error.strerror}. Check its name.") from None
    except ModelError as error:
        raise ModelError(f"{key} is in {path}: {error}") from None


def _beside(key: str, name: str, folder: Path) -> Path:
    path = folder / name.replace("\\", "/")
    target = Path(os.path.normpath(path.absolute()))
    is_inside = target.is_relative_to(os.path.normpath(folder.absolute()))
    if "\0" in name or not is_inside:
        raise ModelError(
            f"{key} is in {name!r}, which is outside the model file's folder. "
            "Put it beside the model file, or in a folder below."
        )
    return path


def _from_json(key: str, text: str) -> Any:
    """A .npz or .mat file holds tables, and lists that are not all numbers, as JSON text."""
    try:
        return json.loads(text)
    except ValueError:
        raise _no_number(key, text) from None


def _with_numbers(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_with_numbers(key, each) for each in value]
    if isinstance(value, dict):
        numbers = {k: _with_numbers(key, v) for k, v in value.items() if k not in _TEXT_IN_TABLES}
        return value | numbers
    if isinstance(value, str):
        return _from_text(key, value)
    return value


def _from_text(key: str, text: str) -> float | complex | str:
    if key in _PRIORS and text == STATIONARY:
        return text
    cell = text.strip().replace("−", "-")
    if INFINITY.fullmatch(cell):
        return np.inf
    number = to_number(cell)
    if number is None:
        raise _no_number(key, text)
    return number


def _no_number(key: str, text: str) -> ModelError:
    also = ""
    if key in _PRIORS:
        also = ', "stationary"'
    if key in ("C", "R", "r", "noise"):
        also = ', a column of the data as in {column = "name"}'
    return ModelError(
        f"{key} holds {quoted(text)}, which is no number. Give numbers, complex ones as in "
        f'"1+2j"{also}, or the name of a .npy or .csv file.'
    )

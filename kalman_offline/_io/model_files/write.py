"""Write a model in the form that it was made in, with digits that read back exactly."""

import dataclasses
import json
import math
import os
import re
from collections.abc import Callable
from numbers import Number
from pathlib import Path
from typing import IO, Any

import numpy as np

from kalman_offline._io.model_files.grids import Grid, with_vectors
from kalman_offline._io.model_files.values import NONE
from kalman_offline._model.arguments import NAMES
from kalman_offline._model.document import Document
from kalman_offline._model.forms import makes, recipe_of
from kalman_offline._model.model import Model
from kalman_offline._model.recipe import Recipe
from kalman_offline._support.atomic import replacing
from kalman_online import ModelError
from kalman_online._core.record import Array


def write_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a file that `read_model` turns into the same model: all of it, or nothing."""
    write = _WRITERS[check_suffix(path)]
    with replacing(path) as stream:
        write(model, stream)


def check_suffix(path: str | os.PathLike[str]) -> str:
    """Return the ending that selects the format, or refuse the name."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise ModelError(
            f"{path}: The name shows no format for a model. End it in .toml or .json, or in "
            ".npz or .mat."
        )
    return suffix


def format_model(model: Model, *, as_json: bool = False) -> str:
    """Return the text of a model's file.

    It is laid out here, and not by a library, so that each row of a matrix has one line.
    """
    contents = _contents(recipe_of(model))
    texts = {key: _literal(value, as_json) for key, value in contents.items()}
    if not as_json:
        return "".join(f"{key} = {text}\n" for key, text in texts.items())
    members = ",\n".join(f'"{key}": {text}' for key, text in texts.items())
    return "{\n" + _indented(members) + "\n}\n"


def _contents(recipe: Recipe) -> Document:
    contents = {key: NONE if value is None else value for key, value in recipe.document.items()}
    if recipe.kind is None:
        return contents
    return {"kind": recipe.kind} | contents


def _literal(value: Any, as_json: bool) -> str:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return _table(value, as_json)
    if not isinstance(value, list):
        return _scalar(value, as_json)
    items = [_literal(each, as_json) for each in value]
    has_rows = len(value) > 1 and all(isinstance(v, list | dict | np.ndarray) for v in value)
    if has_rows:
        return "[\n" + _indented(",\n".join(items)) + "\n]"
    return f"[{', '.join(items)}]"


def _table(table: Document, as_json: bool) -> str:
    members = []
    for key, value in table.items():
        if value is None:
            continue
        if as_json or not re.fullmatch(r"[A-Za-z0-9_-]+", key):
            key = _scalar(key, as_json)
        members.append(key + (": " if as_json else " = ") + _literal(value, as_json))
    return "{" + ", ".join(members) + "}"


def _scalar(value: Any, as_json: bool) -> str:
    if isinstance(value, Number) and not isinstance(value, int | float | complex):
        value = complex(value).real  # type: ignore[call-overload]  # a fraction or a decimal
    if isinstance(value, float) and math.isinf(value) and not as_json:
        return str(value)
    if isinstance(value, complex) or value in (math.inf, -math.inf):
        value = str(value).strip("()")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _indented(text: str) -> str:
    return "  " + text.replace("\n", "\n  ")


def _as_array(key: str, value: Any) -> Array:
    """Numbers or text as they are, and what an array cannot hold as JSON text."""
    array = np.array(value)
    if array.dtype.kind in "biufc" or key in NAMES or isinstance(value, str):
        return array
    return _as_json_text(value)


def _as_json_text(value: Any) -> Array:
    return np.array(json.dumps(json.loads(_literal(value, as_json=True))))


def _write_toml(model: Model, stream: IO[bytes]) -> None:
    stream.write(format_model(model).encode())


def _write_json(model: Model, stream: IO[bytes]) -> None:
    stream.write(format_model(model, as_json=True).encode())


def _write_npz(model: Model, stream: IO[bytes]) -> None:
    contents = _contents(recipe_of(model))
    arrays: Document = {key: _as_array(key, value) for key, value in contents.items()}
    np.savez(stream, **arrays)


def _write_mat(model: Model, stream: IO[bytes]) -> None:
    import scipy.io

    recipe = recipe_of(model)
    contents = _contents(recipe)
    variables = {key: _for_matlab(key, _as_array(key, value)) for key, value in contents.items()}
    # MATLAB cannot tell one step of a vector from a constant one, for example. Text can.
    grids = {key: Grid(M, True) for key, M in variables.items() if _is_matrix(key, M)}
    read_back = dataclasses.replace(recipe, document=with_vectors(recipe.document | grids))
    if not makes(read_back, model):
        variables |= {key: _as_json_text(contents[key]) for key in grids if np.ndim(contents[key])}
    scipy.io.savemat(stream, variables)  # type: ignore[arg-type]


def _for_matlab(key: str, array: Array) -> Array:
    if key in NAMES:
        return array.astype(object)  # a cell of char
    if array.dtype.kind == "U":
        return array
    if array.dtype.kind in "iu":
        array = array.astype(float)  # MATLAB does little arithmetic on integers
    has_time_axis = array.ndim == 3 or (array.ndim == 2 and key in ("b", "d", "observed"))
    if has_time_axis:
        return np.moveaxis(array, 0, -1)
    return np.atleast_2d(array)


def _is_matrix(key: str, array: Array) -> bool:
    return array.dtype.kind in "bfc" and array.size > 0 and key != "periodic"


_WRITERS: dict[str, Callable[[Model, IO[bytes]], None]] = {
    ".toml": _write_toml,
    ".json": _write_json,
    ".npz": _write_npz,
    ".mat": _write_mat,
}

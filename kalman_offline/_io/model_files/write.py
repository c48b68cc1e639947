"""Write a model as TOML or JSON, in digits that read back exactly."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from kalman_offline._model.model import Model, arguments
from kalman_offline._support.atomic import replacing
from kalman_online import ModelError

_DEFAULTS = {"input_lag": 1, "periodic": False}


def write_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a file that `read_model` turns into the same model: all of it, or nothing."""
    text = format_model(model, as_json=check_suffix(path) == ".json")
    with replacing(path) as stream:
        stream.write(text.encode())


def check_suffix(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".toml", ".json"):
        raise ModelError(f"{path}: A model is written as TOML or JSON. End it in .toml or .json.")
    return suffix


def format_model(model: Model, *, as_json: bool = False) -> str:
    """The text of a model's file. It is laid out here so that each row of a matrix has one line."""
    values = {key: _literal(value) for key, value in _document(model).items()}
    if not as_json:
        return "".join(f"{key} = {value}\n" for key, value in values.items())
    members = ",\n".join(f'"{key}": {value}' for key, value in values.items())
    return "{\n  " + members.replace("\n", "\n  ") + "\n}\n"


def _document(model: Model) -> dict[str, Any]:
    given = arguments(model)
    if continuous := given.pop("continuous", None):
        # Sampling it again gives the same bits, and keeps the model fit for uneven steps.
        given = {"kind": "from_continuous"} | given | {"A": continuous.A, "Q": continuous.Q}
        given |= {"B": continuous.B if model.inputs else None}
        given |= {"b": continuous.b if continuous.b.any() else None}
    return {
        key: value.tolist() if isinstance(value, np.ndarray) else value
        for key, value in given.items()
        if value is not None and not (key in _DEFAULTS and value == _DEFAULTS[key])
    }


def _literal(value: Any) -> str:
    """A value in the syntax that TOML and JSON share."""
    if isinstance(value, list | tuple):
        items = list(map(_literal, value))
        if len(value) < 2 or not isinstance(value[0], list):
            return f"[{', '.join(items)}]"
        return "[\n  " + ",\n".join(items).replace("\n", "\n  ") + "\n]"
    if isinstance(value, complex) or (isinstance(value, float) and math.isinf(value)):
        value = str(value).strip("()")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

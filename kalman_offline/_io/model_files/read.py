"""Read a model file of any format."""

import contextlib
import os
from pathlib import Path

from kalman_offline._io.model_files import binary, keys, text
from kalman_offline._io.model_files.grids import check_labels, with_vectors
from kalman_offline._io.model_files.values import names_file, resolved
from kalman_offline._model.model import Model
from kalman_offline._model.parameters import check_marks
from kalman_online import KalmanError, ModelError

_PARSERS = {
    ".toml": text.parse_toml,
    ".json": text.parse_json,
    ".npz": binary.parse_npz,
    ".mat": binary.parse_mat,
}


def read_model(path: str | os.PathLike[str]) -> Model:
    """Read a TOML, JSON, .npz or .mat file. Every error starts with the file's name."""
    path = Path(path)
    try:
        return _read(path)
    except KalmanError as error:
        raise ModelError(f"{path}: {error}") from None
    except OSError as error:
        raise ModelError(f"{path}: {error.strerror}. Check the model file's path.") from None
    except RecursionError:
        raise ModelError(f"{path}: Its lists nest too deeply. Give 3 levels at most.") from None


def _read(path: Path) -> Model:
    parse = _PARSERS.get(path.suffix.lower())
    if parse is None:
        raise ModelError(
            "A model file's name ends in .toml, .json, .npz or .mat. "
            "Rename it, or make one with `kalman init > model.toml`."
        )
    kind, given = keys.checked(parse(path))
    values = {key: resolved(key, value, path.parent) for key, value in given.items()}
    document = with_vectors(values)
    model: Model = keys.as_recipe(kind, document).make(warn=True)
    keys.check_periodic(document, model)
    check_marks(document)
    check_labels(values, model)
    return model


def matrix_files(path: Path) -> list[Path]:
    """Return the files from which this one takes matrices, if it is a model's."""
    if path.suffix.lower() in (".toml", ".json") and path.is_file():
        with contextlib.suppress(KalmanError, OSError, RecursionError):  # `read_model` reports it
            values = _PARSERS[path.suffix.lower()](path).values()
            return [path.parent / name.replace("\\", "/") for name in filter(names_file, values)]
    return []

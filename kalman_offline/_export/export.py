"""Write a filter as C source."""

from __future__ import annotations

import os
from pathlib import Path

from kalman_offline._design.design import design
from kalman_offline._export.header import Header, c_header
from kalman_offline._model.model import Model
from kalman_offline._support.atomic import replacing
from kalman_online import KalmanError, Schedule, load


def export(
    source: Model | Schedule | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    float32: bool = False,
) -> Header:
    """Write the filter as a header for C99 and C++, with no heap and no library.

    Args:
        source: A schedule, a model (which is designed first), or the path of either.
        path: The header to write. Its name starts every identifier.
        float32: Store and compute in `float`, not `double`.

    Returns:
        The header's text, its name, and its bytes of constants and of state.

    Raises:
        KalmanError: The filter cannot be exported. No file is then replaced.

    Example:
        >>> from kalman_offline import Model, export
        >>> export(Model(A=1, C=1, Q=1, R=4), "level.h").name
        'level'
    """
    path = Path(path)
    if path.suffix.lower() not in (".h", ".hh", ".hpp"):
        raise KalmanError(f"{path}: This is not a header's name. Give -o NAME.h.")
    if not isinstance(source, Model | Schedule):
        is_model_file = Path(source).suffix.lower() in (".toml", ".json", ".npz", ".mat")
        source = Model.load(source) if is_model_file else load(source)
    if isinstance(source, Model):
        source = design(source)
    header = c_header(source, path.stem, float32=float32)
    with replacing(path) as stream:
        stream.write(header.text.encode("ascii"))
    return header

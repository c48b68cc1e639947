"""Arguments that several commands share."""

from pathlib import Path

import click

from kalman_offline._model.model import Model
from kalman_online import Schedule, load

# Unchecked, because a missing file is bad input (status 1) and click would call it bad usage (2).
PATH = click.Path(path_type=Path, readable=False, allow_dash=True)

MODEL_SUFFIXES = (".toml", ".json", ".npz", ".mat")


def read_schedule_or_model(path: Path) -> Schedule | Model:
    return Model.load(path) if path.suffix.lower() in MODEL_SUFFIXES else load(path)

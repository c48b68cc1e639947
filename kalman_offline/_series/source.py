"""The model or schedule that a call is given."""

import os
from pathlib import Path

from kalman_offline._model.continuous import sampled_at
from kalman_offline._model.model import Model
from kalman_offline._model.requirements import require_known_steps
from kalman_offline._series.options import Options
from kalman_offline._series.times.clock import takes_exact_intervals
from kalman_online import ModelError, Schedule, load

Source = Model | Schedule | str | os.PathLike[str]

_MODEL_SUFFIXES = (".toml", ".json", ".npz", ".mat")


def read_source(source: object) -> Model | Schedule:
    """A Model or a Schedule as it is, or the one in a file."""
    if isinstance(source, Model | Schedule):
        return source
    if not isinstance(source, str | os.PathLike):
        raise ModelError(
            f"A {type(source).__name__} is no model. Give a Model, a Schedule, or the path of one."
        )
    if Path(source).suffix.lower() in _MODEL_SUFFIXES:
        return Model.load(source)
    return load(source)


def with_step(model: Model | Schedule, options: Options) -> Model | Schedule:
    """Give a continuous model without `dt` the grid's step, unless the times give each its own."""
    lacks_step = model.continuous is not None and model.dt is None
    if not lacks_step or takes_exact_intervals(model, options):
        return model
    if options.time_step:
        return sampled_at(model, options.time_step)
    task = "data without times"
    if options.time is not None:
        task = options.flag("gaps", options.gaps)
    require_known_steps(model, task)
    return model

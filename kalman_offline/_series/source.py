"""The model or schedule that a call is given."""

import math
import os
from pathlib import Path

from kalman_offline._model.column import column_entries, column_names
from kalman_offline._model.continuous import sampled_at
from kalman_offline._model.model import Model
from kalman_offline._model.requirements import require_step
from kalman_offline._series.options import Options
from kalman_offline._series.times.clock import takes_exact_intervals
from kalman_online import DataError, ModelError, Schedule, load
from kalman_online._core.errors import KalmanWarning, warn
from kalman_online._core.statespace import StateSpace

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


def has_plan(model: StateSpace) -> bool:
    """Whether the model alone gives the matrices of its steps, so that gains can be stored."""
    lacks_step = model.continuous is not None and model.dt is None
    return not lacks_step and not column_names(model)


def check_options_fit(model: StateSpace, options: Options) -> None:
    """Refuse stored gains for a model that can have none. Warn of a step that is not its own."""
    if options.gaps == "stored" and column_names(model):
        raise ModelError(
            f"The model takes {column_names(model)[0]!r} from the data, so its gains cannot be "
            f"stored. Leave out {options.flag('gaps', 'stored')}."
        )
    step = options.time_step
    if model.continuous and step and model.dt and not math.isclose(step, model.dt):
        flag = options.flag("time_step")
        message = (
            f"{flag.rstrip('=')} is {step:.9g} s, but the model's matrices are for its dt of "
            f"{model.dt:.9g} s. Change dt in the model, or leave out {flag}."
        )
        warn(KalmanWarning(message))


def require_forecast(model: StateSpace, k: int) -> None:
    """Refuse a forecast that needs the future values of a column."""
    names = [entry.column.name for entry in column_entries(model) if entry.matrix == "C"]
    if k and names:
        raise DataError(
            f"A forecast needs the future values of {', '.join(map(repr, dict.fromkeys(names)))}. "
            "In place of the option, append rows that hold those values and empty samples."
        )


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
    require_step(model, task)
    return model

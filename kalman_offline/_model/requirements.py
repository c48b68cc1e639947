"""Refuse a model that needs data, where there is none to give it."""

from kalman_offline._model.column import column_names
from kalman_online import ModelError
from kalman_online._core.statespace import StateSpace


def require_known_steps(model: StateSpace, task: str) -> None:
    """Raise ModelError unless the model alone gives the matrices of every step.

    `task` names what needs them, as in "design()".
    """
    columns = column_names(model)
    if columns:
        raise ModelError(
            f"The model takes {', '.join(map(repr, columns))} from the data, but {task} needs its "
            "matrices in advance. Give the model and a table to estimate() or `kalman run`, or "
            "put numbers in the place of the columns."
        )
    require_step(model, task)


def require_step(model: StateSpace, task: str) -> None:
    """Raise ModelError for a continuous model that leaves every interval to the data."""
    if model.continuous is not None and model.dt is None:
        raise ModelError(
            f"The model is continuous and has no dt, but {task} needs a step. Give dt in seconds, "
            "or give the data's times to estimate(time=...) or `kalman run --time`."
        )

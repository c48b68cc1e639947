"""Refuse a model that needs data, where there is none to give it."""

from kalman_online import ModelError
from kalman_online._core.statespace import StateSpace


def require_known_steps(model: StateSpace, task: str) -> None:
    """Raise ModelError unless the model alone gives the matrices of every step.

    `task` names what needs them, as in "design()".
    """
    if model.continuous is not None and model.dt is None:
        raise ModelError(
            f"The model is continuous and has no dt, but {task} needs a step. Give dt in seconds, "
            "or give the data's times to estimate(time=...) or `kalman run --time`."
        )

"""The model whose filter is a fixed-lag smoother."""

import numpy as np

from kalman_offline._model.model import Model, arguments
from kalman_offline.models._checks import check_states, whole
from kalman_online import ModelError
from kalman_online._core.record import MAX_BYTES

# The axes that run over the states, counted from the last.
_STATE_AXES = {"A": (1, 2), "B": (2,), "b": (1,), "G": (2,), "C": (1,)}
_STATE_AXES |= {"x0": (1,), "x1": (1,), "P0": (1, 2), "P1": (1, 2)}


def lagged(model: Model, lag: int) -> Model:
    """The model with the states x(n), x(n-1), ..., x(n - lag), named `level`, `level_lag1`, ...

    Filtering it estimates each of them from the samples up to step n. In the first rows, the
    states of steps before the prior's are placeholders.
    """
    if not isinstance(model, Model):
        raise ModelError(f"lagged() takes a Model, not a {type(model).__name__}. Give the model.")
    if not (lag := whole("lag", lag, 0)):
        return model
    n = len(model.states)
    size = n * (lag + 1)
    check_states(size, f"A lag of {lag:,}")
    if model.A.nbytes * (lag + 1) ** 2 > MAX_BYTES:
        raise ModelError(
            f"A lag of {lag:,} makes a model that passes the limit of {MAX_BYTES >> 30} GiB. "
            "Ask for less, or use smooth()."
        )
    given = arguments(model, G=model.G)
    for name in given.keys() & _STATE_AXES:
        value = getattr(model, name)
        widths = [(0, n * lag * (k in _STATE_AXES[name])) for k in range(value.ndim, 0, -1)]
        given[name] = np.pad(value, widths)
    given["A"] += np.eye(size, k=-n)  # each block takes the last step's value of the one above
    past = [f"{name}_lag{k}" for k in range(1, lag + 1) for name in model.states]
    given["states"] = [*model.states, *past]
    return Model(**given)

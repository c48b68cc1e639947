"""Append states to a model, as `lagged` and `correlated` do."""

from typing import Any

import numpy as np

from kalman_offline._model.arguments import arguments
from kalman_offline._model.model import Model
from kalman_offline._model.prior import LEFT_OUT, written_covariance

# The axes that run over the states, counted from the last.
_STATE_AXES = {
    "A": (-2, -1),
    "B": (-2,),
    "b": (-1,),
    "G": (-2,),
    "C": (-1,),
    "x0": (-1,),
    "x1": (-1,),
    "P0": (-2, -1),
    "P1": (-2, -1),
}


def with_more_states(model: Model, names: list[str]) -> dict[str, Any]:
    """Return the arguments of the model with further states, for which every entry is zero."""
    given = arguments(model, G=model.G, states=[*model.states, *names])
    for key in given.keys() & _STATE_AXES:
        if given[key] is LEFT_OUT:
            continue
        if key in ("P0", "P1"):
            given[key] = written_covariance(model)
        widths = [(0, 0)] * given[key].ndim
        for axis in _STATE_AXES[key]:
            widths[axis] = (0, len(names))
        given[key] = np.pad(given[key], widths)
    return given

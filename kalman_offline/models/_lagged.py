"""The model whose filter is a fixed-lag smoother (Anderson and Moore, "Optimal Filtering", 7.3)."""

from __future__ import annotations

import numpy as np

from kalman_offline._model.model import Model
from kalman_offline._model.requirements import require_step
from kalman_offline.models._augment import with_more_states
from kalman_offline.models._checks import check_model, check_states, whole
from kalman_online import ModelError
from kalman_online._core.record import MAX_BYTES


def lagged(model: Model, lag: int) -> Model:
    """Append past states to a model, so that its filter is a fixed-lag smoother.

    Args:
        model: The model.
        lag: How many steps to look back.

    Returns:
        The model with the states x(n), x(n-1), ..., x(n - lag). Filtering it estimates each from
        the samples up to step n. In the first rows, those from before the prior are placeholders.

    Raises:
        ModelError: If the result would be too large, or a continuous model has no `dt`.

    Example:
        >>> lagged(Model(A=1, C=1, Q=1, R=1, states=["level"]), 2).states
        ('level', 'level_lag1', 'level_lag2')
    """
    check_model("lagged", model)
    lag = whole("lag", lag, 0)
    if lag == 0:
        return model
    require_step(model, "lagged()")
    n = len(model.states)
    size = n * (lag + 1)
    check_states(size, f"A lag of {lag:,}")
    if model.A.nbytes * (lag + 1) ** 2 > MAX_BYTES:
        raise ModelError(
            f"A lag of {lag:,} makes a model that passes the limit of {MAX_BYTES >> 30} GiB. "
            "Ask for less, or use smooth()."
        )
    past = [f"{name}_lag{k}" for k in range(1, lag + 1) for name in model.states]
    given = with_more_states(model, past)
    given["A"] += np.eye(size, k=-n)  # each block takes the last step's value of the one above
    return Model(**given)

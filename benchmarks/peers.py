"""The other libraries, each set up as its own documentation advises for speed."""

import numpy as np
from statsmodels.tsa.statespace import kalman_filter, kalman_smoother

MEANS_ONLY = kalman_filter.MEMORY_CONSERVE & ~kalman_filter.MEMORY_NO_FILTERED_MEAN


def statsmodels(model, Y, **options):
    """Its transition at row i leads out of that step, where ours leads into it."""
    m, n = np.shape(model["C"])[-2:]
    peer = kalman_smoother.KalmanSmoother(m, n, **options)
    peer.bind(np.ascontiguousarray(Y))
    peer["transition"] = _time_last(model["A"], shift=-1)
    peer["state_cov"] = _time_last(model["Q"], shift=-1)
    peer["design"] = _time_last(model["C"])
    peer["obs_cov"] = _time_last(model["R"])
    peer["selection"] = np.eye(n)
    peer.initialize_known(model["x1"], model["P1"])
    return peer


def _time_last(matrices, shift=0):
    matrices = 1.0 * np.asarray(matrices)
    if matrices.ndim == 2:
        return matrices
    return np.roll(matrices, shift, axis=0).transpose(1, 2, 0)


def filtered_means(model, Y):
    peer = statsmodels(model, Y, conserve_memory=MEANS_ONLY)
    return lambda: peer.filter().filtered_state.T

"""The other libraries, each set up as its own documentation advises for speed."""

import numpy as np
from statsmodels.tsa.statespace import kalman_filter, kalman_smoother

MEANS_ONLY = kalman_filter.MEMORY_CONSERVE & ~kalman_filter.MEMORY_NO_FILTERED_MEAN


def statsmodels(model, Y, **options):
    """Its transition at row i leads out of that step, where ours leads into it."""
    m, n = np.shape(model["C"])[-2:]
    peer = kalman_smoother.KalmanSmoother(m, n, **options)
    peer.bind(np.ascontiguousarray(Y))
    for name, key in {"transition": "A", "state_cov": "Q", "design": "C", "obs_cov": "R"}.items():
        M = 1.0 * np.asarray(model[key])
        peer[name] = M if M.ndim == 2 else np.roll(M, -(key in "AQ"), axis=0).transpose(1, 2, 0)
    peer["selection"] = np.eye(n)
    peer.initialize_known(model["x1"], model["P1"])
    return peer


def filtered_means(model, Y):
    peer = statsmodels(model, Y, conserve_memory=MEANS_ONLY)
    return lambda: peer.filter().filtered_state.T

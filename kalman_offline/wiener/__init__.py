"""Wiener filters: the best time-invariant linear estimate of a signal d from a signal x.

The estimate is d̂(n) = Σ h(k) x(n-k), as `scipy.signal.lfilter` computes it. Correlations are
r_x[k] = E x(n) x*(n-k) and r_dx[k] = E d(n) x*(n-k), with no mean removed.
"""

from kalman_offline.wiener._filter import WienerFilter
from kalman_offline.wiener._fir import fir, predictor
from kalman_offline.wiener._from_data import fir_from_data
from kalman_offline.wiener._from_model import causal, fir_from_model, noncausal

__all__ = [
    "WienerFilter",
    "causal",
    "fir",
    "fir_from_data",
    "fir_from_model",
    "noncausal",
    "predictor",
]

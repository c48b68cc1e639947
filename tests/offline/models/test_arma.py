import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma_acovf

from kalman_offline import models
from kalman_online import ModelError


def response(model, w, u):
    x, signal = np.zeros(len(model.A)), []
    for noise, drive in zip(w, u, strict=True):
        x = model.A @ x + model.B @ drive + model.G @ noise
        signal.append(model.C @ x)
    return np.array(signal)


@pytest.mark.parametrize(
    ("ar", "ma"), [([0.8], []), ([], []), ([0.8], [-0.6, 0.36]), ([0.5j, 0.1, 0.2], [1j])]
)
def test_arma_is_its_difference_equation(ar, ma):
    w = np.random.default_rng(0).normal(size=(20, 1))
    expected = scipy.signal.lfilter([1, *ma], [1, *-np.array(ar)], w, axis=0)
    assert_allclose(response(models.arma(ar, ma), w, np.zeros((20, 0))), expected)


def test_the_prior_is_stationary_where_it_can_be():
    model = models.arma([0.9, -0.2], [0.4], 2, 0.5)
    lags = [model.C @ np.linalg.matrix_power(model.A, k) @ model.P0 @ model.C.T for k in range(4)]
    assert_allclose(np.ravel(lags), arma_acovf([1, -0.9, 0.2], [1, 0.4], 4, sigma2=2))
    assert model.R == 0.5
    assert_allclose(models.arma(0.8, variance=0.36, x1=3).P1, [[1]])
    assert models.arma([0.8], P0=7).P0 == 7
    assert np.isinf(models.arma([1]).P1)


@given(st.integers(0, 2**32), st.integers(0, 3), st.integers(0, 3), st.integers(1, 4))
def test_armax_is_its_difference_equation(seed, ar_terms, ma_terms, input_terms):
    rng = np.random.default_rng(seed)
    ar, ma = rng.normal(size=(ar_terms, 2, 2)) / 2, rng.normal(size=(ma_terms, 2, 2))
    exog = rng.normal(size=(input_terms, 2, 3))
    w, u, s = rng.normal(size=(12, 2)), rng.normal(size=(12, 3)), np.zeros((12, 2))
    for n in range(12):
        s[n] = w[n]
        for matrices, series, delay in ((ar, s, 1), (ma, w, 1), (exog, u, 0)):
            s[n] += sum(M @ series[n - k] for k, M in enumerate(matrices, delay) if k <= n)
    model = models.armax(ar, ma, exog=exog)
    assert model.input_lag == 0
    assert_allclose(response(model, w, u), s, atol=1e-11)


@pytest.mark.parametrize(
    ("builder", "given", "message"),
    [
        (models.arma, {"ar": [[1, 2]]}, "use armax"),
        (models.arma, {"variance": -1}, "variance is not a covariance"),
        (models.arma, {"ar": np.zeros(5000)}, "limit is 4,096"),
        (models.armax, {"ar": [np.eye(2)], "ma": [0.5]}, "Each matrix of ma is 1×1"),
        (models.armax, {"ar": [[]]}, "list of matrices"),
    ],
)
def test_bad_arguments_are_named(builder, given, message):
    with pytest.raises(ModelError, match=message):
        builder(**given)

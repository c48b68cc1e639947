import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter

from kalman_offline import wiener
from kalman_offline.wiener import _fir
from kalman_online import DataError, ModelError

AR1 = 0.8 ** np.arange(8)


def draw(rng, size, is_complex):
    return rng.normal(size=size) + (1j * rng.normal(size=size) if is_complex else 0)


def correlation(p, q, lags):
    """E p(n) q*(n-k) of two filters of one white noise."""
    return np.array([np.vdot(q, np.pad(p, (0, lags))[k : k + len(q)]) for k in range(lags)])


@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans(), st.sampled_from([1e-60, 1, 1e60]))
def test_fir_is_the_projection_of_d_on_the_delayed_x(seed, taps, is_complex, unit):
    rng = np.random.default_rng(seed)
    x, d = np.pad(draw(rng, (2, 5), is_complex), [(0, 0), (0, taps)])
    delayed = np.column_stack([np.roll(x, k) for k in range(taps)])
    b, (mse,), *_ = np.linalg.lstsq(delayed, d, rcond=None)
    x = x * unit
    found = wiener.fir(correlation(x, x, taps), correlation(d, x, taps), np.vdot(d, d))
    assert_allclose(found.b * unit, b, atol=1e-10)
    assert_allclose(found.mse, mse, atol=1e-10)


def test_a_long_filter_equals_scipys_solution_and_reports_its_progress(monkeypatch):
    amounts = []
    monkeypatch.setattr(_fir, "progress", lambda *_: contextlib.nullcontext(amounts.append))
    r_dx = (0.999 * np.exp(0.3j)) ** np.arange(600)
    r_x = r_dx + 0.01 * np.eye(600)[0]
    assert_allclose(wiener.fir(r_x, r_dx, 1).b, solve_toeplitz(r_x, r_dx), atol=1e-10)
    assert sum(amounts) == 2 * 599  # the check, and then the solution


@pytest.mark.parametrize("lead", [-2, 0, 1, 3])
def test_a_complex_ar1_signal_is_predicted_from_its_last_sample(lead):
    pole = 0.8j
    found = wiener.predictor(pole ** np.arange(8), 4, lead)
    assert_allclose(found.b, np.eye(4)[max(-lead, 0)] * pole ** max(lead, 0), atol=1e-14)
    assert_allclose(found.mse, 1 - 0.64 ** max(lead, 0), atol=1e-14)


def test_a_pure_tone_is_predicted_exactly_with_more_taps_than_it_needs():
    found = wiener.predictor(np.cos(0.3 * np.arange(20)), 8, lead=5)
    tone = np.sin(0.3 * np.arange(50))
    assert_allclose(found.apply(tone)[8:-5], tone[13:], atol=1e-12)
    assert found.mse < 1e-12


def test_a_band_limited_signal_is_an_autocorrelation_though_nearly_singular():
    assert wiener.predictor(np.sinc(0.2 * np.arange(61)), 60).mse < 1e-9


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("lead", [-2, 0, 3])
def test_data_gives_back_the_filter_that_made_it(is_complex, lead):
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -0.99], draw(rng, 5000, is_complex))
    b = draw(rng, 4, is_complex)
    found = wiener.fir_from_data(x, np.roll(lfilter(b, 1, x), lead), 6, lead)
    assert_allclose(found.b, [*b, 0, 0], atol=1e-11)
    assert found.mse < 1e-20


def test_the_error_from_data_is_that_of_applying_the_filter():
    x, d = np.random.default_rng(1).normal(size=(2, 5000))
    found = wiener.fir_from_data(x, d, 5)
    assert_allclose(found.mse, np.mean((d - found.apply(x))[4:] ** 2))


def test_a_tone_as_reference_cancels_hum():
    n = np.arange(4000)
    clean = np.random.default_rng(2).normal(size=len(n))
    noisy = clean + 10 * np.sin(0.4 * n + 1)
    found = wiener.fir_from_data(np.sin(0.4 * n), noisy, 16)
    assert np.std((noisy - found.apply(np.sin(0.4 * n)) - clean)[16:]) < 0.05
    assert abs(found.b).max() < 2


@pytest.mark.parametrize(
    ("design", "arguments", "error", "message"),
    [
        (wiener.fir, ([1, 2], [1, 0], 1), ModelError, r"not an autocorrelation.*r_x\[1\]"),
        (wiener.fir, ([1, 0.9, 0.1], [1, 0, 0], 9), ModelError, r"autocorrelation.*r_x\[2\]"),
        (wiener.fir, ([0, 0], [0, 0], 1), ModelError, "real and positive"),
        (wiener.fir, ([1j], [1], 1), ModelError, "real and positive"),
        (wiener.fir, ([1], [1, 0], 1), ModelError, "2 taps, but r_x has only 1 lag"),
        (wiener.fir, ([1], [2], 1), ModelError, "would be negative"),
        (wiener.fir, ([1, 1], [0.5, -0.5], 1), ModelError, "would be negative"),
        (wiener.fir, ([1], [0], -1), ModelError, "r_d0"),
        (wiener.fir, ([1, np.nan], [1], 1), ModelError, r"r_x\[1\] is nan"),
        (wiener.predictor, ([1, 0.9, 0.1], 2), ModelError, "not an autocorrelation"),
        (wiener.predictor, (AR1, 6, 3), ModelError, "8 lags, but 6 taps and a lead of 3 need 9"),
        (wiener.predictor, (AR1, 0), ModelError, "taps is 0"),
        (wiener.predictor, (AR1, 2, 0.5), ModelError, "lead is 0.5"),
        (wiener.predictor, (AR1, 2, 1, -1), ModelError, "noise is -1"),
        (wiener.fir_from_data, (AR1, AR1, 5), DataError, "too few for 5 taps: at least 10"),
        (wiener.fir_from_data, (AR1, AR1[1:], 2), DataError, "d has 7"),
        (wiener.fir_from_data, (0 * AR1, AR1, 2), DataError, "x is zero"),
        (wiener.fir_from_data, (AR1, [1, np.nan], 1), DataError, r"d\[1\] is missing"),
        (wiener.fir_from_data, (np.eye(8), AR1, 1), DataError, "one signal"),
    ],
)
def test_bad_input_is_named(design, arguments, error, message):
    with pytest.raises(error, match=message):
        design(*arguments)

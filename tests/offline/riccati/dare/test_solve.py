from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design, models
from kalman_offline._linalg.double_double import DoubleDouble
from kalman_online import ModelError, NoSteadyState
from tests.oracles import (
    CV,
    QC,
    assert_close,
    covariance_error,
    draw,
    exact_steady_state,
    random_model,
    textbook,
)

seeds = st.integers(0, 2**32)


def steady(**model):
    return design(Model(**model), steady=True).at(1)


@pytest.mark.parametrize("s", [1e-100, 1e-5, 1, 1e5, 1e100])
def test_a_random_walk_in_any_unit(s):
    schedule = design(Model(A=1, C=1, Q=0.01 * s**2, R=s**2, P0=s**2))
    assert schedule.K[-1, 0, 0] == pytest.approx((np.sqrt(0.0401) - 0.01) / 2, rel=1e-14)
    assert len(schedule.K) == len(design(Model(A=1, C=1, Q=0.01, R=1, P0=1)).K)


@pytest.mark.parametrize(("q", "r"), [(1e-30, 1e-24), (1e16, 1e20), (1e-24, 1), (1, 1e-20)])
def test_trackers_of_extreme_scale(q, r):
    exact = exact_steady_state(CV["A"], CV["C"], q * QC, r)
    assert covariance_error(steady(**CV, Q=q * QC, R=r).P_pred, exact) <= 1e-12


def test_a_clock_in_seconds_has_the_gain_of_one_in_picoseconds():
    seconds, picoseconds = steady(**CV, Q=1e-30 * QC, R=1e-24), steady(**CV, Q=1e-6 * QC, R=1)
    np.testing.assert_allclose(seconds.K, picoseconds.K, rtol=1e-13)


@given(seeds)
@settings(max_examples=20)
def test_unstable_models_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 4), rng.integers(1, 3)
    A, C, Q, R = map(random_model(rng, n, m).get, "ACQR")
    A, Q = A * rng.uniform(0.5, 1.5), Q * 10 ** rng.uniform(-8, 4)
    x, y = 2.0 ** rng.integers(-30, 31, n), 2.0 ** rng.integers(-30, 31, m)
    P = steady(
        A=A * x[:, None] / x, C=C * y[:, None] / x, Q=Q * np.outer(x, x), R=R * np.outer(y, y)
    ).P_pred
    assert covariance_error(P / np.outer(x, x), exact_steady_state(A, C, Q, R)) <= 1e-12


def test_a_singular_transition():
    step = steady(A=[[0, 0], [1, 0]], C=[0, 1], Q=1, R=1)
    assert_close(step.P_pred, np.diag([1, 2]), 1e-14)


def test_the_filter_gain_and_the_predictor_gain():
    step = steady(**CV, Q=1, R=1)
    assert_close(step.K[:, 0], [0.8218464135, 0.4220824404], 1e-10)
    assert_close(step.L[:, 0], [1.2439288539, 0.4220824404], 1e-10)


def test_an_unstable_state_without_noise():
    assert_close(design(Model(A=2, C=1, Q=0, R=1, P0=1)).P_pred[-1], [[3]], 1e-14)


def test_a_stable_state_without_noise_ends_known():
    schedule = design(Model(A=np.diag([0.5, 1]), C=[1, 1], Q=[0, 1], R=1, P0=1))
    assert_close(schedule.P_pred[-1], np.diag([0, (1 + np.sqrt(5)) / 2]), 1e-14)
    assert len(schedule.K) < 100


@pytest.mark.parametrize(("ma", "variance"), [([0.5], 1), ([2.0], 4), ([0.3, 0.2, 0.1], 1)])
def test_a_noiseless_arma_has_its_invertible_form_s_innovation(ma, variance):
    schedule = design(models.arma([0.7, -0.2], ma, 1, 0))
    assert_close(schedule.S[-1], [[variance]], 1e-13)


def test_a_noiseless_seasonal_moving_average():
    ma = np.convolve([1, -0.2], [1, *[0] * 11, -0.8])
    model = models.arma([], ma[1:], 1, 0)
    assert_close(design(model).K[-1], model.G, 1e-13)


def test_a_stationary_prior_is_right_or_refused():
    model = models.arma(-np.poly([0.95] * 6)[1:], [], 1, 1)
    exact = exact_steady_state(model.A, 0 * model.C, model.G @ model.G.T, 1)
    assert covariance_error(model.P0, exact) < 1e-6
    with pytest.raises(ModelError, match="too ill-conditioned"):
        models.arma(-np.poly([0.99] * 6)[1:], [], 1, 1, P0="stationary")


@given(seeds)
def test_a_periodic_model_gets_the_cycle_that_a_full_filter_reaches(seed):
    rng = np.random.default_rng(seed)
    period = int(rng.integers(2, 6))
    model = random_model(rng, 3, 2, length=period, is_complex=seed % 2) | {"periodic": True}
    model["observed"] = rng.random((period, 2)) < 0.8
    model["observed"][0] = True
    schedule = design(Model(**model), steady=True)
    assert schedule.cycle == len(schedule.K) == period
    assert_close(schedule.P_pred, textbook(model, np.zeros((60 * period, 2))).P_pred[-period:])


def test_a_long_period():
    observed = np.arange(500)[:, None] == 0
    schedule = design(Model(A=1, C=1, Q=1 / 500, R=1, observed=observed, periodic=True))
    assert schedule.at(50_001).P_pred == pytest.approx((1 + np.sqrt(5)) / 2, rel=1e-13)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"A": 1, "C": 1, "Q": 0}, "no process noise reaches the state 'x1'"),
        (CV | {"Q": 0}, "no process noise reaches the state 'x2'"),
        (CV | {"Q": [1, 0]}, "no process noise reaches the state 'x2'"),
        ({"A": np.exp(0.3j), "C": 1, "Q": 0}, "no process noise reaches the state 'x1'"),
        ({"A": np.diag([1.1, 0.5]), "C": [0, 1], "Q": 1}, "no output sees the state 'x1'.*1.1"),
        (CV | {"C": [0, 1], "Q": 1}, "no output sees the state 'x1'"),
        ({"A": np.eye(2), "C": [1, 3], "Q": 1}, "combination of the states 'x1', 'x2'"),
        ({"A": 1, "C": 1, "Q": 1, "observed": [[0], [0]], "periodic": True}, "sees the state 'x1'"),
    ],
)
def test_no_steady_state_names_the_state_and_the_remedy(model, message):
    with pytest.raises(NoSteadyState, match=f"{message}.*steps=N"):
        design(Model(**model, R=1))


@given(seeds)
def test_a_fault_is_found_in_any_basis(seed):
    T = np.linalg.qr(draw(np.random.default_rng(seed), 3, 3))[0]
    A = T @ [[1, 1, 0], [0, 1, 0], [0, 0, 0.5]] @ T.T
    with pytest.raises(NoSteadyState, match="no process noise reaches a combination"):
        design(Model(A=A, C=[1, 0, 1] @ T.T, G=T[:, 2], Q=1, R=1), steady=True)
    with pytest.raises(NoSteadyState, match="no output sees a combination"):
        design(Model(A=A, C=[0, 1, 1] @ T.T, Q=1, R=1), steady=True)


def test_a_noiseless_zero_on_the_unit_circle():
    with pytest.raises(NoSteadyState, match="steps=N"):
        design(models.arma([], [-1], 1, 0))


def test_wide_products_keep_what_doubles_lose():
    X, Y = draw(np.random.default_rng(0), 2, 9, 9)
    exact = np.vectorize(Fraction)
    product = DoubleDouble.of(X) @ DoubleDouble.of(Y)
    assert abs(exact(product.high) + exact(product.low) - exact(X) @ exact(Y)).max() < 1e-21

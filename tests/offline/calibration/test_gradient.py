"""The exact slopes, against differences of the dense Gaussian likelihood and of our own."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kalman_offline import Column, Model, models, simulate
from kalman_offline._calibration.search.gradient import exact_slopes
from kalman_offline._calibration.search.objective import Objective
from kalman_offline._calibration.unknowns.choice import unknowns_of_model
from kalman_offline._series.tables.recorded import recording_of
from kalman_offline._series.tables.request import read_request
from tests import oracles


def objective(model, data, u=None, time=None, by=None):
    recording = recording_of(model, data, u, *read_request(time, by, None, None, None))
    return Objective(unknowns_of_model(recording, None), lambda trials: None)


def assert_slopes_are_differences(loglik, reference, step=1e-4, tolerance=1e-6):
    unknowns = loglik.unknowns
    directions = 0.1 * np.diag(unknowns.start[unknowns.pivots])
    theta = unknowns.start + directions.sum(axis=0)
    here, slopes = exact_slopes(loglik, theta, directions)
    is_exact = ~np.isnan(slopes)
    steps = 10 * step * directions[is_exact]
    differences = np.array([reference(theta + h) - reference(theta - h) for h in steps])
    expected = differences / (20 * step)
    assert_allclose(here, reference(theta), rtol=1e-8)
    assert_allclose(slopes[is_exact], expected, rtol=1e-5, atol=tolerance * abs(expected).max())
    return slopes


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), is_diffuse=st.booleans())
def test_any_model_has_the_slopes_of_the_dense_likelihood(variant, seed, is_diffuse):
    arguments, Y, u = oracles.random_case(seed, rows=14, lost=0.15)
    if is_diffuse:
        name = "P0" if "P0" in arguments else "P1"
        arguments[name] = np.diag([np.inf, *np.diagonal(arguments[name])[1:]])
    loglik = objective(Model(**arguments), Y, u)

    def dense(theta):
        model = loglik.unknowns.model_at(theta)
        return oracles.joint_gaussian(arguments | {"Q": model.Q, "R": model.R}, Y, u).loglik

    assert np.isfinite(assert_slopes_are_differences(loglik, dense)).all()


def test_a_stationary_prior_and_a_sparse_season_add_their_share(variant):
    ar = {"coefficients": [0.8], "variance": 1}
    model = models.structural(slope=1, seasons=[{"period": 14, "variance": 1}], ar=ar)
    y = simulate(model, 60, seed=0).y
    y[[3, 30, 31]] = np.nan
    loglik = objective(model, y)
    slopes = assert_slopes_are_differences(loglik, loglik)
    assert np.isnan(slopes).tolist() == [name[:4] == "ar.c" for name in loglik.unknowns.names]


def test_the_vast_gains_of_a_bounded_start_cost_no_digits():
    seasons = [{"period": each, "harmonics": 6, "variance": 1e-4} for each in (24, 168)]
    model = models.structural(0.01, 1e-6, 1, seasons)
    loglik = objective(model, simulate(model, 200, seed=0).y)
    assert loglik.trial(loglik.unknowns.start).system.bound.trigger == 0
    # The likelihood itself is rough by 1e-6 here, which limits the differences.
    assert_slopes_are_differences(loglik, loglik, step=3e-3, tolerance=3e-4)


def test_rows_with_matrices_of_their_own_in_several_series(variant):
    rng = np.random.default_rng(0)
    data = {"t": np.cumsum(rng.uniform(0, 2, 30)), "key": rng.integers(3, size=30)}
    data |= {"y": 9 * rng.normal(size=30), "variance": rng.uniform(1, 5, 30)}
    model = models.kinematic(dt=None, r=Column("variance"), outputs=["y"])
    loglik = objective(model, data, time="t", by="key")
    assert np.isfinite(assert_slopes_are_differences(loglik, loglik)).all()

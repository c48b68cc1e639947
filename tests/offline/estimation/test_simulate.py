import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model
from kalman_offline._estimation.simulate import simulate
from kalman_online import DataError, ModelError

LEVEL = Model(A=1, C=1, Q=1, R=1)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("n", "input_lag"), [(1, 0), (1, 1), (3, 0), (3, 1), (140, 1)])
def test_without_noise_it_is_the_recursion(n, input_lag, is_complex):
    rng = np.random.default_rng(n)  # 140 states take more than one banded solve

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    A, B, b, C, D, d = draw(2, n, n) / n, draw(n, 2), draw(2, n), draw(2, 1, n), draw(1, 2), draw(1)
    x, u = draw(n), draw(16, 2)
    model = Model(A=A, B=B, b=b, C=C, D=D, d=d, Q=0, R=0, x0=x, P0=0, u0=u[0],
                  input_lag=input_lag, periodic=True)  # fmt: skip
    run = simulate(model, 15, u[1:])
    for i in range(15):
        x = A[i % 2] @ x + B @ u[i + 1 - input_lag] + b[i % 2]
        assert_allclose(run.x[i], x, rtol=1e-9)
        assert_allclose(run.y[i], C[i % 2] @ x + D @ u[i + 1] + d, rtol=1e-9)


@pytest.mark.parametrize("unit", [1, 1j])
def test_the_noises_have_the_models_covariances(unit):
    R = np.array([[2, unit], [np.conj(unit), 3]])
    run = simulate(Model(A=0.5 * np.eye(2), G=[1, 2], Q=3, C=np.eye(2), R=R), 200_000, seed=1)
    noises = np.hstack([run.x[1:] - 0.5 * run.x[:-1], (run.y - run.x)[1:]])
    expected = np.block([[3 * np.outer([1, 2], [1, 2]), 0 * R], [0 * R, R]])
    assert_allclose(np.cov(noises.T), expected, atol=0.15)
    assert_allclose(np.mean(noises[:, 2] ** 2), 2 if unit == 1 else 0, atol=0.05)


@pytest.mark.parametrize(
    ("prior", "mean", "variance"),
    [({"x0": 3, "P0": 1}, 7, 6), ({"x1": 3, "P1": 1}, 3, 1), ({"x0": 3, "P0": np.inf}, 7, 2)],
)
def test_the_first_state_follows_the_prior(prior, mean, variance):
    ones = np.ones(40)
    prior = {key: value * ones for key, value in prior.items()}
    model = Model(A=np.diag(2 * ones), b=ones, C=ones, Q=2, R=1, **prior)
    first = [simulate(model, 1, seed=seed).x[0] for seed in range(50)]
    assert_allclose([np.mean(first), np.var(first)], [mean, variance], rtol=0.15)


def test_a_diffuse_state_starts_at_its_mean():
    assert simulate(LEVEL.replace(x1=5), 1).x == 5


def test_a_seed_fixes_the_run_however_long():
    assert_array_equal(simulate(LEVEL, 9, seed=4).y[:5], simulate(LEVEL, 5, seed=4).y)
    assert (simulate(LEVEL, 5, seed=4).y != simulate(LEVEL, 5, seed=5).y).all()


def test_outputs_that_are_not_observed_are_nan():
    run = simulate(LEVEL.replace(observed=[[1], [0]], periodic=True), 3)
    assert_array_equal(np.isnan(run.y[:, 0]), [False, True, False])


@pytest.mark.parametrize(
    ("changes", "given", "message"),
    [
        ({}, {"steps": 0}, "steps is 0"),
        ({}, {"steps": 10**12}, "limit of 4 GiB"),
        ({}, {"steps": 1, "seed": -1}, "seed is -1"),
        ({"R": [[[1]]]}, {"steps": 2}, "ends at step 1"),
        ({"A": 1e100, "x1": 1}, {"steps": 9}, "unstable.*step 5"),
        ({"B": 1}, {"steps": 2}, "u is missing"),
        ({"B": 1}, {"steps": 2, "u": [1, np.nan]}, r"u\[1\]"),
    ],
)
def test_bad_requests_are_refused(changes, given, message):
    with pytest.raises((ModelError, DataError), match=message):
        simulate(LEVEL.replace(**changes), **given)

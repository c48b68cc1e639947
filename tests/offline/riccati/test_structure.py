"""Sparse models with few noises take other paths through the compiled recursion."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalman_offline import Model, design, models, replan, simulate, smooth
from kalman_offline._estimation.likelihood import loglik
from kalman_offline._riccati import recursion
from kalman_offline._riccati.system import make_system
from kalman_online import Filter
from tests.oracles import assert_close, joint_gaussian, random_model, textbook

pytestmark = pytest.mark.usefixtures("variant")


def sparse_case(seed, rows=30):
    """A chain of delays with feedback, one or two noises, an input, and missing samples."""
    rng = np.random.default_rng(seed)
    n, m, q = rng.integers((12, 1, 1), (23, 4, 3))
    A = np.eye(n, k=-1) * rng.uniform(0.8, 1, n)
    A[0] = rng.normal(size=n) / n
    G = np.eye(n)[:, rng.choice(n, q, replace=False)]
    R = np.cov(rng.normal(size=(m, 10))).reshape(m, m)
    C = np.eye(n)[rng.choice(n, m, replace=False)]
    model = {"A": A, "C": C, "Q": G @ G.T, "R": R, "b": rng.normal(size=n)}
    model |= {"x0": rng.normal(size=n), "P0": np.eye(n)}
    Y = np.where(rng.random((rows, m)) < 0.15, np.nan, rng.normal(size=(rows, m)))
    return model, Y


@given(st.integers(0, 2**32))
def test_a_sparse_model_equals_the_joint_gaussian(seed):
    given, Y = sparse_case(seed, rows=20)
    model = Model(**given)
    assert make_system(model).slack
    exact = joint_gaussian(given, Y)
    smoothed = smooth(model, Y)
    assert_close(smoothed.x, exact.x)
    assert_close(smoothed.P, exact.P)
    assert_close(smoothed.std**2, np.diagonal(exact.P, axis1=1, axis2=2))
    assert_close(loglik(model, Y), exact.loglik)

    live = Filter(design(model, steps=3), gaps=replan)
    assert_close(live.run(Y), textbook(given, Y).x)
    assert_close(live.P, exact.P[-1])


@pytest.mark.parametrize("cut", [4, 5, 6, 11])
def test_a_checkpoint_holds_a_wide_factor(cut):
    given, Y = sparse_case(0)
    schedule = design(Model(**given), steps=1)
    first = Filter(schedule, gaps=replan)
    second = Filter(schedule, gaps=replan)
    head = first.run(Y[:cut])
    second.restore(first.checkpoint())
    whole = Filter(schedule, gaps=replan).run(Y)
    assert np.array_equal(np.vstack([head, second.run(Y[cut:])]), whole)


def test_a_sparse_filter_settles_and_returns_to_its_schedule():
    model = models.lagged(models.kinematic(order=2, dt=1, q=1, r=1), 8)
    Y = simulate(model, 400, seed=0).y
    Y[[100, 101, 250]] = np.nan
    live = Filter(design(model), gaps=replan)
    trace = live.trace(Y)
    assert np.array_equal(live.P, live.schedule.P_filt[-1])
    smoothed = smooth(model, Y)
    assert_close(smoothed.x[-1], trace.x[-1])
    assert_close(smoothed.x[-9, :3], trace.x[-1, -3:])
    assert_close(smoothed.std[-9, :3], trace.std[-1, -3:])


@pytest.mark.parametrize("kind", ["dense", "seasonal"])
def test_the_smoother_gives_the_same_bits_in_little_memory(kind, monkeypatch):
    model = models.structural(level=1, slope=0.1, noise=1, seasons=[{"period": 14, "variance": 1}])
    if kind == "dense":
        model = Model(**random_model(np.random.default_rng(0), 3, 1))
    Y = simulate(model, 300, seed=0).y
    Y[[3, 40, 41, 200]] = np.nan
    roomy = smooth(model, Y)
    monkeypatch.setattr(recursion, "_TRAIL", 500)
    monkeypatch.setattr(recursion, "_TRAIL_A_ROW", 0)
    tight = smooth(model, Y)
    assert np.array_equal(tight.x, roomy.x)
    assert np.array_equal(tight.std, roomy.std)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalman_offline import Model, design, models, replan
from kalman_offline._model.continuous import interval_matrices
from kalman_online import Filter, FilterBank, ScheduleError, Status
from tests.oracles import (
    CV,
    QC,
    assert_close,
    draw,
    joint_gaussian,
    random_case,
    random_model,
    textbook,
)

pytestmark = pytest.mark.usefixtures("variant")


def assert_full_filter(trace, exact):
    for name in ("x", "x_pred", "std", "nis", "loglik"):
        assert_close(getattr(trace, name), getattr(exact, name))


@given(st.integers(0, 2**32))
def test_any_gaps_equal_a_full_filter(seed):
    model, Y, U = random_case(seed, rows=40, lost=0.1)
    schedule = design(Model(**model), steps=7 if seed % 3 == 0 else None)
    assert_full_filter(Filter(schedule, gaps=replan).trace(Y, U), textbook(model, Y, U))


@pytest.mark.parametrize("gap", [0, 3, 150, 151])
@pytest.mark.parametrize("period", [None, 3])
def test_it_rejoins_the_schedule(gap, period):
    rng = np.random.default_rng(5)
    model, Y = random_model(rng, 3, 2, length=period) | {"periodic": True}, draw(rng, 250, 2)
    Y[gap] = np.nan
    trace = Filter(design(Model(**model)), gaps=replan).trace(Y)
    assert_full_filter(trace, textbook(model, Y))
    assert trace.status[gap] == Status.MISSING | Status.OFF_PLAN
    assert not trace.status[:gap].any()
    assert not trace.status[gap + 60 :].any()


def test_it_rejoins_where_variances_are_zero():
    Y = draw(np.random.default_rng(0), 300)
    Y[150] = np.nan
    schedule = design(models.lagged(models.arma([0.5], [0.4], 1, 0), 2))
    assert not Filter(schedule, gaps=replan).trace(Y).status[220:].any()


def test_a_gap_under_a_diffuse_prior_prolongs_it():
    trace = Filter(design(Model(**CV, Q=0, R=1), steps=9), gaps=replan).trace(
        [np.nan, 1, np.nan, 5]
    )
    assert np.isinf(trace.std).sum(axis=1).tolist() == [2, 1, 2, 0]
    assert_close(trace.x[-1], [5, 2])


def test_a_gap_beside_a_vague_prior_keeps_the_small_variances():
    Y = np.arange(6.0) ** 2
    Y[1] = np.nan
    vague, diffuse = (
        Filter(design(Model(**CV, Q=1e-8 * QC, R=1e-6, P0=P0)), gaps=replan).trace(Y)
        for P0 in (1e14, np.inf)
    )
    np.testing.assert_allclose(vague.std[2:], diffuse.std[2:], rtol=1e-6)


def test_a_missing_output_takes_its_row_and_column_out_of_R():
    model = Model(A=np.eye(2), C=np.eye(2), Q=0, R=[[1, 0.9], [0.9, 1]], P0=1)
    assert_close(Filter(design(model, steps=1), gaps=replan).step([2, np.nan]), [1, 0])


def test_it_ends_where_the_model_does():
    f = Filter(design(Model(A=np.ones((3, 1, 1)), C=1, Q=1, R=1), steps=1), gaps=replan)
    f.run([1, 2, 3])
    with pytest.raises(ScheduleError, match=r"at step 3.*periodic"):
        f.step(4.0)


def test_uneven_intervals_equal_a_full_filter_on_the_closed_form():
    rng = np.random.default_rng(0)
    dt = np.where(rng.random(60) < 0.3, rng.uniform(0, 3, 60), 0.5)
    Y, keys = draw(rng, 60, 1), np.arange(60) % 2
    Y[7] = np.nan
    sampled = models.from_continuous([[0, 1], [0, 0]], C=[1, 0], Q=[0, 2], R=3, dt=0.5, P0=1)
    bank = FilterBank(design(sampled), gaps=replan)
    X = np.vstack(
        [
            bank.feed(keys[i], Y[i], matrices=interval_matrices(sampled, dt[i])).x
            for i in np.split(np.arange(60), 3)
        ]
    )
    for key in (0, 1):
        A = np.array([[[1, t], [0, 1]] for t in dt[key::2]])
        Q = 2 * np.array([[[t**3 / 3, t**2 / 2], [t**2 / 2, t]] for t in dt[key::2]])
        model = {"A": A, "Q": Q, "C": [[1, 0]], "R": [[3]], "P0": np.eye(2)}
        assert_close(X[key::2], textbook(model, Y[key::2]).x)


@pytest.mark.parametrize("noises", ["full", "mixed by G", "singular"])
@pytest.mark.parametrize("prior", [1, 1e12, np.inf])
def test_a_dense_model_with_many_noises_equals_a_full_filter(variant, noises, prior):
    rng = np.random.default_rng(0)
    model = random_model(rng, 14, 3, prior="1") | {"P1": np.diag(np.full(14, float(prior)))}
    if noises == "mixed by G":
        model["G"] = rng.normal(size=(14, 14))
    elif noises == "singular":
        model["Q"][:3] = model["Q"][:, :3] = 0
    Y = np.where(rng.random((30, 3)) < 0.1, np.nan, rng.normal(size=(30, 3)))
    trace = Filter(design(Model(**model), steps=1), gaps=replan).trace(Y)
    exact = joint_gaussian(model | {"P1": np.diag(np.full(14, np.inf if prior > 1 else 1))}, Y)
    sigma = np.sqrt(np.diag(exact.P[-1]))
    assert abs((trace.x[-1] - exact.x[-1]) / sigma).max() < 1e-4
    assert abs(trace.std[-1] / sigma - 1).max() < 1e-4

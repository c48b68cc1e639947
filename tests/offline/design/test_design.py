import tracemalloc

import numpy as np
import pytest
import scipy.linalg

from kalman_offline import Model, design, replan
from kalman_offline._model.model import arguments
from kalman_online import Filter, ModelError, NoSteadyState, ScheduleError, backend
from tests.oracles import CV, QC, H, assert_close, covariance_error, random_model, textbook

WALK = {"A": 1, "C": 1, "Q": 1, "R": 1}


def test_the_two_priors_differ_by_one_prediction():
    assert Filter(design(Model(**WALK, P0=1))).step(1.0) == pytest.approx(2 / 3)
    assert Filter(design(Model(**WALK, P1=1))).step(1.0) == pytest.approx(1 / 2)


def test_a_slow_transient_goes_on_until_it_has_arrived():
    schedule = design(Model(**WALK | {"Q": 1e-5}, P0=1))
    P = (1e-5 + np.sqrt(1e-10 + 4e-5)) / 2
    assert schedule.P_pred[-1] == pytest.approx(P, rel=1e-14)
    assert 1e-12 < abs(schedule.P_pred[-2, 0, 0] / P - 1) < 1.1e-12


@pytest.mark.skipif(backend() == "numpy", reason="too many steps for the reference")
def test_a_transient_whose_rounding_piles_up_still_arrives():
    schedule = design(Model(**WALK | {"Q": 1e-9}))
    assert schedule.P_pred[-2] == pytest.approx((1e-9 + np.sqrt(1e-18 + 4e-9)) / 2, rel=2e-11)


def test_a_transient_past_the_limit_is_refused_with_both_remedies():
    model = Model(**WALK | {"Q": 1e-10}, P0=1)
    with pytest.raises(NoSteadyState, match=r"1,000,000.*steady=True.*steps=N"):
        design(model)
    assert design(model, steady=True).P_pred[0] == pytest.approx(1.0000050000125e-5, rel=1e-12)


def test_a_prior_from_which_the_gains_never_move():
    with pytest.raises(NoSteadyState, match="do not approach it from this prior"):
        design(Model(A=2, C=1, Q=0, R=1, P0=0))


def test_an_unseen_stable_state_is_diffuse_in_the_transient_and_stationary_in_the_tail():
    schedule = design(Model(A=np.diag([0.8, 1]), C=[0, 1], Q=1, R=1))
    assert np.isinf(schedule.P_filt[:-1, 0, 0]).all()
    assert schedule.P_filt[-1, 0, 0] == pytest.approx(1 / 0.36)


def test_steps_and_steady():
    model = Model(**CV, Q=QC, R=1, P0=10)
    whole, finite, steady = design(model), design(model, steps=500), design(model, steady=True)
    assert (whole.cycle, finite.cycle, len(finite.K), len(steady.K)) == (1, 0, 500, 1)
    assert np.array_equal(whole.K[:-1], finite.K[: len(whole.K) - 1])
    assert covariance_error(finite.P_filt[-1], steady.P_filt[0]) < 1e-14
    with pytest.raises(ScheduleError, match="past the schedule's end, at step 500"):
        finite.at(501)


@pytest.mark.parametrize("mean", ["x0", "x1"])
def test_a_steady_schedule_s_own_model_starts_settled(mean):
    steady = design(Model(**CV, Q=QC, R=1, **{mean: [1, 2]}), steady=True)
    again = design(Model(**arguments(steady)), steps=1)
    assert_close(again.P_filt, steady.P_filt, 1e-14)
    assert_close(Filter(again).step(5.0), Filter(steady).step(5.0), 1e-14)


def test_a_multirate_filter_is_a_transient_and_one_cycle():
    model = {"A": np.array(CV["A"]), "C": np.eye(2), "Q": QC, "R": np.eye(2), "P0": np.eye(2)}
    model |= {"observed": np.arange(10)[:, None] % [10, 1] == 0, "periodic": True}
    schedule, exact = design(Model(**model)), textbook(model, np.zeros((400, 2)))
    assert schedule.cycle == 10
    assert len(schedule.K) < 150
    assert_close([schedule.at(n).P_filt for n in range(1, 401)], exact.P, 1e-11)
    assert not schedule.at(2).K[:, 0].any()


@pytest.mark.parametrize("is_complex", [False, True])
def test_given_gains_get_their_true_covariances(variant, is_complex):
    rng = np.random.default_rng(0)
    model = random_model(rng, 3, 2, is_complex=is_complex)
    A, C, Q, R, P = map(model.get, ("A", "C", "Q", "R", "P0"))
    gains = design(Model(**model), steps=8).K * rng.uniform(0.7, 1.1, (8, 3, 2))
    schedule = design(Model(**model), gains=gains)
    assert np.array_equal(schedule.K, gains)
    for K, stored, S, whitener in zip(
        gains, schedule.P_filt, schedule.S, schedule.whitener, strict=True
    ):
        F, P = np.eye(3) - K @ C, A @ P @ H(A) + Q
        assert_close(S, C @ P @ H(C) + R)
        assert_close(whitener @ S @ H(whitener), np.eye(2))
        P = F @ P @ H(F) + K @ R @ H(K)
        assert_close(stored, P)


@pytest.mark.parametrize("prior", [{}, {"P0": 1}])
def test_a_constant_gain_settles_at_its_lyapunov_solution(prior):
    schedule = design(Model(**CV, Q=QC, R=1, **prior), gains=[0.5, 0.1])
    K = np.array([[0.5], [0.1]])
    F = np.eye(2) - K @ [CV["C"]]
    exact = scipy.linalg.solve_discrete_lyapunov(F @ CV["A"], F @ QC @ F.T + K @ K.T)
    assert_close(schedule.P_filt[-1], exact)
    assert (schedule.K == K).all()
    with pytest.raises(ScheduleError, match="gains were given"):
        Filter(schedule, gaps=replan)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (WALK, {"steps": 0}, "steps is 0"),
        (WALK, {"steps": 2.5}, "whole number"),
        (WALK, {"steps": 5, "steady": True}, "exclude each other"),
        (WALK, {"gains": [[1, 2]]}, "gains is 1×2"),
        (WALK, {"gains": 2.5}, "'x1' does not decay.*1.5"),
        (WALK, {"gains": np.ones((3, 1, 1)), "steps": 4}, "gains ends at step 3"),
        (WALK | {"A": np.ones((3, 1, 1))}, {"steps": 4}, "the model ends at step 3"),
        (WALK | {"A": np.ones((3, 1, 1))}, {"steady": True}, "periodic=True"),
        (WALK | {"A": 10, "C": 0, "P0": 1}, {"steps": 400}, "'x1' grows past.*step 150"),
    ],
)
def test_bad_requests(variant, model, options, message):
    with pytest.raises(ModelError, match=message):
        design(Model(**model), **options)


def test_a_schedule_past_the_limit_is_refused_before_it_is_allocated():
    model = Model(A=np.eye(100), C=np.ones(100), Q=1, R=1)
    tracemalloc.start()
    with pytest.raises(ModelError, match="limit of 4 GiB"):
        design(model, steps=100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6

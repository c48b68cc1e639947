"""predict, update, P and std."""

import inspect
import json

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design, replan
from kalman_online import DataError, Filter, GapWarning, KalmanError, backend
from tests.oracles import CV, QC, assert_close, random_case, textbook

pytestmark = pytest.mark.usefixtures("variant")
PUSHED = {"A": 1, "B": 1, "C": 1, "Q": 1, "R": 1}


def case(seed, rows=14):
    model, Y, U = random_case(seed, rows=rows, lost=0.1)
    schedule = design(Model(**model))
    return model, schedule, Y, np.empty((rows, 0)) if U is None else U


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_the_two_halves_have_the_bits_of_a_step_even_across_a_checkpoint(seed):
    _, schedule, Y, U = case(seed)
    options = {"gaps": ["stored", replan][seed % 2], "gate": [None, 2][seed % 3 == 0]}
    whole, halves = Filter(schedule, **options), Filter(schedule, **options)
    expected = whole.trace(Y, U)
    driving = np.vstack([schedule.u0, U]) if schedule.input_lag else U
    for t, (y, u) in enumerate(zip(Y, U, strict=True)):
        x_pred = halves.predict(driving[t] if u.size else None)
        saved = json.loads(json.dumps(halves.checkpoint()))
        halves = Filter(schedule, **options)
        halves.restore(saved)
        assert np.array_equal([x_pred, halves.x], [expected.x_pred[t]] * 2)
        assert np.array_equal(halves.update(y, u if u.size else None), expected.x[t])
        assert_close(halves.std, expected.std[t])
    assert halves.checkpoint() == whole.checkpoint()


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_P_is_a_textbook_filter_s_through_gaps(seed):
    model, schedule, Y, U = case(seed)
    exact = textbook(model, Y, U if U.size else None)
    f = Filter(schedule, gaps=replan)
    assert_close(f.P, model.get("P0", model.get("P1")))
    for t, (y, u) in enumerate(zip(Y, U, strict=True)):
        f.predict(u)
        assert_close(f.P, exact.P_pred[t])
        f.update(y, u)
        assert_close(f.P, exact.P[t])


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
@pytest.mark.parametrize("dropouts", [0, 3])
def test_std_is_the_trace_s_with_stored_gains_however_the_rows_come(dropouts):
    schedule = design(Model(**CV, Q=QC, R=1), dropouts=dropouts)
    Y = np.ones(120)
    Y[[30, 31, 60, 61, 62, 63, 64]] = np.nan
    expected = Filter(schedule).trace(Y).std
    assert np.isnan(expected).any()
    for rows in (1, 2, *range(29, 36), *range(59, 121, 3)):
        f = Filter(schedule)
        f.run(Y[:rows])
        np.testing.assert_array_equal(f.std, expected[rows - 1])


@pytest.mark.parametrize("input_lag", [0, 1])
def test_the_input_acts_over_the_coming_interval_and_D_has_its_own(input_lag):
    f = Filter(design(Model(**PUSHED, D=10, u0=5, x0=1, P0=1, input_lag=input_lag)))
    assert_close(f.update(9.0 + 20, 2.0), [8])  # from 1 + u0, with a gain of 2/3
    assert_close(f.predict(3.0), [11])
    assert_close(f.forecast(1, [100]), [[11]])
    with pytest.raises(DataError, match="u is missing"):
        f.update(1.0)
    assert_close(f.update(11.0 + 8 + 70, 7.0), [16])  # with a gain of 5/8


def test_the_first_predict_moves_nothing_where_the_prior_is_x1():
    f = Filter(design(Model(**PUSHED, x1=4, P1=2)))
    assert_close(f.predict(100.0), [4])
    assert_close(f.P, [[2]])


@pytest.mark.parametrize("series", [None, 2])
def test_two_predicts_mean_a_missing_sample(series):
    schedule, y = design(Model(**PUSHED)), np.ones((series, 1) if series else 1)
    f = Filter(schedule, gaps=replan, series=series)
    f.update(y)
    f.predict([2.0])
    assert_close(f.predict([3.0]), 6 * y)
    expected = Filter(schedule, gaps=replan).run([1, np.nan, 1], [2, 3, 0])[-1]
    assert (f.update(y) == expected).all()
    assert f.steps == 3


def test_that_missing_sample_meets_the_gap_policy():
    schedule = design(Model(**PUSHED, P0=1))
    stored, strict = Filter(schedule), Filter(schedule, gaps="raise")
    stored.predict(1.0)
    strict.predict(1.0)
    saved = strict.checkpoint()
    with pytest.warns(GapWarning):
        stored.predict(1.0)
    with pytest.raises(DataError, match="lacks a sample"):
        strict.predict(2.0)
    assert strict.checkpoint() == saved


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (lambda f: f.update(1.0), lambda f: f.update(1.0), "twice"),
        (lambda f: f.step(1.0, 1.0), lambda f: f.update(1.0), "twice"),
        (lambda f: f.predict(1.0), lambda f: f.step(1.0, 1.0), "middle of a step"),
        (lambda f: f.update(1.0), lambda f: f.run([1.0], [1.0]), r"with predict\(u\)"),
        (lambda f: f.update(1.0), lambda f: f.forecast(1, [1.0]), r"Call predict\(u\)"),
        (lambda f: f.update(1.0), lambda f: f.predict(), "u is missing"),
        (lambda f: f.update(1.0), lambda f: f.predict(np.nan), "is nan"),
        (lambda f: f.update(1.0), lambda f: f.predict(1e308), "overflow"),
        (lambda f: f.predict(1.0), lambda f: f.update(1e308), "overflow"),
    ],
)
def test_a_call_out_of_turn_or_with_bad_numbers_changes_nothing(first, second, message):
    f = Filter(design(Model(**PUSHED)))
    first(f)
    saved = f.checkpoint()
    with pytest.raises(KalmanError, match=message):
        second(f)
    assert f.checkpoint() == saved


def test_compiled_methods_have_their_signatures_and_docstrings():
    assert list(inspect.signature(Filter.update).parameters) == ["self", "y", "u"]
    assert "coming interval" in Filter.predict.__doc__


@pytest.mark.parametrize("input_lag", [0, 1])
def test_an_lqg_loop_under_a_stiff_gain_costs_what_theory_says(input_lag):
    sampled = scipy.linalg.expm(0.1 * np.array([[0, 1, 0], [-1, -0.2, 1], [0, 0, 0]]))
    A, B, C = sampled[:2, :2], sampled[:2, 2:], np.array([[1, 0]])
    W, V, state_cost, input_cost = 1e-3 * np.eye(2), 1e-2, np.diag([100.0, 1]), 1e-3
    X = scipy.linalg.solve_discrete_are(A, B, state_cost, input_cost)
    L = B.T @ X @ A / (input_cost + B.T @ X @ B)
    P_pred = scipy.linalg.solve_discrete_are(A.T, C.T, W, V)
    P = P_pred - P_pred @ C.T @ C @ P_pred / (C @ P_pred @ C.T + V)
    # Åström, Introduction to Stochastic Control Theory, chapter 8
    theory = np.trace(X @ W) + np.trace(L.T @ (input_cost + B.T @ X @ B) @ L @ P)

    if backend() == "numpy":
        pytest.skip("too slow without the compiled kernel")
    steps = 20_000
    rng = np.random.default_rng(0)
    noises = zip(rng.normal(0, 1e-3**0.5, (steps, 2)), rng.normal(0, V**0.5, steps), strict=True)
    f = Filter(design(Model(A=A, B=B, C=C, Q=W, R=V, P0=1e-3, input_lag=input_lag)))
    x, cost = np.zeros(2), 0
    for w, v in noises:
        u = -L @ f.update(C @ x + v)
        cost += x @ state_cost @ x + input_cost * u @ u
        f.predict(u)
        x = A @ x + B @ u + w
    assert_close(f.P, P_pred)
    assert cost / steps == pytest.approx(theory, rel=0.06)

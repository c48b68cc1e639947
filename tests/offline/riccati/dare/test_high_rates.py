"""A high sample rate puts A next to the identity, where a rank test cannot tell faint from none."""

import threading
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design
from kalman_online import NoSteadyState
from tests.accuracy import catalogue
from tests.oracles import covariance_error, exact_steady_state


def steady(A, C, Q, R, **more):
    return design(Model(A=A, C=C, Q=Q, R=R, **more), steady=True).P_pred


def test_the_ins_at_100_hz():
    ins = catalogue.inertial(0.01, rows=1)
    std = np.sqrt(np.diag(steady(ins.A, ins.C, ins.Q, ins.R)[0]))
    assert std[[0, 8]] == pytest.approx([0.098841, 0.140248], abs=1e-6)


@pytest.mark.parametrize("dt", [1e-3, 1e-5])
def test_a_faster_ins_nears_the_continuous_filter(dt):
    """With R inversely proportional to dt, each rate gets the same information in a second."""
    ins = catalogue.inertial(dt, rows=1)
    std = np.sqrt(np.diag(steady(ins.A, ins.C, ins.Q, ins.R * 0.01 / dt)[0]))
    assert std[[0, 8]] == pytest.approx([0.098841, 0.140248], rel=1e-3)


def test_a_fast_ins_with_a_fix_at_every_tenth_step():
    fast = catalogue.inertial(0.001, rows=1)
    observed = np.repeat(np.arange(10)[:, None] == 0, 3, axis=1)
    P = steady(fast.A, fast.C, fast.Q, fast.R, observed=observed, periodic=True)[0]
    assert np.sqrt(np.diag(P))[[0, 8]] == pytest.approx([0.098841, 0.140248], abs=1e-6)


@pytest.mark.parametrize(
    ("F", "density", "R", "dt"),
    [
        (np.eye(3, k=1), [1e-22, 1e-32, 1e-45], 1e-18, 1e-4),
        ([[0, 1], [-4e4, 0]], [0, 1e-2], 1e-6, 1e-6),
        ([[0, 0, 1, 0], [0, 0, 0, 1], [4e-6, 0, 0, 2e-3], [0, 0, -2e-3, 0]], 1e-10, 1, 1e-6),
    ],
    ids=["clock", "vibration", "orbit"],
)
def test_fast_models_against_80_digits(F, density, R, dt):
    A, Q = catalogue.sampled(F, density, dt)
    C = np.eye(len(A))[: len(A) // 2]
    R = R * np.eye(len(C))
    assert covariance_error(steady(A, C, Q, R)[0], exact_steady_state(A, C, Q, R)) < 1e-11


def test_an_unseen_process_that_decays_slowly_settles():
    A, Q = catalogue.sampled([[-1, 0, 0], [0, -1e-4, 1], [0, 0, -1e-4]], [1, 0, 1], 1e-4)
    C = np.eye(3)[:1]
    assert covariance_error(steady(A, C, Q, 1)[0], exact_steady_state(A, C, Q, 1)) < 1e-11


@pytest.mark.parametrize("dt", [1, 1e-2, 1e-5])
def test_an_ins_without_positions_is_refused_at_any_rate(dt):
    ins = catalogue.inertial(dt, rows=1)
    with pytest.raises(NoSteadyState, match=r"no output sees the state 'x[123]'"):
        steady(ins.A, np.eye(15)[3:6], ins.Q, 1)


@given(st.integers(0, 2**32), st.sampled_from([1e-1, 1e-3, 1e-5]))
@settings(max_examples=6)
def test_a_mode_that_only_rounding_sees_or_drives_is_refused(seed, dt):
    T = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    A = T @ [[1, dt, 0], [0, 1, 0], [0, 0, 1 - dt]] @ T.T
    with pytest.raises(NoSteadyState):
        steady(A, [1, 0, 1] @ T.T, dt, 1, G=T[:, 2])
    with pytest.raises(NoSteadyState):
        steady(A, [0, 1, 1] @ T.T, dt, 1)


def test_design_on_four_threads_leaves_the_warning_filters_alone():
    plant = catalogue.weekly_co2()
    steady(plant.A, plant.C, plant.Q, plant.R)  # a first import may add filters
    filters = list(warnings.filters)

    def work():
        for _ in range(8):
            steady(plant.A, plant.C, plant.Q, plant.R)

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        assert warnings.filters == filters
        threads[-1].join(0.001)
    assert warnings.filters == filters

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from kalman_offline import Model, design, replan
from kalman_online import Filter, _kernel
from tests.oracles import (
    CV,
    H,
    assert_close,
    covariance_error,
    draw,
    exact_covariances,
    joint_gaussian,
    random_case,
    random_model,
    textbook,
)

pytestmark = pytest.mark.usefixtures("variant")
seeds = st.integers(0, 2**32)


@given(seeds)
def test_any_model_equals_the_joint_gaussian(seed):
    model, Y, U = random_case(seed)
    schedule = design(Model(**model))
    trace = Filter(schedule).trace(Y, U)
    for rows in (1, 5, 12):
        exact = joint_gaussian(model, Y[:rows], U)
        assert_close(trace.x[rows - 1], exact.x[-1])
        assert_close(schedule.at(rows).P_filt, exact.P[-1])
        assert_close(trace.loglik[:rows].sum(), exact.loglik)


@given(seeds)
@example(23577)  # an ill-conditioned start
def test_a_diffuse_prior_is_least_squares(seed):
    model, Y, U = random_case(seed, lost=0.1)
    P = model.get("P0", model.get("P1"))
    vague = np.random.default_rng(seed).random(len(P)) < 0.6
    P[vague] = P[:, vague] = 0
    P[vague, vague] = np.inf
    model.pop("observed", None)
    trace = Filter(design(Model(**model)), gaps=replan).trace(Y, U)
    exact = joint_gaussian(model, Y, U)
    assert_close(trace.x[-1], exact.x[-1], 1e-8)  # the dense solve is the weaker side
    assert_close(trace.std[-1] ** 2, np.diag(exact.P[-1]), 1e-8)
    assert_close(trace.loglik.sum(), exact.loglik, 1e-8)


@given(seeds)
def test_covariances_are_exactly_hermitian_and_semidefinite(seed):
    schedule = design(Model(**random_case(seed)[0]), steps=12)
    for P in (schedule.P_pred, schedule.P_filt, schedule.S):
        assert np.array_equal(P, H(P))
        assert np.linalg.eigvalsh(P).min() >= -1e-15 * abs(P).max()


@given(seeds)
def test_units_change_nothing(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 3, 2)
    x, y = 10.0 ** rng.uniform(-12, 12, 3), 10.0 ** rng.uniform(-12, 12, 2)
    scaled = Model(
        A=model["A"] * x[:, None] / x,
        C=model["C"] * y[:, None] / x,
        Q=model["Q"] * np.outer(x, x),
        R=model["R"] * np.outer(y, y),
        P0=model["P0"] * np.outer(x, x),
    )
    plain, other = design(Model(**model)), design(scaled)
    assert abs(len(plain.K) - len(other.K)) <= 1
    for step in (1, 2, 5, 1000):
        assert_close(other.at(step).K / x[:, None] * y, plain.at(step).K, 1e-11)


def test_a_vague_prior_beside_a_fine_sensor():
    A, Q, P0 = [[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], 1e-10 * np.eye(3), 1e12 * np.eye(3)
    schedule = design(Model(A=A, C=[1, 0, 0], Q=Q, R=1e-6, P0=P0), steps=30)
    exact = exact_covariances(A, [1, 0, 0], Q, 1e-6, P0, 30)
    assert covariance_error(schedule.P_filt, exact) <= 6e-7


def test_two_outputs_that_nearly_coincide():
    C, eye = [[1, 1, 1], [1, 1, 1 + 1e-8]], np.eye(3)
    schedule = design(Model(A=eye, C=C, Q=0, R=1e-16, P0=1), steps=1)
    exact = exact_covariances(eye, C, 0 * eye, 1e-16 * np.eye(2), eye, 1)
    assert covariance_error(schedule.P_filt, exact) <= 3e-9


def test_a_complex_model_takes_conjugates():
    step = design(Model(A=1, C=1j, Q=0, R=2, P0=1), steps=1).at(1)
    assert_close(step.K, [[-1j / 3]], 1e-15)
    assert_close(step.P_filt, [[2 / 3]], 1e-15)


def test_a_diffuse_tracker_draws_a_line_through_two_points():
    schedule = design(Model(**CV, Q=0, R=4), steps=3)
    assert_close(schedule.P_filt[0], [[4, 0], [0, np.inf]])
    assert_close(schedule.P_filt[1], [[4, 4], [4, 8]])
    assert np.isinf(schedule.S[:, 0, 0]).tolist() == [True, True, False]
    assert_close(Filter(schedule).run([3, 5])[-1], [5, 2])


def test_a_diffuse_state_waits_for_the_output_that_sees_it():
    C = np.array([[[0.1, 0.3]]] * 20 + [[[1, -1]]])
    schedule = design(Model(A=np.eye(2), C=C, Q=0, R=1))
    assert np.isinf(schedule.P_filt[:, 0, 0]).tolist() == [True] * 20 + [False]
    Y = draw(np.random.default_rng(0), 21)
    assert_close(Filter(schedule).run(Y)[-1], np.linalg.lstsq(C[:, 0], Y, rcond=None)[0])


def test_a_half_turn_does_not_show_its_second_state():
    A = [[np.cos(np.pi), np.sin(np.pi)], [-np.sin(np.pi), np.cos(np.pi)]]
    pair, alone = (Model(A=A, C=[1, 0], Q=1, R=1), Model(A=-1, C=1, Q=1, R=1))
    assert_close(design(pair, steps=5).log_norm, design(alone, steps=5).log_norm)


def test_a_noiseless_output_is_believed():
    model = random_model(np.random.default_rng(1), 3, 2) | {"R": np.diag([0.0, 1.0])}
    Y = draw(np.random.default_rng(2), 30, 2)
    X = Filter(design(Model(**model))).run(Y)
    assert_close(X, textbook(model, Y).x)
    assert_close(X @ model["C"][0], Y[:, 0])


def test_a_noiseless_output_that_repeats_another_adds_nothing():
    model = random_model(np.random.default_rng(3), 3, 1) | {"R": np.zeros((1, 1))}
    twice = Model(**model | {"C": model["C"] * [[1], [0.3]], "R": 0})
    Y = draw(np.random.default_rng(4), 30, 1)
    trace, exact = Filter(design(twice)).trace(Y * [1, 0.3]), textbook(model, Y)
    assert_close(trace.x, exact.x)
    assert_close(trace.loglik, exact.loglik)


def test_a_state_that_is_known_exactly_stays_known():
    schedule = design(Model(A=[[0.6, 0.8], [-0.8, 0.6]], C=[0.3, 0.7], Q=0, R=0, P0=3), steps=9)
    assert not schedule.P_filt[1:].any()
    assert not schedule.K[2:].any()


@pytest.mark.parametrize(("n", "m"), [(7, 9), (13, 4), (33, 5), (5, 20), (150, 20)])
def test_sizes_on_both_sides_of_the_change_to_lapack(n, m):
    model = random_model(np.random.default_rng(n), n, m)
    assert_close(design(Model(**model), steps=3).P_filt, textbook(model, np.zeros((3, m))).P)


@given(seeds)
def test_each_variant_equals_the_reference(monkeypatch, seed):
    given = random_case(seed)[0]
    given = {key: value for key, value in given.items() if seed % 2 or key[0] not in "xP"}
    model = Model(**given | ({"R": 0} if seed % 3 == 0 else {}))
    ours = design(model, steps=4)
    with monkeypatch.context() as patch:
        patch.setattr(_kernel, "variant", "numpy")
        reference = design(model, steps=4)
    for name in ("K", "P_pred", "P_filt", "S", "whitener", "log_norm"):
        assert_close(getattr(ours, name), getattr(reference, name), 1e-8)

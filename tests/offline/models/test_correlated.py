import control
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model, design, models, replan, smooth
from kalman_offline._model.column import Column, column_matrices
from kalman_offline._model.components import own_states
from kalman_online import DataError, Filter, ModelError

n, q, m = 3, 2, 2
STEPS = 7


def H(M):
    return M.conj().swapaxes(-1, -2)


def draw_model(rng, is_complex=False, steps=()):
    """A model, and the covariance of w(n+1) and v(n) together."""

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    F = draw(*steps, q + m, q + m + 1)
    joint = F @ H(F)
    return {"A": draw(n, n) / 3, "G": draw(n, q), "C": draw(m, n)}, joint


def dense_means(model, Q_first, joints, Y):
    """E[x(k) | y(1..t)] for every t, from the joint Gaussian of x(0) ~ N(0, I) and all noises."""
    covariance = scipy.linalg.block_diag(np.eye(n), Q_first, *joints)
    sources = np.eye(len(covariance))
    x, w = sources[:n], sources[n : n + q]
    states, outputs = [], []
    for pair in sources[n + q :].reshape(STEPS, q + m, -1):
        x = model["A"] @ x + model["G"] @ w
        w = pair[:q]
        states.append(x)
        outputs.append(model["C"] @ x + pair[q:])
    means = []
    for t in range(1, STEPS + 1):
        seen = ~np.isnan(Y[:t])
        M = np.array(outputs[:t])[seen]
        weights = np.linalg.solve(M @ covariance @ H(M), Y[:t][seen])
        means.append(np.array(states) @ covariance @ H(M) @ weights)
    return np.array(means)


@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_estimates_with_gaps_equal_the_dense_joint_gaussian(seed, is_complex, varies):
    rng = np.random.default_rng(seed)
    matrices, joint = draw_model(rng, is_complex, (STEPS,) if varies else ())
    Q, N, R = joint[..., :q, :q], joint[..., :q, q:], joint[..., q:, q:]
    if varies:
        Q = np.roll(Q, 1, axis=0)  # row i of N is about row i + 1 of Q
    model = models.correlated(Model(**matrices, Q=Q, R=R, P0=1, periodic=varies), N)
    Y = rng.normal(size=(STEPS, m)).astype(joint.dtype)
    Y[2] = Y[4, 0] = np.nan
    joints = np.broadcast_to(joint, (STEPS, q + m, q + m))
    exact = dense_means(matrices, Q[0] if varies else Q, joints, Y)
    filtered = Filter(design(model, steps=STEPS), gaps=replan).run(Y)
    assert_allclose(filtered[:, :n], exact[range(STEPS), range(STEPS)], atol=1e-9)
    assert_allclose(smooth(model, Y).x[:, :n], exact[-1], atol=1e-9)


@given(st.integers(0, 2**32), st.booleans())
def test_the_steady_state_is_scipys_with_its_cross_term(seed, is_complex):
    matrices, joint = draw_model(np.random.default_rng(seed), is_complex)
    A, G, C = matrices.values()
    Q, N, R = joint[:q, :q], joint[:q, q:], joint[q:, q:]
    W = G @ Q @ H(G)
    P = scipy.linalg.solve_discrete_are(H(A), H(C), (W + H(W)) / 2, R, s=G @ N)
    S_inverse = np.linalg.inv(C @ P @ H(C) + R)
    steady = design(models.correlated(Model(**matrices, Q=Q, R=R), N), steady=True).at(1)
    assert_allclose(steady.P_pred[:n, :n], P, rtol=1e-8, atol=1e-10)
    assert_allclose(steady.K[:n], P @ H(C) @ S_inverse, atol=1e-9)
    assert_allclose(steady.L[:n], (A @ P @ H(C) + G @ N) @ S_inverse, atol=1e-9)


def test_an_innovations_form_gets_its_own_gain_back():
    K, S = np.array([[0.7], [0.1]]) / 3, 0.3
    system = control.ss([[0.9, 0.1], [0, 0.8]], [[0], [1]], [[1, 0]], 0, 0.1)
    model = models.from_system(system, S * K @ K.T, S, N=K * S)
    assert_allclose(design(model, steady=True).at(1).L[:2], K, rtol=1e-9)


@pytest.mark.parametrize("prior", [{}, {"P0": "stationary"}, {"P1": [np.inf, 2]}])
def test_no_correlation_changes_nothing(prior):
    model = Model(A=[[0.9, 1], [0, 0.5]], C=[1, 0], Q=[1, 2], R=3, b=[1, 2], **prior)
    y = np.sin(np.arange(9.0))
    larger = models.correlated(model, [0, 0])
    assert_allclose(smooth(larger, y).x[:, :2], smooth(model, y).x, atol=1e-12)
    assert_array_equal(own_states(design(larger)), [True, True, False, False])


def test_a_variance_from_a_column_must_cover_the_shared_noise():
    model = models.correlated(Model(A=0.5, C=1, Q=4, R=Column("v")), 2)
    assert_allclose(column_matrices(model, {"v": [3]}).R, [[[2]]])
    with pytest.raises(DataError, match="at least 1"):
        column_matrices(model, {"v": [0.5]})


def test_bad_arguments_are_named():
    model = Model(A=0.5, C=1, Q=1, R=1)
    with pytest.raises(ModelError, match="N is too large"):
        models.correlated(model, 1.01)
    with pytest.raises(ModelError, match="N is 2×1, but the model has 1 process noise"):
        models.correlated(model, [0, 0])
    with pytest.raises(ModelError, match="correlated already"):
        models.correlated(models.correlated(model, 0), 0)
    with pytest.raises(ModelError, match="known by that name"):
        models.correlated(model, 0).replace(states=["a", "b"])
    with pytest.raises(ModelError, match="has no dt"):
        models.correlated(models.kinematic(dt=None), [0, 0])

import pickle
import warnings

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model, design, models
from kalman_offline._model.continuous import at_intervals, sampled_at
from kalman_offline._model.model import arguments
from kalman_offline._model.prior import given_covariance, prior_factor, stationary_factor
from kalman_online import Filter, ModelError

DECAY = {"A": 0.9, "C": 1, "Q": 1, "R": 100, "b": 10}
MIXED = {"A": np.diag([1, 0.7]), "C": [1, 1], "Q": np.eye(2), "R": 1}


def butterworth(order, cutoff, turn=1, **further):
    b, a = scipy.signal.butter(order, cutoff)
    turns = turn ** np.arange(1, order + 1)
    return models.arma(-a[1:] * turns, b[1:] / b[0] * turns, b[0] ** 2, 0.01, **further)


def precise(M):
    return mpmath.matrix(M.tolist())


def exact_covariance(model):
    """Solve (I - A ⊗ conj A) vec P = vec W at mpmath's present precision."""
    n = len(model.states)
    A, G = precise(model.A), precise(model.G)
    W = G * precise(model.Q) * G.H
    pairs = list(np.ndindex(n, n))
    kron = mpmath.matrix([[A[i, k] * mpmath.conj(A[j, m]) for k, m in pairs] for i, j in pairs])
    P = mpmath.lu_solve(mpmath.eye(n * n) - kron, [W[pair] for pair in pairs])
    return mpmath.matrix([[P[i * n + j] for j in range(n)] for i in range(n)])


@pytest.mark.parametrize(
    ("order", "cutoff", "variance"), [(6, 0.01, 0.010115075), (4, 0.002, 0.0020523426)]
)
def test_a_narrow_butterworth_signal_has_its_variance(order, cutoff, variance):
    assert butterworth(order, cutoff).P0[0, 0] == pytest.approx(variance, rel=1e-6)


@pytest.mark.parametrize(
    ("order", "cutoff", "turn"),
    [(6, 0.01, 1), (4, 0.002, 1), (2, 1e-4, 1), (3, 0.03, 1), (5, 0.1, 1), (4, 0.005, 0.6 + 0.8j)],
)
def test_each_entry_is_right_and_the_factor_stays_right_as_it_is_propagated(order, cutoff, turn):
    model = butterworth(order, cutoff, turn)
    chol_P = prior_factor(model)
    assert_array_equal(prior_factor(design(model, steps=1)), chol_P)
    with mpmath.workdps(70):
        P = exact_covariance(model)
        assert_allclose(model.P0, np.array(P.tolist(), complex), rtol=1e-12)
        transition = precise(model.A) ** round(1 / cutoff)
        F = transition * precise(chol_P)
        ours, exact = (F * F.H)[0, 0], (transition * P * transition.H)[0, 0]
        assert abs(ours / exact - 1) < 1e-6


def test_a_butterworth_signal_keeps_its_variance_while_nothing_is_measured():
    model = butterworth(6, 0.01, observed=np.zeros((400, 1)))
    assert_allclose(design(model).P_pred[:, 0, 0], 0.010115075, rtol=1e-5)


def test_arma_is_diffuse_only_for_want_of_a_stationary_distribution():
    with pytest.raises(ModelError, match="too ill-conditioned"):
        butterworth(8, 0.01)
    for roots in ([1, 0.99, 0.98, 0.97], [1, 1, 0.3], [1, 1, 1], [1.01]):
        assert np.isinf(np.diagonal(models.arma(-np.poly(roots)[1:]).P1)).all()


@pytest.mark.parametrize("name", ["P0", "P1"])
def test_a_stationary_prior_brings_its_mean(name):
    model = Model(**DECAY, **{name: "stationary"})
    assert Filter(design(model)).step(100.0) == pytest.approx(100, rel=1e-14)
    mean = f"x{name[1]}"
    assert_allclose(getattr(model.replace(b=2), mean), [20])
    assert_allclose(getattr(model.replace(B=2, u0=5), mean), [200])
    stated = pickle.loads(pickle.dumps(model.replace(**{mean: 0})))
    assert getattr(stated.replace(b=2), mean) == 0


def test_an_ill_conditioned_mean_is_right():
    model = butterworth(6, 0.01, b=np.eye(7)[0] * 1e-9)
    with mpmath.workdps(60):
        exact = mpmath.lu_solve(mpmath.eye(7) - precise(model.A), precise(model.b))
    assert_allclose(model.x0, np.array(exact.tolist(), float).ravel(), rtol=1e-12)


@given(st.integers(0, 2**32), st.integers(1, 4), st.booleans())
def test_a_periodic_mean_comes_back_in_any_units(seed, period, is_complex):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-8, 8, 3)
    A = rng.uniform(-0.3, 0.3, (period, 3, 3)) * (1j if is_complex else 1) * units[:, None] / units
    b = rng.normal(size=(period, 3)) * units
    model = Model(A=A, b=b, C=[1, 0, 0], Q=units**2, R=1, periodic=True, P0="stationary")
    means = [model.x0]
    for A_n, b_n in zip(A, b, strict=True):
        means.append(A_n @ means[-1] + b_n)
    assert_allclose(means[-1] / units, model.x0 / units, atol=1e-13)
    assert_allclose(model.replace(P1="stationary").x1 / units, means[1] / units, atol=1e-13)


def test_an_offset_that_varies_has_no_stationary_mean():
    assert Model(**DECAY | {"b": [[1], [2]]}, P0="stationary").x0 == 0
    assert_allclose(Model(**DECAY | {"b": [[1], [1]]}, P0="stationary").x0, [10])


def test_variances_mix_state_by_state():
    model = Model(**MIXED, b=[5, 3], P1=[np.inf, "stationary"])
    assert_allclose(model.P1, np.diag([np.inf, 1 / 0.51]))
    assert_allclose(model.x1, [0, 10])
    assert_allclose(model.replace(Q=2).P1, np.diag([np.inf, 2 / 0.51]))
    assert_allclose(Model(**MIXED, P0=[[4, 0], [0, "stationary"]]).P0, np.diag([4, 1 / 0.51]))
    F = stationary_factor(model, 3 * model.Q[None])
    assert_allclose(given_covariance(model) + F @ F.T, np.diag([np.inf, 3 / 0.51]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P1": ["stationary", 1]}, "eigenvalue of magnitude 1"),
        ({"P1": [np.inf, "stationary"], "A": [[1, 0], [1, 0.5]]}, r"through A\[1, 0\]"),
        ({"P1": [[1, 0.1], [0.1, "stationary"]]}, "a covariance beside it"),
        ({"P1": [[1, "stationary"], [0, 1]]}, "off its diagonal"),
        ({"P1": [1, "steady"]}, "P1 holds 'steady'"),
        ({"P1": [1, 2, "stationary"]}, "a list of 3 numbers"),
    ],
)
def test_a_bad_mixture_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        Model(**MIXED | change)


def test_a_mean_without_a_covariance_warns_once_at_the_callers_line():
    with pytest.warns(UserWarning, match="x0 is given without P0") as caught:
        model = models.kinematic(x0=[100, 0])
    assert [each.filename for each in caught] == [__file__]
    with pytest.warns(UserWarning, match="without P0"):
        model.replace(x0=[5, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Model(**arguments(design(model.replace(R=2))))
        models.correlated(models.lagged(sampled_at(model, 2), 1), [0, 0])
        at_intervals(model, [1, 2])
        models.arma([0.5], x0=3)


def test_a_continuous_model_needs_no_step_for_its_stationary_prior():
    A = np.array([[0, 1], [-4e6, -30]])
    model = models.from_continuous(A, [1, 0], [0, 5], 1, b=[0, 8e6], P0="stationary")
    exact = scipy.linalg.solve_continuous_lyapunov(A, -np.diag([0, 5]))
    assert_allclose(np.diagonal(model.P0), np.diagonal(exact), rtol=1e-10)
    assert_allclose(model.x0, [2, 0], atol=1e-9)
    assert_allclose(at_intervals(model, [0, 1]).x0, model.x0)
    with pytest.raises(ModelError, match="real part is 0"):
        models.kinematic(dt=None, P0="stationary")

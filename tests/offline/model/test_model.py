import inspect
import pickle

import numpy as np
import pytest
import scipy.linalg

from kalman_offline import Model, design, models
from kalman_online import ModelError
from kalman_online._core.statespace import StateSpace
from tests.oracles import CV, H, assert_close, random_model

TRACKER = CV | {"Q": 1, "R": 1}


def test_shorthands_and_integers_give_the_full_model():
    short = Model(**CV, B=[1, 2], G=[0, 1], Q=3, R=4, P0=[5, 6])
    full = Model(
        A=[[1.0, 1.0], [0.0, 1.0]],
        C=[[1.0, 0.0]],
        B=[[1.0], [2.0]],
        G=[[0.0], [1.0]],
        Q=[[3.0]],
        R=[[4.0]],
        P0=np.diag([5.0, 6.0]),
    )
    assert design(short).fingerprint == design(full).fingerprint
    assert (short.states, short.outputs, short.inputs) == (("x1", "x2"), ("y1",), ("u1",))


@pytest.mark.parametrize(
    "Q", [np.outer([-100, 1], [-100, 1]), [[1, 0.3], [np.nextafter(0.3, 1), 1]], [1e-30, 1e30]]
)
def test_rounding_does_not_spoil_a_covariance(Q):
    model = Model(**TRACKER | {"Q": Q}, P0=0)
    assert np.array_equal(model.Q, model.Q.T)
    np.testing.assert_allclose(design(model, steps=1).P_pred[0], model.Q, rtol=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": [[1, 2], [2, 1]]}, "Q is not a covariance.*not positive semidefinite"),
        ({"Q": [[1e-20, 2e-10], [2e-10, 1]]}, "Q is not a covariance.*correlation above 1"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q is not a covariance.*not symmetric"),
        ({"Q": [[1, 1j], [1j, 1]]}, "not Hermitian"),
        ({"Q": [[1, 1]]}, "Q is 1×2, but the model has 2 states"),
        ({"R": -1e-30}, "R is not a covariance.*negative variance"),
        ({"R": [[[1]], [[-1]]]}, r"R\[1, 0, 0\]"),
        ({"A": [[1, 1]]}, "A is 1×2, but it must be square"),
        ({"A": [[1, np.nan], [0, 1]]}, r"A\[0, 1\] is nan"),
        ({"A": [[1, 1], [0]]}, "A is not an array of numbers"),
        ({"C": [[1], [0]]}, "C is 2×1.*transposed"),
        ({"C": np.ones((4097, 2))}, "limits are 1 to 4,096"),
        ({"A": np.ones((3, 2, 2)), "R": np.ones((4, 1, 1))}, "A has 3 steps, R has 4 steps"),
        ({"x0": [0, 0], "P1": 1}, "mixes x0 and P1"),
        ({"P0": [[np.inf, 1], [1, 1]]}, "beside an infinite variance"),
        ({"P0": "stationary"}, "eigenvalue of magnitude 1"),
        ({"states": ["a", "a"]}, "'a' 2 times"),
        ({"observed": [[1, 0]]}, "observed is 1×2"),
        ({"input_lag": 2}, "input_lag is 2"),
        ({"dt": 0}, "dt is 0"),
    ],
)
def test_a_fault_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        Model(**TRACKER | change)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_stationary_prior_solves_the_lyapunov_equation(is_complex):
    given = random_model(np.random.default_rng(0), 4, 2, is_complex=is_complex)
    model = Model(**given | {"P0": "stationary"})
    assert_close(model.P0, scipy.linalg.solve_discrete_lyapunov(given["A"], given["Q"]), 1e-12)
    assert_close(model.replace(Q=2 * given["Q"]).P0, 2 * model.P0, 1e-12)


@pytest.mark.parametrize("period", [2, 3, 7])
def test_a_periodic_stationary_prior_comes_back_after_a_period(period):
    given = random_model(np.random.default_rng(1), 3, 1, length=period)
    given["A"] /= 2
    P = start = Model(**given | {"P0": "stationary"}, periodic=True).P0
    for A, Q in zip(given["A"], given["Q"], strict=True):
        P = A @ P @ H(A) + Q
    assert_close(P, start, 1e-12)


def test_a_model_is_frozen_and_keeps_its_own_copies():
    A = np.eye(2)
    model = Model(**TRACKER | {"A": A})
    A[0, 0] = 5
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert each.A[0, 0] == 1
        with pytest.raises(AttributeError, match="replace"):
            each.A = A
        with pytest.raises(ValueError, match="read-only"):
            each.A[0, 0] = 5


def test_a_sampled_model_is_not_merely_relabelled():
    with pytest.raises(ModelError, match="Call its builder again"):
        models.kinematic(dt=1).replace(dt=10)


def test_the_signature_is_short_and_lists_every_field():
    signature = inspect.signature(Model)
    assert signature.parameters.keys() == StateSpace.__dataclass_fields__.keys()
    assert len(str(signature)) < 1000


def test_the_repr_shows_the_noises_and_the_prior():
    model = models.kinematic(dims=5, dt=0.1, r=4, observed=[[1] * 5] * 2, periodic=True, P0=9)
    lines = repr(model).splitlines()
    assert lines[0] == "Model(10 states, 5 outputs, continuous, dt=0.1, a period of 2 steps)"
    assert lines[4] == "  R: diag(4, 4, 4, 4, 4)"
    assert lines[5].endswith("P0 = diag(9, 9, 9, 9, 9, 9, 9, 9, ...)")

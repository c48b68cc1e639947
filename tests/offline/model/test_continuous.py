import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model
from kalman_offline._model.continuous import at_intervals, discretise
from kalman_online import ModelError
from kalman_online._core.statespace import Continuous


def process(A, Q, B=None, b=None):
    n = len(A)
    B, b = np.ones((n, 1)) if B is None else B, np.arange(n) + 1.0 if b is None else b
    return Continuous(A=np.array(A) * 1.0, B=B, b=b, Q=np.array(Q) * 1.0)


def by_eigenvalues(model, t):
    """The integrals in closed form, mode by mode, with 60 digits."""
    with mpmath.workdps(60):
        rates, V = mpmath.eig(mpmath.matrix(model.A.tolist()))
        W = V**-1
        A = V * mpmath.diag([mpmath.exp(r * t) for r in rates]) * W
        hold = V * mpmath.diag([mpmath.expm1(r * t) / r for r in rates]) * W
        modal = W * mpmath.matrix(model.Q.tolist()) * W.H
        for i, j in np.ndindex(model.A.shape):
            rate = rates[i] + mpmath.conj(rates[j])
            modal[i, j] *= mpmath.expm1(rate * t) / rate
        A, hold, Q = (np.array(M.tolist(), complex) for M in (A, hold, V * modal * V.H))
    return A, hold @ model.B, hold @ model.b, Q


@given(st.integers(0, 2**32), st.integers(2, 4), st.booleans())
def test_random_models_equal_the_closed_form(seed, n, is_complex):
    rng = np.random.default_rng(seed)
    A, G = rng.normal(size=(2, n, n)) + (1j * rng.normal(size=(2, n, n)) if is_complex else 0)
    model, t = process(A, G @ G.conj().T), 10 ** rng.uniform(-3, 1)
    for ours, exact in zip(discretise(model, [t]), by_eigenvalues(model, t), strict=True):
        assert_allclose(ours[0], exact, rtol=0, atol=1e-12 * abs(exact).max())


@pytest.mark.parametrize("t", [1e-12, 1e-7, 1.0, 2e4, 1e9])
def test_every_entry_of_a_stiff_model_is_accurate(t):
    model = process([[-1e-3, 1, 0], [0, -40, 3], [0, 0, -1e9]], np.diag([0, 1e-6, 5]))
    for ours, exact in zip(discretise(model, [t]), by_eigenvalues(model, t), strict=True):
        assert_allclose(ours[0], exact.real, rtol=1e-12, atol=1e-55)


def test_integrators_give_the_textbook_polynomials():
    t = np.array([0, 1e-9, 0.3, 7, 1e8])
    A, B, _, Q = discretise(process([[0, 1], [0, 0]], np.diag([0, 2]), B=np.c_[[0, 1.0]]), t)
    assert_array_equal(A, [[[1, h], [0, 1]] for h in t])
    assert_allclose(B[..., 0], np.c_[t**2 / 2, t], rtol=1e-15)
    assert_allclose(Q, [[[2 * h**3 / 3, h**2], [h**2, 2 * h]] for h in t], rtol=1e-15)


def test_units_change_nothing():
    A, Q, scale = np.array([[-0.3, 2], [-1.5, -4]]), np.eye(2), 2.0 ** np.array([-40, 35])
    plain = discretise(process(A, Q), [3.3])
    scaled = discretise(process(A * scale[:, None] / scale, Q * np.outer(scale, scale)), [3.3])
    assert_array_equal(scaled[0], plain[0] * scale[:, None] / scale)
    assert_array_equal(scaled[3], plain[3] * np.outer(scale, scale))


def test_a_row_has_the_same_bits_alone_and_among_others():
    model = process([[-0.3, 2], [-1.5, -4]], np.eye(2))
    t = np.random.default_rng(0).exponential(size=50).round(1)
    together = discretise(model, t)
    for i in range(len(t)):
        for alone, stack in zip(discretise(model, t[i]), together, strict=True):
            assert_array_equal(alone[0], stack[i])


@pytest.mark.parametrize(
    ("t", "message"), [(-1, "zero or more"), (np.nan, "finite"), (1e4, "interval of 10000 s")]
)
def test_bad_intervals_are_refused(t, message):
    with pytest.raises(ModelError, match=message):
        discretise(process([[1]], [[1]]), [1, t])


def test_at_intervals_keeps_the_sensors_and_a_stationary_prior():
    decay = process([[-1]], [[2]], B=np.zeros((1, 0)), b=np.zeros(1))
    sampled = {"A": np.exp(-1), "Q": -np.expm1(-2), "dt": 1, "continuous": decay}
    model = Model(**sampled, C=1, R=[[[1]], [[2]]], periodic=True, P0="stationary")
    uneven = at_intervals(model, [0.5, 0, 2])
    assert_allclose(uneven.A.ravel(), np.exp([-0.5, 0, -2]))
    assert_array_equal(uneven.R.ravel(), [1, 2, 1])
    assert_allclose(uneven.P0, [[1]])
    assert not uneven.periodic
    with pytest.raises(ModelError, match="ends at step 2"):
        at_intervals(model.replace(periodic=False), [1, 1, 1])
    with pytest.raises(ModelError, match="discrete"):
        at_intervals(model.replace(A=0.5), [1])

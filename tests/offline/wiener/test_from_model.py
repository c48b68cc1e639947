import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov, toeplitz
from scipy.signal import butter, lfilter

from kalman_offline import Model, design, models, simulate, smooth, wiener
from kalman_online import DataError, Filter, ModelError, NoSteadyState

AR1 = Model(A=0.8, C=1, Q=0.36, R=1)
TAPS = 150


@st.composite
def stable_models(draw):
    """A model, and a target."""
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, 5))
    imaginary = draw(st.sampled_from([0, 1j]))
    A, G, (C, target, *_) = (
        rng.normal(size=shape) + imaginary * rng.normal(size=shape)
        for shape in ((n, n), (n, n), (2, n))
    )
    A *= rng.uniform(0.1, 0.75) / abs(np.linalg.eigvals(A)).max()
    return Model(A=A, G=G, Q=1, C=C, R=(1 + abs(C @ G) ** 2).sum()), target


def long_fir(model, target, lead, taps=TAPS):
    """Solve the Wiener-Hopf equations densely."""
    P = solve_discrete_lyapunov(model.A, model.G @ model.Q @ model.G.conj().T)
    c = model.C[0]

    def lagged(k):
        product = np.linalg.matrix_power(model.A, abs(k)) @ P
        return (product if k >= 0 else product.conj().T) @ c.conj()

    T = toeplitz([c @ lagged(k) for k in range(taps)]) + model.R[0, 0] * np.eye(taps)
    r = np.array([target @ lagged(k + lead) for k in range(taps)])
    b = np.linalg.solve(T, r)
    return b, (target @ P @ target.conj() - np.vdot(r, b)).real


def impulse(length, at=0):
    return np.eye(1, length, at)[0]


@given(stable_models(), st.integers(-6, 6))
def test_causal_is_the_limit_of_long_fir_filters(case, lead):
    model, target = case
    h, mse = long_fir(model, target, lead)
    found = wiener.causal(model, lead, target)
    assert_allclose(lfilter(found.b, found.a, impulse(TAPS)), h, atol=1e-9)
    assert_allclose(found.mse, mse, rtol=1e-9)
    assert len(found.a) <= len(model.states) + 1
    assert found.delay == 0


@given(stable_models())
def test_noncausal_is_the_limit_of_long_centred_fir_filters(case):
    model, target = case
    h, mse = long_fir(model, target, -100, 201)
    found = wiener.noncausal(model, target)
    assert_allclose(found.apply(impulse(201, 100)), h, atol=1e-9)
    late = lfilter(found.b, found.a, impulse(201 + found.delay, 100))
    assert_allclose(late[found.delay :], h, atol=1e-9)
    assert_allclose(found.mse, mse, rtol=1e-9)


@given(stable_models(), st.integers(-6, 6))
def test_a_model_gives_the_correlations_of_its_fir_filter(case, lead):
    model, target = case
    b, mse = long_fir(model, target, lead, taps=4)
    found = wiener.fir_from_model(model, 4, lead, target)
    assert_allclose(found.b, b, atol=1e-10)
    assert_allclose(found.mse, mse, rtol=1e-9)


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_states_that_the_signal_does_not_show_cancel(unit):
    A = np.diag([0.8, 0.8, 0.3, 0.3])
    A[2, 3], A[3, 2] = 0.6 * unit, -0.6 / unit
    model = Model(A=A, C=[unit, 1, 0, 0], Q=[0.2 / unit**2, 0.16, unit**2, 1], R=1)
    found = wiener.causal(model)
    assert_allclose(found.b, [0.375])
    assert_allclose(found.a, [1, -0.5])


@pytest.mark.parametrize(("lead", "b"), [(0, [1]), (-2, [0, 0, 1])])
def test_a_clean_signal_is_only_delayed(lead, b):
    found = wiener.causal(models.arma([0.5, 0.2, -0.3], [0.4]), lead)
    assert_allclose(found.b, b, atol=1e-13)
    assert_allclose(found.a, [1])
    assert found.mse < 1e-13


def test_white_noise_cannot_be_predicted():
    found = wiener.causal(Model(A=0, C=1, Q=2, R=1), lead=1)
    assert (list(found.b), list(found.a)) == ([0], [1])
    assert_allclose(found.mse, 2)


def resonators(count):
    """Lightly damped oscillations at neighbouring frequencies: every pole is near 1."""
    A = np.zeros((2 * count, 2 * count))
    for k, angle in enumerate(np.linspace(0.02, 0.3, count)):
        c, s = 0.995 * np.cos(angle), 0.995 * np.sin(angle)
        A[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = [[c, -s], [s, c]]
    return Model(A=A, C=[1, 0] * count, Q=0.01, R=1, P0="stationary")


HARD = {
    "order 30, clustered": resonators(15),
    "order 8, companion": models.arma(-butter(8, 0.3)[1][1:], noise=100),
    "slow tracker": models.kinematic(2, q=1e-10),
}


@pytest.mark.parametrize("model", HARD.values(), ids=HARD)
def test_high_orders_stay_as_accurate_as_the_state_space(model):
    y = np.random.default_rng(0).normal(size=12_001)
    causal, noncausal = wiener.causal(model), wiener.noncausal(model)
    filtered = Filter(design(model, steady=True)).run(y) @ model.C[0]
    assert_allclose(lfilter(causal.b, causal.a, y), filtered, atol=1e-8)
    assert_allclose(causal.apply(y), filtered, atol=1e-8)
    middle = np.s_[5000:7000]
    assert_allclose(noncausal.apply(y)[middle], smooth(model, y).x[middle] @ model.C[0], atol=1e-8)


@pytest.mark.parametrize("lead", [-3, 0, 2])
def test_the_error_is_that_of_a_simulation(lead):
    model = models.kinematic(1, q=0.1)
    run = simulate(model, 50_000, seed=1)
    found = wiener.causal(model, lead, target="x_velocity")
    error = found.apply(run.y) - np.roll(run.x[:, 1], -lead)
    assert_allclose(np.mean(error[100:-100] ** 2), found.mse, rtol=0.05)


def test_a_schedule_stands_for_its_model():
    assert_allclose(wiener.causal(design(AR1, steps=2)).a, [1, -0.5])


def test_apply_takes_any_length_but_no_gap():
    found = wiener.noncausal(AR1)
    assert found.apply([]).shape == (0,)
    assert_allclose(found.apply([1, 0]), [0.3, 0.15])
    with pytest.raises(DataError, match=r"x\[1\] is missing"):
        found.apply([1, np.nan])


@pytest.mark.parametrize("kind", [wiener.causal, wiener.noncausal])
@pytest.mark.parametrize(
    ("model", "target", "error", "message"),
    [
        (Model(A=1, C=1, Q=0, R=1), None, NoSteadyState, "no stationary solution"),
        (Model(A=np.diag([1.1, 0.5]), C=[0, 1], Q=1, R=1), None, NoSteadyState, "stationary"),
        (AR1.replace(C=[[1], [1]], R=1), None, ModelError, "2 outputs"),
        (AR1.replace(R=[[[1]], [[2]]]), None, ModelError, "varies with time"),
        (AR1.replace(d=5), None, ModelError, "offsets"),
        (AR1, [1, 2], ModelError, "one row of 1 number"),
        (AR1, "speed", ModelError, "no state. Give one of x1"),
        ("ar1.toml", None, ModelError, "must be a Model"),
    ],
)
def test_bad_input_is_named(kind, model, target, error, message):
    with pytest.raises(error, match=message):
        kind(model, target=target)


def test_a_prediction_that_overflows_is_refused():
    with pytest.raises(ModelError, match="shorter lead"):
        wiener.causal(AR1.replace(A=10), lead=400)

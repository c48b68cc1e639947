import control
import filterpy.kalman
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from kalman_offline import design, models, simulate
from kalman_online import Filter, ModelError, backend

SPRING = ([[0, 1], [-4, -0.3]], [[0], [2]], [[1, 0]], [[0.5]])
LOWPASS = ([1, 3], [1, 2, 5])
U = np.sin(np.arange(30.0))


def noiseless_output(system, dt=None):
    return simulate(models.from_system(system, 0, 0, dt), len(U), U).y[:, 0]


@pytest.mark.parametrize(
    ("system", "same"),
    [
        (scipy.signal.StateSpace(*SPRING), SPRING),
        (scipy.signal.lti(*LOWPASS), LOWPASS),
        (scipy.signal.lti(*LOWPASS).to_zpk(), LOWPASS),
        (control.ss(*SPRING), SPRING),
        (control.tf(*LOWPASS), LOWPASS),
    ],
)
def test_a_continuous_system_responds_as_scipy_simulates_it(system, same):
    expected = scipy.signal.lsim(same, U, 0.2 * np.arange(len(U)), interp=False)[1]
    assert_allclose(noiseless_output(system, 0.2), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        (scipy.signal.dlti([2, 1], [1, -0.5], dt=0.1), 0.1),
        (scipy.signal.dlti([2, 1], [1, -0.5]), None),
        (control.tf([2, 1], [1, -0.5], 0.1), 0.1),
        (control.ss(control.tf([2, 1], [1, -0.5], True)), None),
    ],
)
def test_a_discrete_system_responds_as_its_difference_equation(system, dt):
    assert_allclose(noiseless_output(system), scipy.signal.lfilter([2, 1], [1, -0.5], U))
    assert models.from_system(system, 1, 1).dt == dt


def test_the_predictor_gain_is_that_of_python_control():
    system = control.ss(*SPRING, states=["s", "v"], outputs="laser").sample(0.2)
    model = models.from_system(system, 3, 2, G=system.B)
    L = control.dlqe(system.A, system.B, system.C, 3, 2)[0]
    assert_allclose(design(model, steady=True).at(1).L, L)
    assert (model.states, model.outputs, model.inputs) == (("s", "v"), ("laser",), ("u1",))


@pytest.mark.skipif(backend() == "numpy", reason="too many steps for the reference")
def test_an_lqg_loop_from_python_control_costs_what_theory_says():
    plant = control.ss(*SPRING[:3], 0).sample(0.2)
    A, B, C = plant.A, plant.B, plant.C
    W = 0.5 * B @ B.T
    L, X, _ = control.dlqr(plant, np.eye(2), 0.01)
    _, P_pred, _ = control.dlqe(A, B, C, 0.5, 0.1)
    P = P_pred - P_pred @ C.T @ C @ P_pred / (C @ P_pred @ C.T + 0.1)
    theory = np.trace(X @ W) + np.trace(L.T @ (0.01 + B.T @ X @ B) @ L @ P)

    loops = 500
    observers = Filter(design(models.from_system(plant, 0.5, 0.1, G=B, P0=0)), series=loops)
    rng = np.random.default_rng(0)
    x = np.zeros((loops, 2))
    costs = []
    for _ in range(500):
        u = -observers.update(x @ C.T + rng.normal(0, 0.1**0.5, (loops, 1))) @ L.T
        costs.append((np.sum(x**2) + 0.01 * np.sum(u**2)) / loops)
        observers.predict(u)
        x = x @ A.T + (u + rng.normal(0, 0.5**0.5, (loops, 1))) @ B.T
    assert_allclose(np.mean(costs[50:]), theory, rtol=0.015)


@pytest.mark.parametrize(
    ("system", "dt", "message"),
    [
        (control.ss(*SPRING), None, "continuous. Give dt"),
        (control.ss(*SPRING, None), 1, "may be continuous or discrete"),
        (control.ss(*SPRING, 0.1), 0.2, "already discrete"),
        (scipy.signal.lti([1, 2, 3], [1, 2]), 1, "no state-space form"),
        (SPRING, 1, "tuple has no A"),
    ],
)
def test_bad_systems_are_refused(system, dt, message):
    with pytest.raises(ModelError, match=message):
        models.from_system(system, 1, 1, dt)


@pytest.fixture
def kf():
    kf = filterpy.kalman.KalmanFilter(2, 1, 1)
    kf.F, kf.H, kf.B = np.array([[1, 1], [0, 1]]), np.array([[1, 0]]), np.array([[0.5], [1]])
    kf.x, kf.P, kf.R = np.array([[2.0], [-1]]), kf.P * 30, 5
    return kf


def test_estimates_equal_filterpy(kf):
    Y = np.random.default_rng(0).normal(size=len(U))
    ours = Filter(design(models.from_filterpy(kf))).run(Y, U)
    for x, y, u in zip(ours, Y, U, strict=True):
        kf.predict(u)
        kf.update(y)
        assert_allclose(x, kf.x[:, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("alpha", 1.02, "fading"), ("M", np.ones((2, 1)), "correlates"), ("Q", 0.1, "every row")],
)
def test_what_filterpy_would_compute_differently_is_refused(kf, name, value, message):
    setattr(kf, name, value)
    with pytest.raises(ModelError, match=message):
        models.from_filterpy(kf)


def test_a_nonlinear_filter_is_refused():
    with pytest.raises(ModelError, match="ExtendedKalmanFilter has no H"):
        models.from_filterpy(filterpy.kalman.ExtendedKalmanFilter(2, 1))


def test_a_flat_p_is_refused_unless_it_is_replaced(kf):
    kf.P = np.array([30.0, 4.0])
    with pytest.raises(ModelError, match=r"np.diag\(P\)"):
        models.from_filterpy(kf)
    assert_allclose(models.from_filterpy(kf, P0=2).P0, 2 * np.eye(2))

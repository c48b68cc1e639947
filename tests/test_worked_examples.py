"""Standard results of Kalman and Wiener theory, through the public API.

AR(1) is x(n) = 0.8 x(n-1) + w(n) with var w = 0.36, so that r(k) = 0.8^|k|, seen as y = x + v.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import freqz, lfilter
from statsmodels.datasets import nile

from kalman_offline import Model, design, fit, models, plot, smooth, weighted_least_squares, wiener
from kalman_online import Filter

AR1 = Model(A=0.8, C=1, Q=0.36, R=1, P0=1)
R_AR1 = 0.8 ** np.arange(3)


def to_places(places, actual, printed):
    """Equal to a figure that was rounded to so many decimal places, in an array of its shape."""
    assert np.shape(actual) == np.shape(printed)
    assert_allclose(actual, printed, rtol=0, atol=0.5 * 10.0**-places)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_ar1_gains():
    schedule = design(AR1)
    to_places(4, schedule.K[:7, 0, 0], [0.5, 0.4048, 0.3824, 0.3768, 0.3755, 0.3751, 0.3750])
    assert_allclose([schedule.P_pred[-1, 0, 0], schedule.P_filt[-1, 0, 0]], [0.6, 0.375])


def test_ar1_gains_with_little_noise():
    schedule = design(AR1.replace(R=0.1))
    to_places(6, schedule.K[[0, 1, 2, -1], 0, 0], [0.909091, 0.807018, 0.804554, 0.804492])
    to_places(6, [schedule.P_pred[-1, 0, 0], schedule.P_filt[-1, 0, 0]], [0.411487, 0.080449])
    changes = np.diff(plot.gains(schedule).axes[1].lines[0].get_ydata())
    assert (changes[::2] < 0).all()  # each correction lowers the plotted variance,
    assert (changes[1::2] > 0).all()  # and each prediction raises it


def test_a_constant(rng):
    n, v = np.arange(1, 51), rng.normal(size=50)
    informed = design(Model(A=1, C=1, Q=0, R=3, P0=2), steps=50)
    assert_allclose(informed.K[:, 0, 0], 2 / (n * 2 + 3))
    diffuse = design(Model(A=1, C=1, Q=0, R=3), steps=50)
    assert_allclose(diffuse.K[:, 0, 0], 1 / n)
    assert_allclose(Filter(diffuse).run(v)[:, 0], np.cumsum(v) / n)


def test_recursive_variance(rng):
    v = rng.normal(size=(50, 2))
    products = np.einsum("ti,tj->tij", v, v).reshape(50, 4)
    schedule = design(Model(A=np.eye(4), C=np.eye(4), Q=0, R=1), steps=50)
    assert_allclose(Filter(schedule).run(products)[-1].reshape(2, 2), v.T @ v / 50)


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_weighted_least_squares(rng, imaginary):
    C, y, root = (rng.normal(size=s) + imaginary * rng.normal(size=s) for s in [(5, 2), 5, (5, 9)])
    R = root @ root.conj().T
    weighted = C.conj().T @ np.linalg.inv(R)
    P = np.linalg.inv(weighted @ C)
    schedule, batch = (
        design(Model(A=np.eye(2), C=C, Q=0, R=R), steps=1),
        weighted_least_squares(C, y, R),
    )
    assert_allclose([Filter(schedule).step(y), batch.x], [P @ weighted @ y] * 2)
    assert_allclose([schedule.P_filt[0], batch.P], [P, P], atol=1e-14)


def test_estimating_an_ar_coefficient(rng):
    y = lfilter([1], [1, -0.4], rng.normal(scale=np.sqrt(0.1), size=3001))
    model = Model(A=1, Q=0, C=y[:-1, None, None], R=0.1, x0=0.1, P0=0.1)
    trace = Filter(design(model)).trace(y[1:])
    assert abs(trace.x[-1, 0] - 0.4) < 3 * trace.std[-1, 0] < 0.06
    assert_allclose(trace.x[-1, 0], (0.1 + y[:-1] @ y[1:]) / (1 + y[:-1] @ y[:-1]))


def test_forecast(rng):
    A, B = np.array([[1, 1], [0, 0.9]]), np.array([0.5, 1])
    f = Filter(design(Model(A=A, B=B, C=[1, 0], Q=0.1, R=1)))
    u = rng.normal(size=13)
    x = f.run(rng.normal(size=10), u[:10])[-1]
    power = np.linalg.matrix_power
    expected = [
        power(A, k) @ x + sum(power(A, k - 1 - j) @ B * u[9 + j] for j in range(k))
        for k in (1, 2, 3)
    ]
    assert_allclose(f.forecast(3, u[10:]), expected)


def test_known_inputs(rng):
    u, y = rng.normal(size=(2, 40))
    response = lfilter([0, 2], [1, -0.8], u)
    remainder = Filter(design(AR1)).run(y - response)[:, 0]
    assert_allclose(Filter(design(AR1.replace(B=2))).run(y, u)[:, 0], response + remainder)


def test_several_measurements_of_one_instant(rng):
    A, C, R = np.array([[1, 1], [0, 1]]), rng.normal(size=(3, 2)), np.array([1, 2, 3])
    still, Y = np.eye(2), rng.normal(size=(20, 3))
    stacked = Model(A=A, C=C, Q=still, R=R, P0=1)
    in_turn = Model(
        A=[A, still, still],
        Q=[still, 0 * still, 0 * still],
        C=C[:, None],
        R=R[:, None, None],
        P0=1,
        periodic=True,
    )
    assert_allclose(Filter(design(in_turn)).run(Y.ravel())[2::3], Filter(design(stacked)).run(Y))


def test_any_gain():
    model = Model(A=[[1, 1], [0, 1]], C=[1, 0], Q=1, R=2, P0=1)
    K = np.array([[0.5], [0.1]])
    given, best = design(model, gains=K, steps=20), design(model, steps=20)
    kept = np.eye(2) - K @ model.C
    assert_allclose(given.P_filt, kept @ given.P_pred @ kept.T + 2 * K @ K.T)
    assert np.linalg.eigvalsh(given.P_filt - best.P_filt).min() > -1e-14


def test_armax_equals_its_difference_equation(rng):
    B, A = 0.3 * rng.normal(size=(2, 2, 2)), rng.normal(size=(3, 2, 3))
    u, v = np.pad(rng.normal(size=(30, 3)), [(2, 0), (0, 0)]), np.zeros((32, 2))
    for n in range(2, 32):
        v[n] = sum(B[i] @ v[n - 1 - i] for i in range(2)) + sum(A[i] @ u[n - i] for i in range(3))
    model = models.armax(ar=B, exog=A, noise=1)
    x = Filter(design(model, steps=30)).forecast(30, u[2:])
    assert_allclose(x @ model.C.T + u[2:] @ model.D.T, v[2:])


def test_nile():
    schedule = design(Model(A=1, C=1, Q=1469.1, R=15099))
    to_places(4, schedule.P_pred[-1, 0, 0], 5501.2579)
    to_places(5, Filter(schedule).trace(nile.load().data["volume"]).loglik.sum(), -633.46456)
    fitted = fit(Model(A=1, C=1, Q=1, R=1), nile.load().data["volume"]).model
    assert_allclose(np.ravel([fitted.Q, fitted.R]), [1469.1, 15099], rtol=1e-3)


def test_fir():
    found = wiener.fir([2, 0.8], [1, 0.8], 1)
    to_places(4, [*found.b, found.mse], [0.4048, 0.2381, 0.4048])
    signal, noise = found.b @ [[1, 0.8], [0.8, 1]] @ found.b, found.b @ found.b
    to_places(2, 10 * np.log10(signal / noise), 2.30)


def test_one_step_predictor():
    clean = wiener.predictor(R_AR1, 2)
    to_places(12, [*clean.b, clean.mse], [0.8, 0, 0.36])
    to_places(4, wiener.predictor(R_AR1, 2, noise=1).b, [0.3238, 0.1905])


@pytest.mark.parametrize(
    ("lead", "b", "mse"), [(1, [0.3540, -0.1127], 1.7747), (3, [-0.1706, -0.2738], 1.7324)]
)
def test_predictor_with_a_lead(lead, b, mse):
    k = np.arange(5)
    found = wiener.predictor((k == 0) + 0.9**k * np.cos(np.pi * k / 4), 2, lead)
    to_places(4, [*found.b, found.mse], [*b, mse])


def test_causal_is_the_steady_kalman_filter(rng):
    found, y = wiener.causal(AR1), rng.normal(size=30)
    to_places(12, found.b, [0.375])
    to_places(12, found.a, [1, -0.5])
    to_places(12, found.mse, 0.375)
    assert_allclose(found.apply(y), Filter(design(AR1, steady=True)).run(y)[:, 0])


def test_noncausal_is_the_smoother_far_from_both_ends(rng):
    found, n, y = wiener.noncausal(AR1), np.arange(-60, 61), rng.normal(size=121)
    to_places(12, found.apply(n == 0), 0.3 * 0.5 ** abs(n))
    smoothed = smooth(design(AR1), y)
    to_places(12, [found.mse, smoothed.P[60, 0, 0]], [0.3, 0.3])
    to_places(12, found.apply(y)[50:70], smoothed.x[50:70, 0])


def test_noncausal_with_a_shorter_memory():
    found = wiener.noncausal(Model(A=0.5, C=1, Q=0.25, R=0.25))
    h = found.apply(np.arange(-5, 6) == 0)
    to_places(4, [h[5], found.mse], [0.4961, 0.1240])
    to_places(4, [h[6:] / h[5:-1], h[:5] / h[1:6]], np.full((2, 5), 0.2344))


@pytest.mark.parametrize(
    ("ar", "ma", "b", "a"),
    [([0.9, -0.2], [], [0.9, -0.2], [1]), ([0.8], [-0.6, 0.36], [0.2, 0.36], [1, -0.6, 0.36])],
)
def test_causal_predictor(ar, ma, b, a):
    found = wiener.causal(models.arma(ar, ma, variance=1, noise=0), lead=1)
    to_places(12, found.b, b)
    to_places(12, found.a, a)
    to_places(12, found.mse, 1)


def test_noise_cancellation(rng):
    g, sine = rng.normal(size=20_000), np.sin(0.05 * np.pi * np.arange(20_000))
    noisy, reference = sine + lfilter([1], [1, -0.8], g), lfilter([1], [1, 0.6], g)

    def error(taps):
        noise = wiener.fir_from_data(reference, noisy, taps).apply(reference)
        return np.mean((noisy - noise - sine) ** 2)

    assert error(12) < error(6) / 5
    assert error(6) < np.var(noisy - sine) / 5


def test_deconvolution():
    g, R = [1, 0.5, -0.3], 0.1
    A = np.eye(3, k=-1)  # the states are x(n), x(n-1) and x(n-2)
    A[0, 0] = 0.8
    found = wiener.noncausal(Model(A=A, G=[1, 0, 0], Q=0.36, C=g, R=R), target=[1, 0, 0])
    omega, G = freqz(g)
    P_x = 0.36 / abs(1 - 0.8 * np.exp(-1j * omega)) ** 2
    H = freqz(found.b, found.a)[1] * np.exp(1j * omega * found.delay)
    assert_allclose(H, G.conj() * P_x / (abs(G) ** 2 * P_x + R), atol=1e-11)

"""Models of the kinds that people use, each built from its equations with NumPy and SciPy."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

GRAVITY = 9.81


@dataclass
class Plant:
    """x(n) = A x(n-1) + w and y(n) = C x(n) + v, and how to try them. C may have a time axis."""

    A: np.ndarray
    C: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    rows: int
    level: object = None  # a state's index, or a vector, that A leaves as it is
    size: object = 1.0  # of the true first state
    observed: np.ndarray | None = None  # one period of which outputs exist
    resolution: float = 0.0  # stands for σ in states that are known exactly

    def __post_init__(self):
        self.A = 1.0 * np.atleast_2d(self.A)
        self.C = 1.0 * np.atleast_2d(self.C)
        self.Q = _covariance(self.Q, len(self.A))
        self.R = _covariance(self.R, self.C.shape[-2])
        if isinstance(self.level, int):
            self.level = np.eye(len(self.A))[self.level]


def _covariance(value, size):
    return np.asarray(value) if np.ndim(value) == 2 else np.eye(size) * value


def sampled(F, density, dt):
    """A and Q of dx/dt = F x + w. Each entry of Q is a sum of positive weights, and so accurate."""
    F = np.asarray(F, float)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    Q = np.zeros_like(F)
    for node, weight in zip(nodes, weights, strict=True):
        root = _exponential(F * dt * (node + 1) / 2) * np.sqrt(density)
        Q += weight * dt / 2 * root @ root.T
    return _exponential(F * dt), (Q + Q.T) / 2


def _exponential(M):
    """Taylor's series keeps zeros and tiny entries exact. No mode here turns far in one step."""
    term = np.eye(len(M))
    total = term
    for k in range(1, 40):
        term = term @ M / k
        total = total + term
    return total


def rotation(angle):
    # Rounding makes sin π exactly 0.
    cos, sin = (0.0 if abs(value) < 1e-15 else value for value in (np.cos(angle), np.sin(angle)))
    return np.array([[cos, sin], [-sin, cos]])


def harmonics(period, count):
    """The blocks of A and the entries of C of a trigonometric season."""
    blocks = [rotation(2 * np.pi * k / period) for k in range(1, count + 1)]
    if 2 * count == period:
        blocks[-1] = np.array([[-1.0]])
    return block_diag(*blocks), np.concatenate([np.eye(len(block))[0] for block in blocks])


def companion(coefficients):
    return np.vstack([coefficients, np.eye(len(coefficients))[:-1]])


def cross(v):
    """The matrix that takes w to v × w."""
    return np.cross(np.eye(3), v)


TREND = np.array([[1.0, 1.0], [0.0, 1.0]])


def local_level():
    return Plant(1, 1, 1469.1, 15099, 100, level=0, size=1000)


def smooth_trend():
    """The Hodrick-Prescott filter for monthly data."""
    return Plant(TREND, [1, 0], [0, 1 / 129600], 1, 200, level=0)


def trend_and_seasons(seasons, Q, rows):
    blocks, entries = zip(*(harmonics(*season) for season in seasons), strict=True)
    return Plant(block_diag(TREND, *blocks), np.concatenate([[1, 0], *entries]), Q, 1, rows, 0)


def fourier_year():
    return trend_and_seasons([(365.25, 20)], 0, 1461)


def hours_and_weeks():
    return trend_and_seasons([(24, 6), (168, 6)], [0.01, 1e-6] + 24 * [1e-4], 700)


def weekly_co2():
    return trend_and_seasons([(52.18, 4)], [0.2, 1e-6] + 8 * [1e-4], 300)


def monthly_harmonics():
    return trend_and_seasons([(12, 6)], [0.1, 1e-4] + 11 * [1e-3], 144)


def monthly_dummies():
    A = block_diag(TREND, companion(-np.ones(11)))
    return Plant(A, [1, 0, 1] + 10 * [0], [0.1, 1e-4, 0.01] + 10 * [0], 1, 144, level=0)


def trend_cycle_ar():
    A = block_diag(TREND, 0.97 * rotation(2 * np.pi / 40), companion([0.6, 0.2]))
    return Plant(A, [1, 0, 1, 0, 1, 0], [0.01, 1e-5, 0.1, 0.1, 0.5, 0], 0.1, 240, level=0)


def airline():
    """(1 - L)(1 - L¹²) y = (1 - 0.4 L)(1 - 0.6 L¹²) w, in Harvey's form, without noise."""
    seasonal = np.eye(13)
    ar = -np.convolve([1, -1], seasonal[0] - seasonal[12])[1:]
    ma = np.convolve([1, -0.4], seasonal[0] - 0.6 * seasonal[12])
    A = companion([*ar, 0]).T
    level = np.cumsum(A[::-1, 0])[::-1]
    return Plant(A, np.eye(14)[0], np.outer(ma, ma), 0, 144, level, resolution=1e-3)


def dynamic_factors():
    """Eight series load on a common trend and an AR(2) factor, each with its own AR(1) error."""
    loadings = np.random.default_rng(1).normal(size=(8, 2))
    A = block_diag(1, companion([1.2, -0.4]), np.diag(np.linspace(0.2, 0.8, 8)))
    C = np.hstack([loadings, np.zeros((8, 1)), np.eye(8)])
    return Plant(A, C, [0.1, 1, 0] + 8 * [0.2], 0.05, 120, level=0)


def yield_curve():
    """Nelson and Siegel's level, slope and curvature, seen at eight maturities."""
    decay = 0.0609 * np.array([3, 6, 12, 24, 36, 60, 84, 120])
    slope = (1 - np.exp(-decay)) / decay
    C = np.column_stack([np.ones(8), slope, slope - np.exp(-decay)])
    return Plant(np.diag([1, 0.95, 0.8]), C, [0.09, 0.36, 0.8], 0.01, 120, level=0)


def regression(regressors, Q=0, R=1, size=1.0):
    rows, n = regressors.shape
    return Plant(np.eye(n), regressors[:, None], Q, R, rows, level=0, size=size)


def fourier_regression():
    days = np.arange(1461.0)
    angles = np.outer(days, 2 * np.pi * np.arange(1, 13) / 365.25)
    return regression(np.column_stack([np.ones(1461), days, np.cos(angles), np.sin(angles)]))


def epoch_line():
    """A line in seconds since 1970, sampled at 1 kHz."""
    seconds = 1.7e9 + np.arange(2000) / 1000
    return regression(np.column_stack([np.ones(2000), seconds]))


def polynomial_regression():
    return regression(np.vander(np.linspace(0, 1, 300), 7, increasing=True))


def drifting_regression():
    walks = np.random.default_rng(2).normal(size=(250, 3)).cumsum(axis=0)
    return regression(np.column_stack([np.ones(250), 100 + walks]), [1e-2, 1e-5, 1e-5, 0])


def late_intervention():
    """A regression with a step that is zero, and so diffuse, for the first 90 rows."""
    price = np.random.default_rng(3).normal(size=150)
    return regression(np.column_stack([np.ones(150), price, np.arange(150) >= 90]), [0.01, 0, 0])


def tracker():
    A, Q = sampled(np.kron(np.eye(2), np.eye(2, k=1)), [0, 1, 0, 1], 0.1)
    return Plant(A, np.eye(4)[::2], Q, [[0.25, 0.1], [0.1, 0.25]], 120, level=0)


def jerk_tracker():
    A, Q = sampled(np.eye(4, k=1), [0, 0, 0, 100], 0.001)
    return Plant(A, [1, 0, 0, 0], Q, 1e-4, 600, level=0)


def inertial_axis():
    """Position, velocity, tilt, and the biases of an accelerometer and a gyro, at 100 Hz."""
    F = [
        [0, 1, 0, 0, 0],
        [0, 0, -GRAVITY, 1, 0],
        [0, 0, 0, 0, 1],
        [0, 0, 0, -1 / 300, 0],
        [0, 0, 0, 0, -1 / 3600],
    ]
    A, Q = sampled(F, [0, 1e-6, 1e-9, 1e-9, 1e-13], 0.01)
    return Plant(A, np.eye(5)[0], Q, 4, 4000, level=0, size=[10, 1, 1e-2, 1e-2, 1e-4])


def inertial(dt, rows):
    """Errors of position, velocity and attitude, and two triads of biases."""
    earth = cross(7.292e-5 * np.array([0.707, 0, -0.707]))
    force = cross([0, 0, -GRAVITY])
    one = np.eye(3)
    zero = np.zeros((3, 3))
    F = np.block(
        [
            [zero, one, zero, zero, zero],
            [zero, -2 * earth, -force, one, zero],
            [zero, zero, -earth, zero, -one],
            [zero, zero, zero, -one / 3600, zero],
            [zero, zero, zero, zero, -one / 3600],
        ]
    )
    A, Q = sampled(F, np.repeat([0, 1e-6, 1e-9, 1e-9, 1e-13], 3), dt)
    size = np.repeat([10, 1, 1e-2, 1e-2, 1e-4], 3)
    return Plant(A, np.eye(15)[:3], Q, 4, rows, level=0, size=size)


def ins_1hz():
    return inertial(1, 600)


def ins_100hz():
    return inertial(0.01, 1500)


def gyro_and_star_tracker():
    A, Q = sampled([[0, -1], [0, 0]], [1e-13, 1e-19], 0.1)
    return Plant(A, [1, 0], Q, 3e-10, 300, level=0, size=[1e-2, 1e-6])


def atomic_clock():
    """Phase, frequency and drift, in seconds."""
    A, Q = sampled(np.eye(3, k=1), [1e-22, 1e-32, 1e-45], 30)
    return Plant(A, [1, 0, 0], Q, 1e-18, 300, level=0, size=[1e-6, 1e-11, 1e-17])


def relative_orbit():
    """The Clohessy-Wiltshire equations in low orbit, with positions every 10 s."""
    rate = 1.13e-3
    F = np.eye(6, k=3)
    F[3, 0] = 3 * rate**2
    F[3, 4] = 2 * rate
    F[4, 3] = -2 * rate
    F[5, 2] = -(rate**2)
    A, Q = sampled(F, 3 * [0] + 3 * [1e-10], 10)
    return Plant(A, np.eye(6)[:3], Q, 1, 200, level=1, size=3 * [100] + 3 * [0.1])


def orbit_from_radial_range():
    """In the plane, with the radial distance alone. The along-track position is never seen."""
    orbit = relative_orbit()
    plane = np.ix_([0, 1, 3, 4], [0, 1, 3, 4])
    return Plant(orbit.A[plane], [1, 0, 0, 0], orbit.Q[plane], 1, 300, size=[100, 100, 0.1, 0.1])


def vibration_modes():
    """Five lightly damped modes of a beam, seen by one sensor at 2 kHz."""
    rates = 2 * np.pi * np.array([2.0, 5.5, 10.8, 17.9, 26.7])
    F = block_diag(*([[0, 1], [-(rate**2), -0.02 * rate]] for rate in rates))
    A, Q = sampled(F, 5 * [0, 1e-2], 5e-4)
    return Plant(A, 5 * [1, 0], Q, 1e-6, 800, size=5 * [0.01, 0.1])


def heat():
    second_difference = np.eye(60, k=1) - 2 * np.eye(60) + np.eye(60, k=-1)
    A = np.eye(60) + 0.25 * second_difference
    return Plant(A, np.eye(60)[[7, 29, 48]], 1e-3, 0.01, 300, size=0.1)


def insulated_rod():
    second_difference = np.eye(12, k=1) - 2 * np.eye(12) + np.eye(12, k=-1)
    second_difference[[0, -1], [0, -1]] = -1
    A = np.eye(12) + 0.125 * second_difference
    return Plant(A, np.eye(12)[0], 1e-3, 0.01, 300, level=np.ones(12))


def delay_chain():
    """A random walk that is seen ten steps late. A is singular."""
    return Plant(companion(np.eye(11)[0]), np.eye(11)[10], np.eye(11)[0], 1, 100, np.ones(11))


def tanks_in_series():
    """An unknown inflow passes through seven lags before it is measured."""
    F = np.eye(8, k=-1) - np.diag([0] + 7 * [1])
    A, Q = sampled(F, [0.01] + 7 * [1e-6], 0.05)
    return Plant(A, np.eye(8)[7], Q, 1e-4, 400, level=np.ones(8))


def inverted_pendulum():
    F = [[0, 1, 0, 0], [0, -0.1, -0.98, 0], [0, 0, 0, 1], [0, 0.2, 21.6, 0]]
    A, Q = sampled(F, [0, 1e-4, 0, 1e-4], 0.01)
    return Plant(A, [1, 0, 0, 0], Q, 1e-6, 150, level=0, size=0.01)


def complex_tones():
    """A constant and four close carriers, in complex baseband."""
    A = np.diag(np.exp(2j * np.pi * np.array([0, 0.004, 0.009, -0.006, 0.013])))
    return Plant(A, np.ones(5), 1e-4, 1, 400, level=0)


def multirate():
    """An accelerometer with a bias at every step, and a position at every 25th."""
    A, Q = sampled(block_diag(np.eye(3, k=1), 0), [0, 0, 1, 1e-6], 0.01)
    observed = np.column_stack([np.ones(25, bool), np.arange(25) == 0])
    return Plant(A, [[0, 0, 1, 1], [1, 0, 0, 0]], Q, [0.01, 1], 400, level=0, observed=observed)


def confounded_levels():
    """A trend, a season and a sensor's bias, which the data never tells from the level."""
    season, entries = harmonics(52.18, 2)
    A = block_diag(TREND, 1, season)
    return Plant(A, [1, 0, 1, *entries], [0.1, 1e-4, 0] + 4 * [1e-4], 1, 200, level=0)


PLANTS = {
    build.__name__: build
    for build in (
        *(fourier_year, hours_and_weeks, fourier_regression, inertial_axis, ins_1hz, heat),
        *(epoch_line, local_level, smooth_trend, weekly_co2, monthly_harmonics, monthly_dummies),
        *(trend_cycle_ar, airline, dynamic_factors, yield_curve, polynomial_regression),
        *(drifting_regression, late_intervention, tracker, jerk_tracker, ins_100hz),
        *(gyro_and_star_tracker, atomic_clock, relative_orbit, orbit_from_radial_range),
        *(vibration_modes, insulated_rod, delay_chain, tanks_in_series, inverted_pendulum),
        *(complex_tones, multirate, confounded_levels),
    )
}

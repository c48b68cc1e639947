"""Gaps during an ill-conditioned diffuse start: the estimate is right, or `std` says it is not."""

import functools

import numpy as np
import pytest

from kalman_offline import Model, design
from kalman_offline._design.recovery import budget, growth
from kalman_online import Filter
from tests.accuracy import catalogue
from tests.accuracy.exact import exact

pytestmark = pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")

LEVEL = 1e6  # in deviations of the noise
ROWS = 60  # that are compared with the filter in high precision


def inertial():
    """Position, velocity, tilt and a gyro's bias, at 20 Hz."""
    F = np.diag([1, -catalogue.GRAVITY, 1], 1)
    A, Q = catalogue.sampled(F, [0, 1e-2, 1e-3, 1e-3], 0.05)
    return catalogue.Plant(A, np.eye(4)[0], Q, 1, ROWS, level=0)


PLANTS = {
    "fourier": lambda: catalogue.trend_and_seasons([(52.18, 2)], [0.2, 1e-3] + 4 * [0.1], ROWS),
    "inertial": inertial,
}
GAPS = {"first": [0, 1], "one": [3], "two": [1, 5], "many": [1, 2, 4, 6, 7, 10, 11, 13, 16, 18, 19]}


@functools.cache
def designed(name, nodes):
    """A table of so many nodes at most, which decides how much of the start it covers."""
    plant = PLANTS[name]()
    model = Model(A=plant.A, C=plant.C, Q=plant.Q, R=plant.R)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(budget, "MAX_NODES", nodes)
        patch.setattr(growth, "check_excess", lambda *_: None)
        return design(model, dropouts=2 if nodes else None)


def simulated(name, rows, gaps):
    plant = PLANTS[name]()
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal(np.zeros(len(plant.A)), plant.Q, rows)
    X[0, 0] = LEVEL
    for row in range(1, rows):
        X[row] += plant.A @ X[row - 1]
    Y = X @ plant.C.T + rng.standard_normal((rows, 1))
    Y[GAPS[gaps]] = np.nan
    return plant, X, Y


@pytest.mark.parametrize("gaps", ["first", "one", "two"])
@pytest.mark.parametrize("name", PLANTS)
def test_a_table_follows_the_exact_filter(name, gaps):
    plant, _, Y = simulated(name, ROWS, gaps)
    best = exact(plant.A, plant.C, plant.Q, plant.R, np.inf, Y)
    trace = Filter(designed(name, 2500)).trace(Y)
    assert not np.isnan(trace.std).any()
    is_known = np.isfinite(trace.std)
    assert is_known[20:].all()
    sigma = best.filtered_std[is_known]
    assert (abs(trace.x - best.filtered)[is_known] < 0.5 * sigma).all()
    np.testing.assert_allclose(trace.std[is_known], sigma, rtol=0.2)


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("nodes", [0, 200])
@pytest.mark.parametrize("name", PLANTS)
def test_without_the_gains_std_is_unknown_until_the_error_has_gone(name, nodes, gaps):
    schedule = designed(name, nodes)
    _, X, Y = simulated(name, 40 * schedule.settling, gaps)
    trace = Filter(schedule).trace(Y)
    is_known = np.isfinite(trace.std)
    assert is_known[-1].all()
    assert (abs(trace.x - X)[is_known] < 5.5 * trace.std[is_known]).all()

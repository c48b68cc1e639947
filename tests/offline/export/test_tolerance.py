"""--tolerance, judged by the true error variance of the compiled filter."""

import numpy as np
import pytest

from kalman_offline import Model, design
from tests.offline.export.catalogue import POSITION_AND_SPEED, tracker
from tests.offline.export.programs import Exported, build

STEPS = 120
MULTIRATE = POSITION_AND_SPEED.replace(
    Q=[1e-3, 1e-4], observed=[[1, 1], [0, 1], [0, 1]], periodic=True
)
DESIGNS = {
    "tracker": lambda: design(tracker(dims=1)),
    "slow": lambda: design(Model(A=1, C=1, Q=1e-4, R=1, P0=10)),
    "multirate": lambda: design(MULTIRATE),
    "table": lambda: design(tracker(dims=1), dropouts=5),
    "sensors": lambda: design(POSITION_AND_SPEED, dropouts=2, sensors=["position", "speed"]),
}


def true_variances(exported, is_missing):
    """The filter is linear, so its error is the sum of its responses to each noise alone."""
    model = exported.schedule
    n = len(model.states)
    m = len(model.outputs)
    Q = model.G @ model.Q @ model.G.T
    P1 = model.P1 if model.P0 is None else model.A @ model.P0 @ model.A.T + Q
    X = np.zeros((STEPS, n, STEPS * (n + m)))
    V = np.zeros((STEPS, m, STEPS * (n + m)))
    for step in range(STEPS):
        first = step * (n + m)
        X[step] = model.A @ X[step - 1] if step else 0
        X[step, :, first : first + n] = np.linalg.cholesky(Q if step else P1)
        V[step, :, first + n : first + n + m] = np.linalg.cholesky(model.R)
    Y = np.where(is_missing[..., None], np.nan, model.C @ X + V)
    return sum((exported.run(Y[..., k]).x - X[..., k]) ** 2 for k in range(X.shape[2]))


@pytest.mark.parametrize("name", DESIGNS)
def test_fewer_gains_are_stored_and_no_step_passes_the_tolerance(tmp_path, name):
    schedule = DESIGNS[name]()
    exact = Exported(tmp_path, "exact", schedule)
    small = Exported(tmp_path, "small", schedule, tolerance=0.01)
    build([exact, small])
    is_missing = np.zeros((STEPS, len(schedule.outputs)), bool)
    if schedule.table:
        is_missing = np.random.default_rng(5).random(is_missing.shape) < 0.1
    excess = true_variances(small, is_missing) / true_variances(exact, is_missing) - 1
    assert small.report.constant_bytes < exact.report.constant_bytes
    assert 0 < excess.max() <= 0.01

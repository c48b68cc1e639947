"""The examples in schedules/."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.structural import UnobservedComponents

from kalman_offline import Model, design, replan
from kalman_online import Filter, load
from kalman_online._core.statespace import VARYING

FOLDER = Path(__file__).parents[1] / "schedules"
NAMES = sorted(path.stem for path in FOLDER.glob("*.toml"))


def assert_rounding_apart(ours, theirs):
    assert_allclose(ours, theirs, rtol=1e-10, atol=1e-12 * abs(theirs[np.isfinite(theirs)]).sum())


@pytest.mark.parametrize("name", NAMES)
def test_a_schedule_agrees_with_its_model_file(name):
    stored, fresh = load(FOLDER / f"{name}.h5"), design(Model.load(FOLDER / f"{name}.toml"))
    exact = ("states", "outputs", "inputs", "dt", "input_lag", "cycle", "x0", "P0", "x1", "P1")
    for key in (*exact, "u0", "periodic", "optimal"):
        assert_array_equal(getattr(stored, key), getattr(fresh, key))
    for key in VARYING:
        assert_allclose(getattr(stored, key), getattr(fresh, key), rtol=1e-13)
    # Another processor may round its way to the steady state a few steps sooner or later.
    for step in range(1, max(len(stored.K), len(fresh.K)) + 1):
        for key in ("K", "P_pred", "P_filt", "S"):
            assert_rounding_apart(getattr(stored.at(step), key), getattr(fresh.at(step), key))


@pytest.mark.parametrize("name", ["ar1", "tracker", "multirate", "control"])
def test_the_simulated_data_fits_its_model(name):
    schedule, frame = load(FOLDER / f"{name}.h5"), pd.read_csv(FOLDER / f"{name}.csv")
    u = frame[list(schedule.inputs)] if schedule.inputs else None
    trace = Filter(schedule).trace(frame[list(schedule.outputs)], u)
    errors = (trace.x - frame[[f"{state}_true" for state in schedule.states]]) / trace.std
    assert 0.7 < errors.to_numpy().std() < 1.4


@pytest.mark.parametrize(
    ("name", "trend", "variances", "gaps"),
    [
        ("nile", "local level", [15099, 1469.1], "raise"),
        ("co2", "local linear trend", [0.074, 0.021, 0.014], replan),
    ],
)
def test_real_data_gives_the_estimates_of_statsmodels(name, trend, variances, gaps):
    y = pd.read_csv(FOLDER / f"{name}.csv").iloc[:, 1].to_numpy(float)
    theirs = UnobservedComponents(y, trend, use_exact_diffuse=True)
    theirs.ssm.tolerance = 0  # or it freezes its gains too soon
    expected = theirs.filter(variances).filtered_state.T
    assert_allclose(Filter(FOLDER / f"{name}.h5", gaps=gaps).run(y), expected, rtol=0, atol=1e-9)


def test_h5py_alone_reads_the_textbook_gains():
    with h5py.File(FOLDER / "ar1.h5") as file:
        K, P_pred, P_filt = (file[key][:, 0, 0] for key in ("K", "P_pred", "P_filt"))
        assert (file.attrs["format"], file.attrs["cycle"]) == ("kalman-schedule", 1)
    assert K[:7].round(4).tolist() == [0.5, 0.4048, 0.3824, 0.3768, 0.3755, 0.3751, 0.375]
    assert_allclose([K[-1], P_pred[-1], P_filt[-1]], [0.375, 0.6, 0.375], rtol=1e-14)

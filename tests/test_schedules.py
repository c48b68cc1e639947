"""The examples in schedules/."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.structural import UnobservedComponents

from kalman_offline import Model, check, design, estimate, fit
from kalman_online import Filter, backend, load
from kalman_online._core.statespace import VARYING

FOLDER = Path(__file__).parents[1] / "schedules"
NAMES = sorted(path.stem for path in FOLDER.glob("*.h5"))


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


def test_the_nile_gives_the_estimates_of_statsmodels():
    y = pd.read_csv(FOLDER / "nile.csv")["volume"].to_numpy(float)
    theirs = UnobservedComponents(y, "local level", use_exact_diffuse=True)
    theirs.ssm.tolerance = 0  # or it freezes its gains too soon
    expected = theirs.filter([15099, 1469.1]).filtered_state.T
    assert_allclose(Filter(FOLDER / "nile.h5").run(y), expected, rtol=0, atol=1e-9)


def test_the_co2_forecast_and_its_interval_are_those_of_statsmodels():
    model = Model.load(FOLDER / "co2.toml")
    data = pd.read_csv(FOLDER / "co2.csv")
    season = [{"period": 52.18, "harmonics": 4}]
    theirs = UnobservedComponents(data["co2"].to_numpy(), "lltrend", freq_seasonal=season)
    theirs.ssm.tolerance = 0
    expected = theirs.filter([model.R.item(), *np.diagonal(model.Q)[:3]]).get_forecast(52)
    ahead = estimate(model, data, forecast=52).tail(52)
    assert_allclose(ahead["co2_pred"], expected.predicted_mean, rtol=0, atol=1e-6)
    assert_allclose(ahead["co2_pred_std"], expected.se_mean, rtol=0, atol=1e-6)
    assert_allclose(ahead[["co2_pred", "co2_pred_std"]].iloc[-1], [373, 0.9], atol=0.05)


@pytest.mark.skipif(backend() == "numpy", reason="too many steps for the reference")
def test_the_co2_model_is_the_fitted_one_and_its_innovations_have_the_right_size():
    model = Model.load(FOLDER / "co2.toml")
    data = pd.read_csv(FOLDER / "co2.csv")
    fitted = fit(model, data).model
    assert_allclose([*fitted.Q.flat, *fitted.R.flat], [*model.Q.flat, *model.R.flat], rtol=2e-3)
    passed = {finding.test for finding in check(model, data).findings if finding.ok}
    assert passed >= {"size", "bias"}


def test_h5py_alone_reads_the_textbook_gains():
    with h5py.File(FOLDER / "ar1.h5") as file:
        K, P_pred, P_filt = (file[key][:, 0, 0] for key in ("K", "P_pred", "P_filt"))
        assert (file.attrs["format"], file.attrs["cycle"]) == ("kalman-schedule", 1)
    assert K[:7].round(4).tolist() == [0.5, 0.4048, 0.3824, 0.3768, 0.3755, 0.3751, 0.375]
    assert_allclose([K[-1], P_pred[-1], P_filt[-1]], [0.375, 0.6, 0.375], rtol=1e-14)

"""A gate in `fit` and `check` leaves out the rows that `estimate` rejects."""

import json

import numpy as np
import pandas as pd
import pytest

from kalman_offline import Column, Model, check, estimate, fit, models, simulate
from kalman_online import KalmanError

GPS = models.kinematic(dims=2, dt=None, r=Column("accuracy", std=True), outputs=["east", "north"])
WILD = [60, 150, 151, 320]


@pytest.fixture(scope="module")
def log():
    """Fixes at uneven times, twice as noisy as they say, with outliers of two sizes."""
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.5, 2, 400))
    accuracy = rng.uniform(2, 5, 400)
    true = 200 * np.array([np.sin(t / 30), np.cos(t / 50)])
    east, north = true + 2 * accuracy * rng.normal(size=(2, 400))
    east[WILD] += [3000, 400, 400, -90]
    accuracy[10] = np.nan
    return pd.DataFrame({"t": t, "east": east, "north": north, "accuracy": accuracy})


def emptied(log):
    result = log.copy()
    result.loc[WILD, ["east", "north"]] = np.nan
    return result


def test_a_fit_that_outliers_rule_warns(log):
    with pytest.warns(UserWarning) as caught:
        fit(GPS, log, time="t")
    assert "east is ruled by" in str(caught[-1].message)
    assert "step 61. Outliers inflate" in str(caught[-1].message)


def test_a_gated_fit_is_the_fit_without_the_outliers(log):
    result = fit(GPS, log, time="t", gate=5)
    assert result.parameters == pytest.approx(fit(GPS, emptied(log), time="t").parameters)
    assert result.parameters["r.scale"] == pytest.approx(4, abs=3 * result.stderr["r.scale"])
    assert result.rejected == len(WILD)
    assert "The gate left out 4 rows." in repr(result)
    status = estimate(result.model, log, time="t", gate=5).status
    assert list(np.flatnonzero(status == "rejected")) == WILD


@pytest.mark.parametrize("phi", [0.9, 0.9j])
def test_a_gated_check_takes_inputs_and_several_series(phi):
    model = Model(A=phi, B=1, C=1, Q=1, R=1, P0="stationary")
    u = 10 * np.sin(np.arange(300))
    y = np.concatenate([simulate(model, 300, u, seed).y[:, 0] for seed in (0, 1)])
    y[[100, 400]] += 50
    data = {"y1": y, "u1": np.tile(u, 2), "key": np.repeat(["a", "b"], 300)}
    assert "gate=4 (--gate 4)" in check(model, data, by="key").advice[0]
    result = check(model, data, by="key", gate=4)
    assert result.ok
    assert list(np.flatnonzero(np.isnan(result.innovations))) == [100, 400]


def test_a_gate_does_not_hide_a_wrong_model():
    walk = Model(A=1, C=1, Q=1, R=1)
    assert not check(walk, 3 * simulate(walk, 500, seed=0).y, gate=4).ok


def test_a_function_is_fitted_with_a_gate():
    y = simulate(Model(A=1, C=1, Q=1, R=1), 300, seed=0).y.copy()
    y[100] += 100
    result = fit(lambda r=1.0: Model(A=1, C=1, Q=1, R=r), y, bounds={"r": (0, None)}, gate=4)
    assert result.rejected == 1
    assert result.parameters["r"] == pytest.approx(1, abs=3 * result.stderr["r"])


def test_the_commands_take_a_gate(log, kalman):
    log.to_csv("log.csv", index=False)
    GPS.save("gps.toml")
    options = ["gps.toml", "log.csv", "--time", "t", "--gate", "5"]
    fitted = kalman("fit", *options, "-o", "gps.toml")
    assert "The gate left out 4 rows." in fitted.stdout
    checked = kalman("check", *options, "--json")
    assert json.loads(checked.stdout)["rejected"] == 4


@pytest.mark.parametrize("function", [fit, check])
@pytest.mark.parametrize("gate", [0, -1, np.nan, True, "4"])
def test_a_gate_is_a_positive_number(function, gate):
    with pytest.raises(KalmanError, match="Give a positive number"):
        function(Model(A=1, C=1, Q=1, R=1), [1, 2, 3], gate=gate)

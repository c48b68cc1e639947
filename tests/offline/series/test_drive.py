"""Two sensors' logs, merged by time: uneven intervals, partial rows, and shared instants."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from kalman_offline import Model, check, estimate, fit, models
from kalman_online import ModelError, backend
from tests.offline.series.reference import assert_same, textbook

pytestmark = pytest.mark.filterwarnings("ignore:.*one instant")

Q, R, P0 = 2.0, np.array([0.5, 0.04]), [100, 25]
CAR = f"""
kind = "from_continuous"
states = ["p", "v"]
outputs = ["gps", "wheel"]
A = [[0, 1], [0, 0]]
C = [[1, 0], [0, 1]]
Q = [0, {Q}]
R = {R.tolist()}
P0 = {P0}
"""


def drive(seed, rows=240):
    rng = np.random.default_rng(seed)
    intervals = np.r_[0, rng.exponential(0.1, rows - 1).round(2)]  # one in twenty is zero
    x, truth = rng.normal(size=2) * np.sqrt(P0), []
    for h in intervals:
        noise = rng.multivariate_normal([0, 0], [[h**3 / 3, h**2 / 2], [h**2 / 2, h]]) * Q**0.5
        truth.append(x := np.array([x[0] + h * x[1], x[1]]) + noise)
    Y = truth + rng.normal(size=(rows, 2)) * np.sqrt(R)
    Y[np.arange(rows), (rng.random(rows) < 0.3).astype(int)] = np.nan
    return pd.DataFrame({"t": intervals.cumsum(), "gps": Y[:, 0], "wheel": Y[:, 1]})


def exact(log, q=Q, R=R, smooth=False):
    intervals = np.diff(log.t, prepend=log.t.iloc[0])
    return textbook(log[["gps", "wheel"]].to_numpy(), intervals, q, R, P0, smooth)


@pytest.fixture
def car(kalman):
    Path("car.toml").write_text(CAR)
    return "car.toml"


@pytest.mark.parametrize("smooth", [False, True])
def test_estimates_and_outputs_equal_the_textbook(car, run, smooth):
    log = drive(0)
    assert (np.diff(log.t) == 0).sum() > 5
    expected = exact(log, smooth=smooth)[0]
    assert_same(estimate(car, log, time="t", smooth=smooth), expected)
    flags = ["--time", "t", "--details", "--predictions", *["--smooth"] * smooth]
    frame = run(car, log, *flags).frame
    assert_same(frame, expected)
    assert list(frame) == [*log, *expected.columns[:4], "nis", "status", *expected.columns[4:]]


def test_a_forecast_of_the_outputs_has_its_interval(car):
    log = drive(1, 30).assign(t=np.arange(30) / 4)
    longer = log.reindex(range(33)).assign(t=np.arange(33) / 4)
    result = estimate(car, log, time="t", forecast=3)
    assert_same(result, exact(longer)[0].assign(t=longer.t))


def test_check_has_the_textbook_innovations_of_every_series(car, kalman):
    logs = [drive(seed).assign(car=name) for seed, name in enumerate("ab")]
    merged = pd.concat(logs).sort_values("t", kind="stable")
    result = check(car, merged, time="t", by="car")
    assert_allclose(result.innovations, np.vstack([exact(log)[1] for log in logs]), atol=1e-9)
    assert result.ok
    assert not check(car, merged.assign(t=merged.t * 2), time="t", by="car").ok
    merged.to_csv("log.csv", index=False)
    report = json.loads(
        kalman("check", car, "log.csv", "--time", "t", "--by", "car", "--json").stdout
    )
    values = [finding.value for finding in result.findings]
    assert_allclose([finding["value"] for finding in report["findings"]], values, rtol=1e-9)


@pytest.mark.skipif(backend() == "numpy", reason="too many steps for the reference")
def test_fit_finds_the_textbook_maximum_for_all_series_together(car, kalman):
    logs = [drive(seed, 80).assign(car=name) for seed, name in enumerate("ab")]
    merged = pd.concat(logs).sort_values("t", kind="stable")

    def loglik(variances):
        return sum(exact(log, variances[0], variances[1:])[2] for log in logs)

    result = fit(car, merged, time="t", by="car")
    found = np.array([result.model.continuous.Q[1, 1], *np.diag(result.model.R)])
    assert (result.converged, result.model.dt) == (True, None)
    assert_allclose(result.loglik, loglik(found), atol=1e-8)
    better = minimize(lambda logs: -loglik(np.exp(logs)), np.log(found), options={"maxiter": 2})
    assert -better.fun < result.loglik + 1e-5
    merged.to_csv("log.csv", index=False)
    kalman("fit", car, "log.csv", "--time", "t", "--by", "car", "-o", "fitted.toml")
    assert_allclose(Model.load("fitted.toml").R, result.model.R, rtol=1e-4)


@pytest.mark.skipif(backend() == "numpy", reason="too many steps for the reference")
@pytest.mark.parametrize("dt", [None, 0.3])
def test_a_stationary_prior_follows_q_at_uneven_times(dt):
    from scipy.stats import multivariate_normal

    rng = np.random.default_rng(0)
    t = rng.exponential(0.5, 80).cumsum()
    kernel = np.exp(-0.4 * abs(t - t[:, None])) / 0.8  # Ornstein and Uhlenbeck's, for q = 1
    y = rng.multivariate_normal(0 * t, 3 * kernel + 0.2 * np.eye(80))

    def cost(logs):
        q, r = np.exp(logs)
        return -multivariate_normal(cov=q * kernel + r * np.eye(80)).logpdf(y)

    model = models.from_continuous(A=-0.4, C=1, Q=1, R=1, dt=dt, P0="stationary")
    result, best = fit(model, {"t": t, "y": y}, time="t"), minimize(cost, [0, 0])
    assert_allclose(result.loglik, -best.fun, atol=1e-5)
    assert_allclose([result.model.continuous.Q.item(), result.model.R.item()], np.exp(best.x), 2e-3)


def test_a_given_step_rounds_the_intervals(car):
    log = drive(2, 60).assign(t=np.arange(60) + np.tile([0, 0.1], 30))
    rounded = check(car, log, time="t", time_step=1).innovations
    sampled = models.from_continuous(A=[[0, 1], [0, 0]], C=np.eye(2), Q=[0, Q], R=R, dt=1, P0=P0)
    assert_allclose(rounded, check(sampled, log[["gps", "wheel"]].to_numpy()).innovations)


def test_a_model_without_a_step_needs_times(car):
    for task in (estimate, fit, check):
        with pytest.raises(ModelError, match="has no dt"):
            task(car, drive(0)[["gps", "wheel"]])

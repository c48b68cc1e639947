"""Entries of C and R from the data, and the fitted outputs of a model with correlated noise."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from kalman_offline import Column, Estimator, Model, check, design, estimate, models
from kalman_online import DataError, ModelError

WALK = 'kind = "kinematic"\norder = 0\nq = 1\nr = {column = "var"}\noutputs = ["y"]\n'
LINE = Model(A=np.eye(2), C=[Column("price"), 1], Q=0, R=Column("sigma", std=True), outputs=["y"])


def sales(rows=40, seed=0, unit=1.0):
    rng = np.random.default_rng(seed)
    price = rng.uniform(1, 3, rows)
    sigma = rng.uniform(0.1, 2, rows)
    y = 5 - 2 * price + sigma * rng.normal(size=rows)
    return pd.DataFrame({"y": y, "price": price * unit, "sigma": sigma})


def least_squares(data):
    """The weighted estimate of LINE's states, and its covariance."""
    data = data.dropna()
    X = np.column_stack([data.price, np.ones(len(data))]) / data.sigma.to_numpy()[:, None]
    P = np.linalg.inv(X.T @ X)
    return P @ X.T @ (data.y / data.sigma), P


@pytest.mark.parametrize("step", ["", "dt = 1"])
@pytest.mark.parametrize("flags", [[], ["--time-step", 1]])
def test_a_variance_belongs_to_its_row_whatever_the_time(run, step, flags):
    Path("walk.toml").write_text(WALK + step)
    text = "t,y,var\n0,0,1\n1,0,1\n3,50,10000\n4,0,1\n5,0,1\n"
    frame = run("walk", text, "--time", "t", "--details", *flags).frame
    assert_allclose(frame.iloc[2, 3], 50 * (8 / 3) / (8 / 3 + 10000))
    assert set(frame.status) == {"ok"}


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_regression_is_weighted_least_squares_in_any_unit(unit):
    data = sales(unit=unit)
    data.loc[3, "price"] = data.loc[7, "sigma"] = data.loc[9, "y"] = np.nan
    x, P = least_squares(data)
    filtered = estimate(LINE, data)
    smoothed = estimate(LINE, data, smooth=True)
    for rows in (filtered[-1:], smoothed):
        assert_allclose(rows[["x1", "x2"]] / x, 1, rtol=1e-6)
        assert_allclose(rows[["x1_std", "x2_std"]] ** 2 / np.diag(P), 1, rtol=1e-6)
    C = np.column_stack([data.price, np.ones(40)])
    assert_allclose(smoothed.y_fit, C @ x, rtol=1e-6)
    assert_allclose(smoothed.y_fit_std**2, ((C @ P) * C).sum(axis=1), rtol=1e-6)
    assert list(filtered.status[[3, 7, 9]]) == ["missing"] * 3
    assert filtered.y_pred[[3, 7, 9]].isna().tolist() == [True, False, False]
    assert filtered.y_pred_std[[3, 7, 9]].isna().tolist() == [True, True, False]
    x, P = least_squares(data[:-1])
    assert_allclose(filtered.y_pred[39], C[39] @ x, rtol=1e-6)
    assert_allclose(filtered.y_pred_std[39] ** 2, C[39] @ P @ C[39] + data.sigma[39] ** 2, 1e-6)


def test_keys_gaps_and_restarts_keep_each_row_its_entries():
    data = sales(60).assign(shop=["a", "b", "c"] * 20, t=np.arange(60) // 2)
    options = {"time": "t", "by": "shop", "time_step": 1}
    drifting = LINE.replace(Q=[0.01, 0.02])
    whole = estimate(drifting, data, **options)
    own = data[data.shop == "b"]
    on_grid = own.set_index("t").reindex(range(own.t.min(), own.t.max() + 1))
    assert_allclose(whole.x1[own.index][1:], estimate(drifting, on_grid).x1[own.t][1:])

    first = Estimator(drifting, **options)
    second = Estimator(drifting, **options)
    parts = [first.feed(data[:4])]
    second.restore(json.loads(json.dumps(first.checkpoint())))
    assert_frame_equal(pd.concat([*parts, second.feed(data[4:])]), whole, check_exact=True)


def test_an_array_holds_the_entries_last():
    data = sales()
    assert_frame_equal(pd.DataFrame(estimate(LINE, data.to_numpy())), estimate(LINE, data))


def test_check_judges_each_row_by_its_own_variance():
    data = sales(400)
    assert check(LINE, data).ok
    assert not check(LINE, data.assign(sigma=data.sigma.to_numpy()[::-1])).ok


@pytest.mark.parametrize("cell", ["-1", "inf", "high"])
def test_a_bad_variance_is_named(run, cell):
    Path("walk.toml").write_text(WALK + "dt = 1")
    message = run("walk", f"y,var\n1,1\n2,{cell}\n", status=1).stderr
    assert "line 3" in message
    assert "'var'" in message
    with pytest.raises(DataError, match="'var'") as caught:
        estimate("walk.toml", {"t": [2, 1, 0], "y": [1, 2, 3], "var": [cell, 1, 1]}, time="t")
    assert caught.value.row == 0


def test_what_needs_the_columns_in_advance_is_refused():
    with pytest.raises(DataError, match=r"future values of 'price'.*append rows"):
        estimate(LINE, sales(), forecast=1)
    with pytest.raises(ModelError, match="cannot be stored"):
        estimate(LINE, sales(), gaps="stored")
    with pytest.raises(DataError, match="no column 'sigma'"):
        estimate(LINE, sales().drop(columns="sigma"))


def test_a_forecast_needs_no_future_variances():
    walk = Model(A=1, C=1, Q=1, R=Column("var"), outputs=["y"])
    result = estimate(walk, {"y": [4], "var": [3]}, forecast=1)
    assert_allclose([result[name][1] for name in ("y_pred", "y_fit_std")], [4, 2])
    assert np.isnan(result["y_pred_std"][1])


def test_a_time_axis_that_meets_absent_steps_gets_a_warning():
    by_row = Model(A=1, C=np.arange(1.0, 11).reshape(-1, 1, 1), Q=1, R=1)
    weekdays = pd.Series(1.0, pd.bdate_range("2024-01-01", periods=7))
    with pytest.warns(UserWarning, match="skip 2 steps.*time axis.*Column"):
        estimate(by_row, weekdays)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("form", ["model", "schedule", "column"])
def test_fitted_outputs_leave_out_the_shared_noise(form, smooth):
    """The signal is the sum of two states, which in the twin is a state itself."""
    A = np.array([[0.9, 0.1], [0, 0.5]])
    R = Column("var") if form == "column" else 2.0
    pair = Model(A=A, C=[1, 1], Q=[1, 2], R=R, x1=[0, 0], P1=[3, 3], outputs=["y"])
    model = models.correlated(pair, N=[0.5, 0.7])
    summed = np.array([[1, 1], [0, 1]])
    twin = Model(
        A=summed @ A @ np.linalg.inv(summed), C=[1, 0], G=summed, Q=[1, 2], R=2,
        x1=[0, 0], P1=3 * summed @ summed.T, outputs=["y"],
    )  # fmt: skip
    data = {"y": [1, 3, np.nan, -2, 0.5, 1], "var": [2.0] * 6}
    result = estimate(design(model) if form == "schedule" else model, data, smooth=smooth)
    expected = estimate(models.correlated(twin, N=[0.5, 0.7]), data, smooth=smooth)
    assert_allclose(result["y_fit"], expected["x1"])
    assert_allclose(result["y_fit_std"], expected["x1_std"])
    assert_allclose(result["y_pred_std"][0] ** 2, 6 + 2)
    assert list(result["status"][:3]) == ["ok", "ok", "missing"]


def test_a_regressor_whose_rounding_would_spoil_the_estimate_is_refused():
    t = 1.7e9 + np.arange(200) / 1000
    data = pd.DataFrame({"t": t, "y": 1e6 * (t - t[0]) + np.random.default_rng(0).normal(size=200)})
    line = Model(A=np.eye(2), C=[Column("t"), 1], Q=0, R=1, outputs=["y"])
    live = Estimator(line)
    before = live.checkpoint()
    with pytest.raises(DataError, match=r"Row \d+: The regressor 't'.*Centre it"):
        live.feed(data)
    assert live.checkpoint() == before
    last = estimate(line.replace(C=[Column("t", offset=-1.7e9), 1]), data).iloc[-1]
    assert abs(last.x1 - np.polyfit(t - t[0], data.y, 1)[0]) < 1e-3 * last.x1_std

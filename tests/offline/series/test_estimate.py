import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model, check, design, estimate, fit, save
from kalman_online import DataError, GapWarning, KalmanError
from tests.offline.series.reference import assert_same, cart, samples

LEVEL = Model(A=1, C=1, Q=1, R=1, P0=1, states=["level"], outputs=["y"])
KINDS = {
    "pandas": (pd.DataFrame, lambda frame: frame, lambda frame: frame),
    "polars": (pl.DataFrame, pl.from_pandas, pl.DataFrame.to_pandas),
    "pyarrow": (pa.Table, pa.Table.from_pandas, pa.Table.to_pandas),
    "dict": (dict, lambda frame: {name: frame[name].to_numpy() for name in frame}, pd.DataFrame),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("smooth", [False, True])
def test_any_table_in_any_order_comes_back_as_it_was_given(run, kind, smooth):
    table_type, make, to_pandas = KINDS[kind]
    own = {"a": samples(20, 1).drop([4, 5]), "b": samples(12, 2)}
    data = pd.concat([frame.assign(site=site) for site, frame in own.items()], ignore_index=True)
    data = data.sample(frac=1, random_state=0).reset_index(drop=True)
    table = estimate("discrete.toml", make(data), time="t", by="site", smooth=smooth, forecast=2)
    assert isinstance(table, table_type)
    result = to_pandas(table)
    pd.testing.assert_frame_equal(result[list(data)][:30], data, check_dtype=False)
    assert list(result.site[30:]) == list(data.site.unique().repeat(2))
    assert list(result.status[30:]) == ["forecast"] * 4
    for site, frame in own.items():
        grid = frame.reindex(range(frame.index[-1] + 3))
        rows = result[result.site == site].sort_values("t")
        expected = cart(grid.y, grid.push.ffill(), smooth=smooth)
        assert_same(rows, expected.loc[(2 * rows.t).astype(int)])


def test_an_array_gives_a_dict_and_a_series_a_frame(run):
    data = samples(9)
    result = estimate("discrete.toml", data[["y", "push"]].to_numpy())
    assert list(result)[:4] == ["y", "push", "p", "v"]
    assert_same(pd.DataFrame(result), cart(data.y, data.push))
    assert_allclose(estimate(LEVEL, np.ma.array([3, 99], mask=[0, 1]))["level"], [2, 2])
    series = pd.Series([3, 3], index=["x", "z"], name="level")
    frame = estimate(LEVEL, series, details=False, predictions=False)
    assert frame.round(9).to_dict("list") == {"level": [3, 3], "level_est": [2, 21 / 8]}
    assert list(frame.index) == ["x", "z"]


def test_the_source_may_be_a_schedule_or_a_path(run):
    save(design(Model.load("discrete.toml")), "cart.h5")
    data = samples(9)
    for source in ("cart.h5", Path("discrete.toml"), design(Model.load("discrete.toml"))):
        assert_same(estimate(source, data), cart(data.y, data.push))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-01-01", periods=9, freq="D", name="day"),
        pd.date_range("2024-03-30 22:00", periods=9, freq="h", tz="Europe/Berlin"),
        pd.date_range("2023-08-31", periods=9, freq="ME"),
        pd.date_range("2023-08-01", periods=9, freq="250ms", unit="ns"),
        pd.period_range("2023-08", periods=9, freq="M"),
        pd.period_range("2023Q1", periods=9, freq="Q"),
        pd.period_range("1650" if pd.__version__ >= "3" else "1750", periods=9, freq="Y"),
    ],
)
def test_an_index_of_dates_is_the_time_even_newest_first_and_with_dates_left_out(index):
    y = np.array([1, 4, 2, np.nan, 8, 5, 7, np.nan, np.nan])
    kept = [6, 5, 4, 2, 1, 0]
    result = estimate(LEVEL, pd.Series(y, index, name="y").iloc[kept], forecast=2)
    pd.testing.assert_index_equal(result.index, index[[*kept, 7, 8]])
    assert_allclose(result.level_std, estimate(LEVEL, y)["level_std"][[*kept, 7, 8]])
    assert_allclose(result.level, estimate(LEVEL, y)["level"][[*kept, 7, 8]])


def test_keys_and_times_may_be_levels_of_the_index():
    index = pd.MultiIndex.from_product([["a", "b"], [10, 20]], names=["site", "t"])
    data = pd.DataFrame({"y": [3.0, 3, 6, 6]}, index)
    result = estimate(LEVEL, data, time="t", by="site", forecast=1)
    assert list(result.index[4:]) == [("a", 30), ("b", 30)]
    assert_allclose(result.level[4:], [21 / 8, 21 / 4])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "times",
    [
        pd.Series([1871, 1872, 1873]),
        pd.Series([0.1, 0.2, 0.3]),
        pd.Series([19581220, 19581227, 19590103]),
        pd.Series(1_700_000_000_123_456_789 + np.arange(3)),
        pd.Series(["2024-02-28", "2024-02-29", "2024-03-01"]),
        pd.Series([datetime.date(2024, month, 1) for month in (1, 2, 3)]),
        pd.Series(pd.date_range("2024-03-31", periods=3, freq="h", tz="Europe/Berlin")),
        pd.Series(pd.to_timedelta([0, 20, 40], "ms")),
    ],
)
def test_forecast_rows_keep_the_types_of_the_data(kind, times):
    _, make, to_pandas = KINDS[kind]
    data = pd.DataFrame({"t": times, "y": 3.0, "id": 2**60 + 1, "k": pd.Categorical(["a"] * 3)})
    result = to_pandas(estimate(LEVEL, make(data[:2]), time="t", by=["id", "k"], forecast=1))
    assert result[["t", "id", "k"]].to_dict() == to_pandas(make(data))[["t", "id", "k"]].to_dict()


def test_large_whole_numbers_pass_a_forecast_unrounded():
    data = pd.DataFrame({"y": [3.0], "serial": [2**60 + 1]})
    for table in (data, pl.from_pandas(data), {"y": [3.0], "serial": [2**60 + 1]}):
        assert int(estimate(LEVEL, table, forecast=1)["serial"][0]) == 2**60 + 1


@pytest.mark.parametrize("kind", KINDS)
def test_no_rows_give_no_rows(kind):
    _, make, to_pandas = KINDS[kind]
    data = pd.DataFrame({"t": pd.date_range("2024", periods=2, tz="UTC"), "k": "a", "y": 1.0})
    full, empty = (
        to_pandas(estimate(LEVEL, make(rows), time="t", by="k", forecast=1))
        for rows in (data, data[:0])
    )
    assert (list(empty), len(empty)) == (list(full), 0)


def test_the_outputs_include_the_feedthrough_and_the_offset():
    model = Model(A=1, C=2, D=3, d=10, Q=0, R=4, P0=1, outputs=["y"], inputs=["u"])
    result = estimate(model, {"y": [17.0], "u": [1.0]}, forecast=1)
    # The prior predicts 13 ± √8. Then x = 1 and P = 1/2.
    assert_allclose(result["y_pred"], [13, 15])
    assert_allclose(result["y_pred_std"], np.sqrt([8, 6]))
    assert_allclose(result["y_fit"], [15, 15])
    assert_allclose(result["y_fit_std"], np.sqrt([2, 2]))


def test_a_complex_model():
    model = Model(A=1, C=1j, Q=0, R=2, P0=1)
    result = estimate(model, pd.DataFrame({"y1": [3 + 6j, np.nan]}))
    assert_allclose(result.x1, [2 - 1j] * 2)
    assert_allclose(result.y1_pred, [0, 1 + 2j])
    assert_allclose(result.y1_pred_std, np.sqrt([3, 8 / 3]))


def test_a_state_that_nothing_has_informed_is_empty(run):
    walk = Model(A=1, C=1, Q=1, R=1, states=["level"], outputs=["y"])
    result = estimate(walk, [np.nan, 5])
    assert_allclose(result["level"], [np.nan, 5])
    assert_allclose(result["level_std"], [np.inf, 1])
    assert np.isnan(result["y_pred"]).all()
    assert_allclose(estimate(walk, [np.nan, 5], smooth=True)["level"], [5, 5])
    assert run("constant", "y\nNA\n5\n").stdout.splitlines()[1] == "NA,"


def test_markers_of_missing_samples():
    result = estimate(LEVEL, {"y": ["3", "-999", "lost", None]}, missing=[-999, "lost"])
    assert_array_equal(result["status"], ["ok", "missing", "missing", "missing"])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("change", "row", "message"),
    [
        ({"y": [1, np.inf, 2]}, 1, "Row 1, column 'y': 'inf' is not a finite number"),
        ({"y": ["1", "2", "ERR"]}, 2, "Row 2, column 'y': 'ERR' is not a finite number"),
        ({"push": [0, np.nan, 0]}, 1, "Row 1, column 'push': The value is missing"),
        ({"t": ["1", "soon", "3"]}, 1, "Row 1, column 't': 'soon' is not a time"),
        ({"t": [1, 2, np.nan]}, 2, "Row 2, column 't': The time is missing"),
        ({"t": pd.to_datetime(["2024", None, "2025"])}, 1, "column 't': The time is missing"),
        ({"t": [2, 2, 1]}, 1, "Row 1, column 't': '2' is 0 s after .* give by="),
        ({"t": [1e9, 1, 0.5]}, 0, "Row 0, column 't': .* raise max_gap="),
        ({"t": ["03/04/2024"] * 3}, 0, 'ambiguous.* date_order="dmy"'),
        ({"k": ["a", None, "a"]}, 1, "Row 1, column 'k': The cell is empty"),
    ],
)
@pytest.mark.filterwarnings("ignore:The first rows are about")
def test_a_bad_cell_is_named(run, kind, change, row, message):
    data = KINDS[kind][1](samples(3).assign(k="a").assign(**change))
    with pytest.raises(DataError, match=message) as caught:
        estimate("discrete.toml", data, time="t", by="k")
    assert caught.value.row == row


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ({"a": [1], "yy": [2]}, {}, DataError, "no column 'y'.*'a', 'yy'.*mean 'yy'.*columns="),
        ({"y": [1]}, {"time": "t"}, DataError, "no column 't'.*time="),
        ({"y": [1]}, {"by": "k"}, DataError, "no column 'k'.*by="),
        ({"y": [1], "t": [1, 2]}, {}, DataError, "differ in length"),
        ({"y": [1], "t": [1]}, {"time": "t", "forecast": 1}, DataError, "Give time_step="),
        (pd.DataFrame([[1, 2]], columns=["y", "y"]), {}, DataError, "2 columns are named"),
        ("data.csv", {}, DataError, "is a str. Give a pandas frame"),
        (pl.LazyFrame({"y": [1]}), {}, DataError, "collect"),
        (np.ones((2, 2, 2)), {}, DataError, "has shape"),
        ([1, np.nan], {"gaps": "raise"}, DataError, "Row 1: The sample of y is missing"),
        ([1], {"gaps": "skip"}, KalmanError, "exact, stored, raise"),
        ([1], {"forecast": -1}, KalmanError, "whole number"),
        ([1], {"gate": 0}, KalmanError, "positive"),
        ([1], {"time_step": "soon"}, KalmanError, "20ms"),
        ([1], {"time_unit": "ms"}, KalmanError, "time="),
        ([1], {"time": np.arange(1)}, KalmanError, "names no column"),
    ],
)
def test_a_bad_call_is_named(data, options, error, message):
    with pytest.raises(error, match=message):
        estimate(LEVEL, data, **options)


def test_a_warning_carries_the_row_as_it_was_given():
    with pytest.warns(GapWarning, match="Row 0") as caught:
        estimate(LEVEL, {"t": [3, 2, 1], "y": [np.nan, 1, 1]}, time="t", gaps="stored")
    assert [each.message.row for each in caught] == [0]


@pytest.mark.filterwarnings("error::UserWarning")
def test_fit_and_check_use_an_index_only_when_it_is_named():
    y = np.random.default_rng(0).normal(size=(60, 2)) @ [0, 1]
    y = pd.Series(y + y.cumsum(), pd.date_range("2020", periods=60, freq="MS", name="month"))
    thinned = y.drop(y.index[[7, 8, 30]])
    expected = check(LEVEL, y.where(y.index.isin(thinned.index))).innovations
    assert_allclose(check(LEVEL, thinned[::-1], time="month").innovations, expected)
    for task, options in ((check, {}), (fit, {"free": "Q"})):
        with pytest.warns(UserWarning, match="Row 7 .*time='month'"):
            task(LEVEL, thinned, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_check_takes_any_table_with_its_inputs(run, kind):
    data = samples(40)
    expected = check("discrete.toml", data.y.to_numpy(), data.push.to_numpy()).innovations
    assert_array_equal(check("discrete.toml", KINDS[kind][1](data)).innovations, expected)
    given = check("discrete.toml", KINDS[kind][1](data[["t", "y"]]), data.push, time="t")
    assert_array_equal(given.innovations, expected)


def test_a_fit_shows_what_it_found():
    result = fit(Model(A=0, C=1, Q=0, R=1, P0=0), [3, -3] * 4, free="R")
    assert repr(result).splitlines()[-1].split() == ["R[y1]", "9", "4.5"]


LARGE = [2**60 + 1, 2**60 + 2, None, 2**60 + 3]
WITH_NULLS = {
    "pandas": lambda data: pd.DataFrame({name: pd.array(cells) for name, cells in data.items()}),
    "polars": pl.DataFrame,
    "pyarrow": pa.table,
    "record batch": pa.RecordBatch.from_pydict,
    "lists": lambda data: {name: [c or np.nan for c in cells] for name, cells in data.items()},
}


@pytest.mark.parametrize("make", WITH_NULLS.values(), ids=WITH_NULLS)
@pytest.mark.parametrize(("role", "expected"), [("by", [1, 3, 8]), ("time", [1, 2, 4])])
def test_a_null_does_not_merge_large_whole_numbers(make, role, expected):
    mean = Model(A=1, C=1, Q=0, R=1, outputs=["y"])
    data = make({"n": LARGE, "y": [1.0, 3, 100, 8]})
    with pytest.warns(UserWarning, match="Skipped 1 bad row.*Row 2"):
        result = estimate(mean, data, bad_rows="skip", **{role: "n"})
    np.testing.assert_allclose(np.asarray(result["x1"]), expected)


def test_the_null_of_pandas_is_an_empty_cell_in_a_dict():
    mean = Model(A=1, C=1, Q=0, R=1, outputs=["y"])
    assert list(estimate(mean, {"y": [1, pd.NA]})["status"]) == ["ok", "missing"]
    with pytest.raises(DataError, match="Row 1, column 'k': The cell is empty"):
        estimate(mean, {"y": [1, 2], "k": ["a", pd.NA]}, by="k")


@pytest.mark.parametrize(
    ("data", "remedy"),
    [("log.csv", "read it first"), ([{"y": 1}], "dict of columns"), ({"y": 1}, "in a list")],
)
def test_what_is_nearly_a_table_gets_its_remedy(data, remedy):
    with pytest.raises(DataError, match=remedy):
        estimate(Model(A=1, C=1, Q=0, R=1), data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["durations", "dates", "level"])
def test_an_uneven_index_that_is_not_the_time_gets_a_warning(kind):
    walk = Model(A=1, C=1, Q=1, R=1, outputs=["y"])
    days = pd.Timestamp("2024") + pd.to_timedelta([0, 1, 2, 5], "D")
    index = {
        "durations": (days - days[0]).rename("t"),
        "dates": pd.Index(days.date, name="t"),
        "level": pd.MultiIndex.from_product([["a"], days], names=["k", "t"]),
    }[kind]
    y = pd.Series([1.0, 2, 3, 9], index, name="y")
    with pytest.warns(UserWarning, match="Row 3.*give time='t'"):
        estimate(walk, y)
    estimate(walk, y[:3])
    estimate(walk, y, by="t")
    with_gap = estimate(walk, [1, 2, 3, np.nan, np.nan, 9])["x1"]
    np.testing.assert_allclose(estimate(walk, y, time="t").x1, with_gap[[0, 1, 2, 5]])

"""Logs as they come: out of order, with angles, and with times in every spelling."""

import datetime
import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from kalman_offline import Estimator, Model, check, estimate, fit
from kalman_offline._series.cells import Values
from kalman_offline._series.times.texts import read_texts
from kalman_online import DataError, KalmanError
from tests.offline.series.reference import assert_same, cart, samples

WALK = Model(A=1, C=1, Q=1, R=1, states=["level"], outputs=["y"])


def following(run, times, *flags, name="t", count=1):
    """The time cells of the forecast rows, and what the command said."""
    text = f"{name},y\n" + "".join(f"{t},{y}\n" for y, t in enumerate(times.split("|")))
    result = run("level", text, "--time", name, "--forecast", count, *flags)
    cells = pd.read_csv(io.StringIO(result.stdout), dtype=str)[name.split(",")]
    return "|".join(",".join(row) for row in cells.to_numpy()[-count:]), result.stderr


def test_sort_answers_the_rows_in_the_order_of_their_times(run, kalman, monkeypatch):
    monkeypatch.setattr("kalman_offline._io.tables.source.BLOCK_BYTES", 2**11)
    data = samples(200).assign(note=[f"n{row}" for row in range(200)])
    shuffled = data.sample(frac=1, random_state=0)
    assert "--sort" in run("continuous", shuffled, "--time", "t", status=1).stderr
    frame = run("continuous", shuffled, "--time", "t", "--sort", "--details").frame
    assert list(frame.note) == list(data.note)
    assert_same(frame, cart(data.y, data.push))
    assert list(estimate("continuous.toml", shuffled, time="t", sort=True).note) == list(data.note)
    data.to_csv("sorted.csv", index=False)
    checks = [
        kalman("check", "continuous.toml", name, "--time", "t", "--sort", "--json").stdout
        for name in ("data.csv", "sorted.csv")
    ]
    assert checks[0] == checks[1] != ""


def test_a_heading_goes_on_past_north_across_restarts(run):
    expected = run("constant", "y\n358\n359\n361\n362\n").frame["mean"]
    flags = ["--by", "k", "--angle", "y", "--state", "state.json"]
    first = run("constant", "k,y\na,358\nb,1\na,359\n", *flags).frame
    second = run("constant", "k,y\na,\nb,359\na,1\na,2\n", *flags).frame
    assert_allclose([*first["mean"][[0, 2]], *second["mean"][[2, 3]]], expected)
    assert_allclose(second["mean"][1], 0, atol=1e-12)
    assert (
        "other angles: y:360" in run("constant", "k,y\n", *flags[:2], *flags[4:], status=1).stderr
    )


@given(seed=st.integers(0, 10**6), cut=st.integers(0, 30))
def test_angles_are_unwrapped_as_numpy_does_in_any_batches(seed, cut):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"k": rng.integers(0, 3, 30), "y": rng.uniform(-np.pi, np.pi, 30)})
    data.loc[rng.random(30) < 0.2, "y"] = np.nan
    whole = estimate(WALK, data, by="k", angle="y:2pi")
    by_numpy = data.assign(y=data.dropna().groupby("k").y.transform(np.unwrap))
    assert_allclose(whole.level, estimate(WALK, by_numpy, by="k").level, atol=1e-12)
    first, second = (Estimator(WALK, by="k", angle={"y": 2 * np.pi}) for _ in "ab")
    head = first.feed(data[:cut])
    second.restore(json.loads(json.dumps(first.checkpoint(), allow_nan=False)))
    assert_array_equal([*head.level, *second.feed(data[cut:]).level], whole.level)


def test_a_rejected_outlier_does_not_turn_the_later_angles():
    result = estimate(WALK, [1, 0, 2, 181, 359, 1], angle="y", gate=4)
    assert list(result["status"] == "rejected") == [False, False, False, True, False, False]
    assert abs(result["level"]).max() < 2


def test_fit_and_check_unwrap_angles():
    heading = 10 * np.random.default_rng(0).normal(size=300).cumsum() + 360
    data = {"y": heading % 360}
    assert check(WALK.replace(Q=100, R=0.01), data, angle="y").ok
    fits = [fit(WALK, data, free="Q", angle="y"), fit(WALK, heading, free="Q")]
    assert_allclose(fits[0].model.Q, fits[1].model.Q, rtol=1e-4)


@pytest.mark.parametrize(
    ("angle", "message"),
    [("z", "no column 'z'"), ("t", "not a measured"), ("y:-1", "period"), (["y", "Y"], "twice")],
)
def test_a_bad_angle_is_named(angle, message):
    with pytest.raises(KalmanError, match=message):
        estimate(WALK, {"t": [1], "y": [1]}, angle=angle)


def test_hhmmss_needs_its_format_and_says_so(run):
    times = "101558.00|101559.00|101600.00"
    assert "--time-format %H%M%S.%f" in following(run, times)[1]
    assert "hhmmss" not in following(run, "57|58|59|60|101")[1]
    cell, said = following(run, times, "--time-format", "%H%M%S.%f")
    assert cell == "101601.00"
    assert "0 absent steps" in said
    assert "Warning" not in said


def test_hhmmss_as_numbers_has_lost_its_leading_zeros():
    data = {"t": [11558.5, 11559, 11600], "y": [1, 2, 4]}
    result = estimate(WALK, data, time="t", time_format="%H%M%S.%f", time_step=0.5, forecast=1)
    assert result["t"][-1] == 11600.5
    assert_allclose(result["level"][:3], estimate(WALK, [1, 2, np.nan, 4])["level"][[0, 1, 3]])


@pytest.mark.parametrize(
    ("name", "times", "flags", "expected"),
    [
        ("YY,MM,DD,hh", "2023,12,31,21|2023,12,31,22|2023,12,31,23", [], "2024,01,01,00"),
        ("YY,MM,DD,hh", "98,2,28,22|98,2,28,23|98,2,28,24", [], "98,3,1,01"),
        ("year,month", "2023,11|2023,12|2024,1", [], "2024,02"),
        ("date,time", "31/01/2024,11:00 PM|31/01/2024,11:30 PM", [], "01/02/2024,12:00 AM"),
        ("d,t", "290324,235959|300324,0", ["--time-format", "%d%m%y %H%M%S"], "300324,000001"),
    ],
)
def test_a_time_in_several_columns(run, name, times, flags, expected):
    cell, said = following(run, times, *flags, name=name)
    assert cell == expected
    assert "0 absent steps" in said


def test_several_columns_in_python():
    data = pd.DataFrame({"year": 2024, "month": [2, 2, 3], "day": [27, 28, 1], "y": [1, 2, 4]})
    result = estimate(WALK, data, time=["year", "month", "day"], forecast=1)
    assert list(result.iloc[-1, :3]) == [2024, 3, 2]
    assert_allclose(result.level[:3], estimate(WALK, [1, 2, np.nan, 4])["level"][[0, 1, 3]])
    dates = pd.to_datetime(["2024-01-01"] * 2)
    data = pd.DataFrame({"d": dates, "t": [datetime.time(0), datetime.time(12)], "y": 1})
    last = estimate(WALK, data, time=["d", "t"], forecast=1).iloc[-1]
    assert (last.d, last.t) == (pd.Timestamp("2024-01-02"), datetime.time(0))


def test_a_column_whose_name_has_a_comma_is_one_time(run):
    assert len(run("level", '"t, s",y\n1,1\n2,2\n', "--time", "t, s").frame) == 2


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("17/03/2024|18/03/2024", "19/03/2024"),
        ("3/30/2024 2:30 PM|3/31/2024 2:30 PM", "4/1/2024 2:30 PM"),
        ("2024/03/29|2024/03/30", "2024/03/31"),
        ('"Sunday, March 31st, 2024"|"Monday, April 1st, 2024"', "Tuesday, April 2nd, 2024"),
        ("30-MAR-24|31-MAR-24", "01-APR-24"),
        ("2024-365|2024-366", "2025-001"),
        ("2020-W52|2020-W53", "2021-W01"),
        ("2024-W52-6|2024-W52-7", "2025-W01-1"),
        ("2023M11|2023M12", "2024M01"),
        ("Sun Jan 14 23:59:58 2024|Sun Jan 14 23:59:59 2024", "Mon Jan 15 00:00:00 2024"),
        ("10/Oct/2000:13:55:36 -0700|10/Oct/2000:13:55:37 -0700", "10/Oct/2000:13:55:38 -0700"),
        ("2024-001|2024-002", "2024-003"),
        ("20240329T143000+0100|20240329T143030+0100", "20240329T143100+0100"),
        ("2024-03-29T14:30:00.5Z|2024-03-29T14:30:00.75Z", "2024-03-29T14:30:01.0Z"),
        ("2022-12-28|2023-01-28|2023-02-28", "2023-03-28"),
        ("2022-12-30|2023-01-30|2023-02-28", "2023-03-30"),
        ("2022-12-31|2023-01-31|2023-02-28", "2023-03-31"),
    ],
)
def test_forecast_rows_are_spelt_as_the_file_is(run, times, expected):
    assert following(run, times)[0] == expected


@pytest.mark.parametrize("week", ["%Y-%W", "%Y-%U", "%G-%V"])
def test_a_week_in_a_format_needs_no_day(run, week):
    cell, said = following(run, "2024-11|2024-12|2024-14", "--time-format", week)
    assert cell == "2024-15"
    assert "1 absent step" in said


def test_a_spelling_that_is_too_coarse_gives_way(run):
    cells, _ = following(run, "17/03/2024|18/03/2024", "--time-step", "12h")
    assert cells == "2024-03-18 12:00:00"


def test_the_day_of_the_month_outlasts_a_restart(run):
    following(run, "2022-12-28|2023-01-28", "--state", "state.json")
    assert following(run, "2023-02-28", "--state", "state.json")[0] == "2023-03-28"


@pytest.mark.parametrize("frequency", ["D", "MS", "ME", "W"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/New_York"])
def test_calendar_steps_go_by_local_time(run, frequency, zone):
    for end in ("2024-04-03", "2024-03-09", "2024-10-26"):
        index = pd.date_range(end=end, periods=6, freq=frequency, tz=zone)
        future = pd.date_range(index[-1], periods=4, freq=frequency)[1:]
        data = pd.DataFrame({"t": index, "y": np.arange(6.0)})
        plain = estimate(WALK, data.y, forecast=3).level
        for table in (data, pl.from_pandas(data)):
            result = estimate(WALK, table, time="t", forecast=3)
            assert list(result["t"][6:]) == list(future)
            assert list(result["level"]) == list(plain)
    # Text has no zone but its offset, which stays. It is the same for one more step here.
    index = pd.date_range(end="2024-06-03", periods=90, freq=frequency, tz=zone)
    in_utc = [] if frequency == "ME" else [index.tz_convert("UTC")]  # which hides a month's end
    for written in (index, *in_utc):
        times = "|".join(moment.isoformat() for moment in written[:-1])
        cell, said = following(run, times)
        assert cell == written[-1].isoformat()
        assert "0 absent steps" in said


def test_parquet_keeps_its_zone_and_its_unit(run, kalman):
    days = pd.date_range("2024-03-29", periods=4, tz="Europe/Berlin")
    spans = pd.to_timedelta([0, 500, 1000, 1500], "ms").as_unit("ms")
    for model, times in (("level", days), ("discrete", spans)):
        data = pd.DataFrame({"t": times[:3], "y": [1.0, 2, 4], "push": 0.0})
        data.to_parquet("in.parquet")
        flags = ["--time", "t", "--forecast", 1, "-o", "out.parquet"]
        assert "0 absent steps" in kalman("run", f"{model}.toml", "in.parquet", *flags).stderr
        assert list(pd.read_parquet("out.parquet").t) == list(times)


@given(st.lists(st.tuples(st.integers(0, 23), st.sampled_from("0123456789:-+ TZx")), max_size=8))
def test_the_quick_reader_agrees_with_the_plain_one(changes):
    cells = ["2023-02-28T23:59:19.25-03:30", "2024-02-29T01:00:00+01:00"] * 20
    for row, (place, character) in enumerate(changes, 2):
        cells[row] = cells[row][:place] + character + cells[row][place + 1 :]
    one_by_one = [read_texts(Values(np.array([cell])), "ymd", True)[0] for cell in cells]
    assert_array_equal(read_texts(Values(np.array(cells)), "ymd", True), one_by_one)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_format": "hhmmss"}, "cannot be used"),
        ({"time_format": "%Q"}, "cannot be used"),
        ({"time_format": "%H:%M"}, "Row 0, column 't': '2023-366' does not fit"),
        ({"time_format": "%H", "time_unit": "s"}, "Give one"),
        ({}, "Row 0, column 't': '2023-366' cannot be read.*time_format"),
    ],
)
def test_a_bad_format_or_date_is_named(options, message):
    with pytest.raises(KalmanError, match=message):
        estimate(WALK, {"t": ["2023-366"], "y": [1]}, time="t", **options)


@pytest.mark.parametrize("missing", [{"speed": 99, "direction": [999]}, ["speed=99", 999]])
def test_a_marker_for_one_column(missing):
    wind = Model(A=np.eye(2), C=np.eye(2), Q=1, R=1, outputs=["speed", "direction"])
    data = pd.DataFrame({"speed": [5, 99, 6], "direction": [90, 99, 999]})
    blank = pd.DataFrame({"speed": [5, np.nan, 6], "direction": [90, 99, np.nan]})
    marked = estimate(wind, data, missing=missing)
    assert_frame_equal(marked.iloc[:, 2:], estimate(wind, blank).iloc[:, 2:])
    with pytest.raises(DataError, match="Did you mean 'speed'"):
        estimate(wind, data, missing={"sped": 99})

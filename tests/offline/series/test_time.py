import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline._series.cells import Values
from kalman_offline._series.times.texts import read_texts
from kalman_offline._support.dates import read_date
from kalman_online import FilterBank
from tests.offline.series.reference import assert_same, cart, samples

KEPT = [0, 1, 2, 5, 6, 7, 9, 10, 25, 26, 27, 28]
START = pd.Timestamp("2024-02-27 23:59:55")


def thinned():
    """Rows with some steps absent, and the whole grid that they stand for."""
    data = samples(29).loc[KEPT]
    grid = data.reindex(range(29))
    return data, grid.assign(push=grid.push.ffill())


def stamps(t, form):
    return (START + pd.to_timedelta(t, "s")).dt.strftime(form)


@pytest.mark.parametrize("model", ["discrete", "continuous"])
@pytest.mark.parametrize(
    ("spell", "flags"),
    [
        (lambda t: t - 3, []),
        (lambda t: (t * 1000).astype(int), ["--time-unit", "ms"]),
        (lambda t: (t * 1e9).astype("int64") + 1_700_000_000_123_456_789, ["--time-unit", "ns"]),
        (lambda t: stamps(t, "%Y-%m-%dT%H:%M:%S.%f+02:00"), []),
        (lambda t: stamps(t, "%m/%d/%Y %I:%M:%S.%f %p"), []),
        (lambda t: stamps(t + 60, "%H:%M:%S.%f"), []),
    ],
)
def test_absent_steps_are_gaps(run, model, spell, flags):
    data, grid = thinned()
    result = run(model, data.assign(t=spell(data.t)), "--time", "t", "--details", *flags)
    assert_same(result.frame, cart(grid.y, grid.push).loc[KEPT])
    assert ("17 absent steps" if model == "discrete" else "3 intervals") in result.stderr


@pytest.mark.parametrize("model", ["discrete", "continuous"])
def test_smoothing_through_absent_steps(run, model):
    data, grid = thinned()
    result = run(model, data, "--time", "t", "--details", "--smooth")
    assert_same(result.frame, cart(grid.y, grid.push, smooth=True).loc[KEPT])


def test_jitter_and_drift_make_no_gaps(run):
    data = samples(300)
    t = data.t * 1.01 + np.random.default_rng(0).uniform(-0.05, 0.05, 300)
    result = run("discrete", data.assign(t=t), "--time", "t", "--details")
    assert_same(result.frame, cart(data.y, data.push))
    assert "Warning" not in result.stderr


def test_times_that_do_not_fit_the_step_are_announced(run):
    data = samples(9)
    assert "Rounded" in run("discrete", data.assign(t=data.t * 1.4), "--time", "t").stderr
    assert "--time-unit" in run("continuous", data.assign(t=data.t * 1e3), "--time", "t").stderr


@pytest.mark.parametrize("smooth", [False, True])
def test_a_continuous_model_takes_intervals_as_they_are(run, smooth):
    intervals = np.r_[0.5, np.random.default_rng(0).exponential(0.5, 38), 0]
    data = samples(40).assign(t=intervals.cumsum())
    result = run("continuous", data, "--time", "t", "--details", *["--smooth"] * smooth)
    assert_same(result.frame, cart(data.y, data.push, intervals, smooth))


def test_a_step_that_the_matrices_are_not_for_is_announced(kalman):
    Path("model.toml").write_text('kind = "kinematic"\ndt = 1')
    result = kalman("run", "model.toml", "--time", "t", "--time-step", 2, stdin="t,x\n0,1\n2,1\n")
    assert "matrices are for its dt of 1 s" in result.stderr


def test_rounding_in_the_times_is_no_irregularity(run):
    data = samples(50)
    result = run("continuous", data.assign(t=data.t + 0.1), "--time", "t")
    assert "0 intervals" in result.stderr


def test_a_multirate_model_keeps_its_phase(run):
    Path("two.toml").write_text(
        'kind = "from_continuous"\ndt = 1\nA = 0\nC = [[1], [1]]\nQ = 1\nR = 1\nevery = [1, 2]'
    )
    whole = run("two", "y1,y2\n1,2\n,\n3,4\n5,\n").frame.x1
    assert_array_equal(
        run("two", "t,y1,y2\n0,1,2\n2,3,4\n3,5,\n", "--time", "t").frame.x1, whole[[0, 2, 3]]
    )


@pytest.mark.parametrize(
    ("times", "following"),
    [
        ("1871 1872 1873 1875", "1876"),
        ("0.1 0.2 0.3 0.5", "0.6"),
        ("19581220 19581227 19590103 19590117", "19590124"),
        ("195811 195812 195901 195903", "195904"),
        ("2023-11 2023-12 2024-01 2024-03", "2024-04"),
        ("2023-09-30 2023-10-31 2023-11-30 2024-01-31", "2024-02-29"),
        ("2023Q3 2023Q4 2024Q1 2024Q3", "2024Q4"),
        ("01.02.2024 02.02.2024 03.02.2024 05.02.2024", "06.02.2024"),
        ("11/03/2024 12/03/2024 13/03/2024 15/03/2024", "16/03/2024"),
        ("01-Mar-24 02-Mar-24 03-Mar-24 05-Mar-24", "06-Mar-24"),
        (
            "2024-10-27T01:00+02 2024-10-27T02:00+02 2024-10-27T02:00+01 2024-10-27T03:00Z",
            "2024-10-27T04:00+00",
        ),
    ],
)
def test_the_step_is_found_in_the_data(run, times, following):
    text = "t,y\n" + "".join(f"{t},{y}\n" for y, t in enumerate(times.split()))
    result = run("level", text, "--time", "t", "--forecast", 1)
    assert "Taking a step" in result.stderr
    assert "1 absent step" in result.stderr
    assert result.stdout.splitlines()[-1].startswith(following + ",")


def test_an_ambiguous_date_needs_the_flag(run):
    text = "t,y\n03/04/2024,1\n04/04/2024,2\n"
    message = run("level", text, "--time", "t", status=1).stderr
    assert "line 2, column 't': '03/04/2024' is ambiguous" in message
    for order, absent in (("dmy", 0), ("mdy", 30)):
        assert f"--date-order {order}" in message
        result = run("level", text, "--time", "t", "--date-order", order, "--time-step", "1d")
        assert f"{absent} absent steps" in result.stderr


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("1 2 1.5", "line 4, column 't': '1.5' is 0.5 earlier"),
        ("1 2 2", "line 4, column 't': '2' is 0 after"),
        ("1 2 NA", "line 4, column 't': The time is missing"),
        ("1 2 soon", "line 4, column 't': 'soon' is not a time"),
        ("soon 1", "line 2, column 't': 'soon' cannot be read"),
        ("2023-02-27 2023-02-28 2023-02-29", "line 4, column 't': '2023-02-29'"),
        ("2023-02-27T01:00Z 2023-02-27T02:00", "line 3, column 't'"),
        ("1 2 3 1e15", "line 5, column 't': .*--max-gap"),
        ("1 2 3 1e308", "line 5, column 't': '1e308' is not a time"),
        ("1 2 1e20+0j", "line 4, column 't': '1e20.0j' is not a time"),
    ],
)
def test_a_bad_time_is_named(run, times, message):
    text = "t,y\n" + "".join(f"{t},1\n" for t in times.split())
    assert re.search(message, run("level", text, "--time", "t", status=1).stderr)


def test_a_long_gap_is_taken_in_pieces(run, monkeypatch):
    monkeypatch.setattr("kalman_offline._series.filtering._CELLS_AT_ONCE", 100)
    sizes, feed = [], FilterBank.feed
    monkeypatch.setattr(
        FilterBank, "feed", lambda s, k, *a, **o: sizes.append(len(k)) or feed(s, k, *a, **o)
    )
    frame = run("level", "t,y\n0,3\n1000,5\n", "--time", "t", "--time-step", 1).frame
    assert_allclose(frame.level, [2, 5 - 3 / (2 / 3 + 1001)])
    assert (max(sizes), sum(sizes)) == (50, 1001)


@given(
    st.datetimes(pd.Timestamp("1970").to_pydatetime(), pd.Timestamp("2068").to_pydatetime()),
    st.sampled_from(
        [
            ("%Y-%m-%d %H:%M:%S.%f", "ymd"),
            ("%Y-%m-%dT%H:%M:%S.%f-0330", "ymd"),
            ("%Y/%m/%d %H:%M:%S,%f UTC", "ymd"),
            ("%Y%m%dT%H%M%S.%fZ", "compact"),
            ("%a, %d %b %Y %H:%M:%S.%f GMT", "dmy"),
            ("%B %d, %Y %I:%M:%S.%f %p", "mdy"),
            ("%d-%m-%y %H:%M:%S.%f", "dmy"),
        ]
    ),
)
def test_dates_read_back(moment, spelling):
    cell = moment.strftime(spelling[0])
    whole = pd.Timestamp(moment).value // 10**9 + 12_600 * cell.endswith("-0330")
    expected = [whole, moment.microsecond / 1e6]
    assert list(read_date(cell, spelling[1])[:2]) == expected
    has_zone = cell.endswith(("-0330", "UTC", "Z", "GMT"))
    times = read_texts(Values(np.array([cell] * 40)), spelling[1], has_zone)
    assert_array_equal(times[:, :2], [expected] * 40)


@pytest.mark.parametrize("flags", [[], ["--steady"]])
def test_the_smoother_ends_where_the_filter_does(run, kalman, flags):
    kalman("design", "continuous.toml", *flags, "-o", "cart.h5")
    text = "t,y,push\n0,5,1\n0.2,4,0\n"
    ends = (run("cart.h5", text, "--time", "t", *more).frame[1:] for more in ([], ["--smooth"]))
    assert_same(*ends)


def test_repeated_times_get_one_warning_and_are_counted(run, monkeypatch):
    monkeypatch.setattr("kalman_offline._io.tables.source.BLOCK_BYTES", 2**11)
    data = samples(400).assign(t=np.arange(400) // 2 / 2, sensor=["a", "b"] * 200)
    warning, summary = run("continuous", data, "--time", "t").stderr.splitlines()
    assert re.search("line 3: .*--by.*time of day", warning)
    assert "200 repeated times" in summary
    assert not re.search(
        "Warning|repeated", run("continuous", data, "--time", "t", "--by", "sensor").stderr
    )


def test_a_time_of_day_that_passes_midnight_needs_its_date(run):
    message = run("level", "t,y\n23:59:59,1\n00:00:00,2\n", "--time", "t", status=1).stderr
    assert "add the date" in message
    assert "Sort" not in message


def test_rows_of_one_instant_need_no_step(run):
    text = "t,y,push\n0,1,0\n0,2,0\n"
    said = run("continuous", text, "--time", "t", "--time-step", 0.5, status=1).stderr
    assert "Without --time-step, each interval is taken as it is." in said

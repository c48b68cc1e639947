import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.offline.series.reference import assert_same, cart, samples

SCHEDULES = Path(__file__).parents[3] / "schedules"


def test_rows_keep_their_cells_and_gain_the_states(run):
    result = run("level", "id;y;level\n007;3,0;=x\n008;;b\n")
    header, *rows = (line.split(",") for line in result.stdout.splitlines())
    assert header == ["id", "y", "level", "level_est"]
    assert [row[:3] for row in rows] == [["007", "3.0", "'=x"], ["008", "", "b"]]
    assert_allclose(result.frame.level_est, [2, 2])
    assert result.stderr == "2 rows, 1 missing sample.\n"


def test_a_model_and_its_schedule_equal_a_full_filter(run, kalman):
    data = samples(80)
    result = run("discrete", data, "--details")
    assert_same(result.frame, cart(data.y, data.push))
    assert list(result.frame)[3:] == ["p", "v", "p_std", "v_std", "nis", "status"]
    assert_array_equal(result.frame.status == "missing", data.y.isna())
    kalman("design", "discrete.toml", "-o", "cart.h5")
    assert run("cart.h5", data, "--details").stdout == result.stdout


def test_a_model_with_no_steady_state(run):
    y = np.arange(1.0, 51) ** 2
    assert_allclose(run("constant", pd.DataFrame({"y": y})).frame["mean"], y.cumsum() / y**0.5)
    assert "--gaps stored" in run("constant", "y\n1\n", "--gaps", "stored", status=1).stderr


def test_a_complex_model(run):
    Path("z.toml").write_text('A = 1\nC = "1j"\nQ = 0\nR = 2\nP0 = 1')
    cells = run("z", "y1\n3+6j\nNaN\n").frame.x1
    assert_allclose(list(map(complex, cells)), [2 - 1j] * 2)


def test_a_model_that_ends(run):
    Path("short.toml").write_text("A = [[[1]], [[2]]]\nC = 1\nQ = 1\nR = 1")
    assert "data.csv, line 4: This row is past" in run("short", "y1\n1\n2\n3\n", status=1).stderr
    assert "--forecast 2" in run("short", "y1\n1\n", "--forecast", 2, status=1).stderr


def test_the_co2_record_with_and_without_its_dates(kalman):
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    peer = KalmanFilter(1, 2, initialization="diffuse", tolerance=0)
    peer.bind(pd.read_csv(SCHEDULES / "co2.csv")[["co2"]].to_numpy().copy())
    peer["transition"], peer["design"], peer["selection"] = [[1, 1], [0, 1]], [[1, 0]], np.eye(2)
    peer["state_cov"], peer["obs_cov"] = np.diag([0.021, 0.014]), [[0.074]]
    expected = peer.filter().filtered_state[0]
    Path("trend.toml").write_text(
        "A = [[1, 1], [0, 1]]\nC = [1, 0]\nQ = [0.021, 0.014]\nR = 0.074\n"
        'states = ["level", "slope"]\noutputs = ["co2"]'
    )
    for flags in ([], ["--time", "date"]):
        result = kalman("run", "trend.toml", SCHEDULES / "co2.csv", *flags, "-o", "x.csv")
        assert "2,284 rows, 59 missing samples" in result.stderr
        assert_allclose(pd.read_csv("x.csv").level, expected, rtol=1e-9)


def test_stored_gains_warn_with_the_line(run):
    result = run("level", "y\n1\nNA\n2\nNA\n", "--gaps", "stored")
    assert result.stderr.count("Warning: data.csv, line 3:") == result.stderr.count("Warning") == 1
    assert_allclose(result.frame.level[2], 2 / 3 + 13 / 21 * (2 - 2 / 3))  # K(3), as if no gap


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("y\n1\nNA\n", [], "line 3: The sample of y is missing"),
        ("y\n1\n99\n", ["--gate", 3], "line 3: The gate rejects"),
        ("t,y\n1,1\n2,1\n5,1\n", ["--time", "t"], "line 4: The time skips 2 steps"),
    ],
)
def test_gaps_raise(run, text, flags, message):
    assert message in run("level", text, "--gaps", "raise", *flags, status=1).stderr


def test_the_gate_rejects_outliers_but_follows_a_jump(run):
    data = pd.DataFrame({"y": [0, 50, 0, *[50] * 9]})
    result = run("level", data, "--gate", 4, "--max-rejections", 2, "--details")
    assert list(np.flatnonzero(result.frame.status == "rejected")) == [1, 3, 4]
    assert result.frame.level[1] == 0
    assert abs(result.frame.level[11] - 50) < 0.1
    assert "3 rejected rows" in result.stderr


def test_a_multirate_model_counts_only_planned_samples(run):
    Path("two.toml").write_text("A = 1\nC = [[1], [1]]\nQ = 1\nR = 1\nevery = [1, 2]")
    result = run("two", "y1,y2\n1,1\n1,\n1,\n1,5\n")
    assert "4 rows, 1 missing sample." in result.stderr
    assert "Left out: 1 sample" in result.stderr


@pytest.mark.parametrize("smooth", [False, True])
def test_each_key_has_its_own_filter(run, smooth):
    data = samples(90).assign(site=np.random.default_rng(1).choice(["a", "b", "c"], 90))
    result = run("discrete", data, "--by", "site", "--details", *["--smooth"] * smooth)
    for _, own in data.groupby("site"):
        assert_same(result.frame.loc[own.index], cart(own.y, own.push, smooth=smooth))
    assert "3 series" in result.stderr
    assert "line 2, column 'k'" in run("level", "k,y\n,1\n", "--by", "k", status=1).stderr


def test_the_smoother_leaves_out_rejected_rows(run):
    data = samples(30)
    data.loc[12, "y"] = 1e3
    result = run("discrete", data, "--smooth", "--gate", 20, "--details")
    assert_same(result.frame, cart(data.y.where(data.y < 1e3), data.push, smooth=True))


@pytest.mark.parametrize("flags", [[], ["--gaps", "stored"], ["--smooth"]])
@pytest.mark.parametrize("model", ["discrete", "continuous"])
def test_a_forecast_holds_the_input_and_widens(run, model, flags):
    data = samples(20).fillna(0)
    frame = run(model, data, "--forecast", 3, "--details", "--time", "t", *flags).frame
    longer = data.reindex(range(23))
    assert_same(frame[20:], cart(longer.y, longer.push.ffill())[20:])
    assert list(frame.t[20:]) == [10, 10.5, 11]
    assert list(frame.status[20:]) == ["forecast"] * 3


def test_keys_that_look_the_same_are_one_series(run):
    result = run("level", "k,y\né,3\n e\u0301 ,3\n", "--by", "k")
    assert_allclose(result.frame.level, [2, 21 / 8])


def test_every_key_has_a_forecast(run):
    frame = run("level", "k,y\na,3\nb,6\n", "--by", "k", "--forecast", 2).frame
    assert "".join(frame.k) == "abaabb"
    assert_allclose(frame.level, [2, 4, 2, 2, 4, 4])


@pytest.mark.parametrize("into", ["csv", "jsonl", "npy", "parquet"])
@pytest.mark.parametrize("out_of", ["jsonl", "npy", "parquet"])
def test_formats_in_and_out(run, kalman, out_of, into):
    data = samples(12)
    Path("in.jsonl").write_text("\n".join(map(json.dumps, data.to_dict("records"))))
    np.save("in.npy", data.to_records(index=False))
    data.to_parquet("in.parquet")
    flags = ["--output-format", into, "--forecast", 1, "--time", "t"]
    result = kalman("run", "discrete.toml", *flags, stdin=Path(f"in.{out_of}").read_bytes())
    (path := Path("out")).write_bytes(result.stdout_bytes)
    readers = {
        "csv": lambda: np.genfromtxt(path, delimiter=",", skip_header=1),
        "jsonl": lambda: pd.DataFrame(map(json.loads, path.read_text().splitlines())),
        "npy": lambda: np.load(path),
        "parquet": lambda: pd.read_parquet(path),
    }
    lines = run("discrete", data, *flags[2:]).stdout.splitlines()
    assert_array_equal(readers[into](), np.genfromtxt(lines[1:], delimiter=","))


def test_parquet_keeps_its_types(run, kalman):
    when = pd.date_range("2024-03-30", periods=3, freq="12h", tz="Europe/Berlin")
    data = pd.DataFrame({"t": when, "id": np.int16(7), "y": np.float32([3, 1, 2])})
    data[:2].to_parquet("in.parquet")
    flags = ["--time", "t", "--by", "id", "--forecast", 1, "-o", "out.parquet"]
    assert kalman("run", "level.toml", "in.parquet", *flags).exit_code == 0
    data.loc[2, "y"] = np.nan
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet")[["t", "id", "y"]], data)


def test_the_picture_has_every_step(run, monkeypatch):
    from kalman_offline import plot

    figures = []
    monkeypatch.setattr(plot, "save", lambda figure, path: figures.append(figure))
    text = "k,day,y\na,2024-01-01,3\nb,2024-01-01,9\na,2024-01-02,2\na,2024-01-04,2\n"
    result = run("level", text, "--by", "k", "--time", "day", "--forecast", 1, "--plot", "x.png")
    (line,) = (line for line in figures[0].axes[0].lines if line.get_label() == "estimate")
    assert_allclose(line.get_ydata(), [2, 2, np.nan, 2, 2])
    assert_allclose(np.diff(line.get_xdata()), 1)
    assert "first series, a." in result.stderr


def test_an_estimate_that_overflows_is_an_error(run):
    Path("wild.toml").write_text("A = 10\nC = 1\nQ = 1\nR = 1\ndt = 1")
    result = run("wild", "t,y1\n1,1\n2,1\n999,1\n", "--time", "t", status=1)
    assert "line 4: The estimate has grown" in result.stderr


@pytest.mark.parametrize(
    "flags",
    [
        "--gate 0",
        "--gate nan",
        "--time-unit ms",
        "--time y --time-step soon",
        "--smooth --state s.json",
        "-o data.csv",
        "-o level.toml",
        "-o x --state x",
    ],
)
def test_bad_usage(run, flags):
    assert "Error:" in run("level", "y\n1\n", *flags.split(), status=2).stderr


def test_the_summary_of_merged_logs_counts_all_the_samples(run):
    Path("pair.toml").write_text("A = 1\nC = [[1], [1]]\nQ = 1\nR = 1")
    assert "3 rows, 3 missing samples of 6." in run("pair", "y1,y2\n1,\n,2\n3,\n").stderr

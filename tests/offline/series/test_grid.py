"""`kalman fit` and `kalman check` with --time."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_offline import Model
from tests.offline.series.reference import samples


@pytest.fixture(autouse=True)
def files(run):
    data = samples(60).drop([3, 4, 20, 33, 34, 35, 36, 50])
    data.to_csv("thin.csv", index=False)
    grid = data.reindex(range(60))
    grid.assign(t=np.arange(60) / 2, push=grid.push.ffill()).to_csv("full.csv", index=False)


@pytest.mark.parametrize("model", ["level.toml", "discrete.toml", "continuous.toml"])
@pytest.mark.parametrize("command", [["fit", "--free", "R"], ["check", "--json"]])
def test_absent_rows_are_missing_samples(kalman, model, command):
    timed = kalman(*command, model, "thin.csv", "--time", "t")
    assert "52 rows, 8 absent steps" in timed.stderr
    assert timed.stdout == kalman(*command, model, "full.csv").stdout
    assert timed.stdout != kalman(*command, model, "thin.csv").stdout


def test_a_continuous_model_is_sampled_at_the_given_step(kalman):
    text = 'kind = "kinematic"\norder = 0\noutputs = ["y"]\nr = 0.1\ndt = '
    for dt, flags in ((0.5, []), (3, ["--time-step", "250ms"])):
        Path(f"{dt}.toml").write_text(f"{text}{dt}")
        flags += ["--time", "t", "--free", "Q", "-o", f"{dt}.toml"]
        result = kalman("fit", f"{dt}.toml", "thin.csv", *flags)
    assert "sampled every 0.25 s" in result.stderr
    coarse, fine = Model.load("0.5.toml"), Model.load("3.toml")
    assert fine.dt == 0.25
    assert_allclose(fine.continuous.Q, coarse.continuous.Q, rtol=1e-4)


def test_jitter_is_announced(kalman):
    samples(60).assign(t=np.arange(60) * 0.7).to_csv("data.csv", index=False)
    assert "59 intervals" in kalman("check", "continuous.toml", "data.csv", "--time", "t").stderr


@pytest.mark.parametrize("command", ["fit", "check"])
@pytest.mark.parametrize(
    ("times", "place", "remedy"),
    [
        ("0 0 1 1", "line 3", "--by"),
        ("0 1 0 1", "line 4", "--by"),
        ("0 1 1.1", "line 4", "--time-step may be shorter"),
        ("0 1 1e9", "line 4", "--max-gap"),
        ("", "data.csv", "no rows"),
    ],
)
def test_rows_off_the_grid_are_refused(kalman, command, times, place, remedy):
    Path("data.csv").write_text("t,y,push\n" + "".join(f"{t},1,0\n" for t in times.split()))
    result = kalman(command, "continuous.toml", "data.csv", "--time", "t", "--time-step", 0.5)
    assert result.exit_code == 1
    assert place in result.stderr
    assert remedy in result.stderr

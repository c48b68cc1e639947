import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kalman_offline import models
from kalman_offline.cli._init import _TEMPLATES
from kalman_online import Filter, load

AR1 = "A = 0.8\nC = 1\nQ = 0.36\nR = 1\nP0 = 1\nstates = ['s']\n"


@pytest.fixture
def designed(kalman):
    def designed(*options, model=AR1):
        Path("m.toml").write_text(model, "utf-8")
        return kalman("design", "m.toml", "-o", "f.h5", *options)

    return designed


@pytest.mark.parametrize("command", ["init", "design", "inspect", "simulate", "export"])
def test_help_has_an_example(kalman, command):
    assert f"kalman {command} " in kalman(command, "--help").stdout.partition("Example:")[2]


@pytest.mark.parametrize("template", _TEMPLATES)
def test_every_template_goes_the_whole_way(kalman, designed, template):
    assert designed(model=kalman("init", template).stdout).exit_code == 0
    assert "Slowest time constant" in kalman("inspect", "f.h5").stdout
    assert kalman("export", "f.h5", "-o", "f.h").exit_code == 0
    kalman("simulate", "m.toml", "--steps", 30, "-o", "data.csv")
    estimates = pd.read_csv(io.StringIO(kalman("run", "f.h5", "data.csv").stdout))
    assert len(estimates) == 30
    assert estimates.iloc[:, -1].notna().all()


def test_steps_and_steady_choose_the_rows(designed):
    assert "2 rows, ending at step 2" in designed("--steps", 2).stderr
    assert_allclose(load("f.h5").K.ravel(), [1 / 2, 17 / 42])
    assert "1 row, steady from step 1" in designed("--steady").stderr
    assert_allclose(load("f.h5").K.ravel(), [0.375])


def test_dropouts_add_a_table(designed):
    assert "recovery table" in designed("--dropouts", 5).stderr
    assert load("f.h5").table.dropouts == 5


@pytest.mark.parametrize("gains", ["0.25", "[[0.25]]", "K.csv", "K.npy"])
def test_gains_may_be_given(designed, gains):
    Path("K.csv").write_text("0.25\n")
    np.save("K.npy", [[0.25]])
    designed("--gains", gains)
    assert (load("f.h5").K == 0.25).all()


def test_a_lag_says_which_step_each_column_estimates(designed):
    message = designed("--lag", 2).stderr
    assert "  step n    s\n  step n-1  s_lag1\n  step n-2  s_lag2\n" in message
    assert load("f.h5").states == ("s", "s_lag1", "s_lag2")
    y, steps = np.array([1, -2, 0.5, 3]), np.arange(4)
    r = 0.8 ** abs(steps[:, None] - steps)
    smoothed = r @ np.linalg.solve(r + np.eye(4), y)
    assert_allclose(Filter("f.h5").run(y)[-1], smoothed[:0:-1])
    assert "  ...\n  step n-12  s_lag12\n" in designed("--lag", 12).stderr


@pytest.mark.parametrize(
    ("model", "options", "status", "message"),
    [
        (AR1.replace("0.36", "-1"), [], 1, "m.toml: Q is not a covariance"),
        ("A = 1\nC = 1\nQ = 0\nR = 1", [], 1, "steps"),
        (AR1, ["--lag", 5000], 1, "limit is 4,096"),
        (AR1, ["--gains", "[[1, 2]]"], 1, "gains"),
        (AR1, ["--gains", "[0.5 0.1]"], 1, "--gains is '[0.5 0.1]'"),
        (AR1, ["-o", "m.toml"], 2, "both MODEL and -o"),
        (AR1, ["-o", "other.json"], 1, "Give -o FILE.h5"),
        (AR1, ["-o", "absent/f.h5"], 1, "cannot be written"),
        (AR1, ["--steps", 3, "--steady"], 2, "not both"),
    ],
)
def test_a_refusal_leaves_the_files_alone(designed, model, options, status, message):
    Path("f.h5").write_text("old")
    result = designed(*options, model=model)
    assert (result.exit_code, message in result.stderr) == (status, True)
    assert (Path("f.h5").read_text(), Path("m.toml").read_text()) == ("old", model)


def test_a_large_schedule_is_announced_with_the_ways_to_shrink_it(kalman):
    season = [{"period": 12, "variance": 1e-5}]
    models.structural(level=1e-4, slope=1e-7, noise=1, seasons=season).save("slow.toml")
    said = kalman("design", "slow.toml", "-o", "slow.h5").stderr
    assert f"large: {Path('slow.h5').stat().st_size / 1e6:,.0f} MB" in said
    assert "--steady" in said
    assert "--steps" in said
    assert "large" not in kalman("design", "slow.toml", "-o", "short.h5", "--steps", 100).stderr


def test_a_lag_too_long_to_store_is_refused_before_any_design(kalman, tmp_path):
    (tmp_path / "nile.toml").write_text("A = 1\nC = 1\nQ = 1469.1\nR = 15099\n")
    result = kalman("design", "nile.toml", "--lag", 1000, "-o", "lag.h5")
    assert result.exit_code == 1
    assert "more steps to settle" in result.stderr
    assert "--smooth" in result.stderr

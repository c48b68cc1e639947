import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kalman_offline import Model, check, fit, models, simulate
from kalman_online import DataError, backend


@pytest.fixture(autouse=True)
def files(kalman):
    shutil.copy(Path(__file__).parents[3] / "schedules/nile.csv", ".")
    Path("walk.toml").write_text('A = 1\nC = 1\nQ = 1\nR = 1\noutputs = ["volume"]\n')
    Path("track.toml").write_text('kind = "kinematic"\norder = 1\ndims = 1\ndt = 0.5\n')


def lines(values):
    return "".join(f"{each}\n" for each in np.ravel(values))


@pytest.mark.parametrize("name", ["fitted.toml", "fitted.json"])
def test_the_fitted_model_is_designed_and_passes_its_check(kalman, name):
    result = kalman("fit", "walk.toml", "nile.csv", "-o", name)
    assert (result.exit_code, result.stderr) == (0, "")
    assert "log-likelihood = -633.4646" in result.stdout
    model = Model.load(name)
    assert_allclose(np.ravel([model.Q, model.R]), [1469.1, 15099], rtol=1e-3)
    assert kalman("design", name, "-o", "nile.h5").exit_code == 0
    assert kalman("check", "nile.h5", "nile.csv").exit_code == 0


@pytest.mark.skipif(backend() == "numpy", reason="too many steps for the reference")
def test_a_kinematic_model_on_standard_output_is_still_continuous(kalman):
    y = simulate(models.kinematic(1, dt=0.5, q=30), 600, seed=0).y
    result = kalman("fit", "track.toml", "-", "--free", "Q=scale", stdin=lines(y))
    Path("fitted.toml").write_text(result.stdout)
    model = Model.load("fitted.toml")
    assert_allclose(model.continuous.Q, [[0, 0], [0, 30]], rtol=0.2)
    assert (model.R, model.dt) == (1, 0.5)
    assert "density" in result.stderr


def test_a_variance_of_zero_is_a_warning(kalman):
    y = np.diff(np.random.default_rng(0).normal(size=20))
    result = kalman("fit", "walk.toml", "-", "-o", "fitted.toml", stdin=lines(y))
    assert result.exit_code == 0
    assert "Warning: Q[x1] went to zero" in result.stderr
    assert kalman("design", "fitted.toml", "--steps", 100, "-o", "flat.h5").exit_code == 0


@pytest.mark.parametrize(
    ("arguments", "y", "status", "message"),
    [
        ("", [1, 3, 2], 1, "Too few samples"),
        ("", [5] * 50, 1, "constant"),
        ("", ["x"] + ["NaN"] * 50, 1, "missing"),
        ("", range(12), 1, "did not converge"),
        ("--free A", range(50), 2, "Give Q, R or Q,R"),
        ("--free Q=round", range(50), 2, "diagonal, full, scale"),
        ("-o fitted.h5", range(50), 1, ".toml or .json"),
    ],
)
def test_a_failure_replaces_no_file(kalman, arguments, y, status, message):
    Path("old.toml").write_text("old")
    result = kalman("fit", "track.toml", "-", "-o", "old.toml", *arguments.split(), stdin=lines(y))
    assert result.exit_code == status
    assert message in result.stderr
    assert Path("old.toml").read_text() == "old"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ('kind = "structural"', ["level", "noise"]),
        ('kind = "kinematic"\norder = 0', ["q", "r"]),
        ('kind = "continuous"\nA = 0\nC = 1\nG = [1]\nQ = 1\nR = 1\ndt = 1', ["Q", "R"]),
        ("A = 1\nC = 1\nQ = 1\nR = 1", ["Q", "R"]),
    ],
)
def test_the_model_is_written_in_the_form_that_it_was_given_in(kalman, text, keys):
    Path("given.toml").write_text(text + '\noutputs = ["volume"]')
    result = kalman("fit", "given.toml", "nile.csv")
    written = tomllib.loads(result.stdout)
    assert_allclose([written[key] for key in keys], [1469.1, 15099], rtol=1e-3)
    given = tomllib.loads(Path("given.toml").read_text())
    assert written == given | {key: written[key] for key in keys}
    assert re.search(r" 1469\.\d+ +1\.28e\+03\n", result.stderr)
    assert "AIC = 1270.93, BIC = 1276.14" in result.stderr


def test_marked_numbers_alone_are_fitted_and_stay_marked(kalman):
    Path("ar.toml").write_text(
        'A = {fit = 0, min = -1, max = 1, name = "phi"}\nC = 1\nQ = 20000\nR = 0\nd = 900\n'
        'x1 = 0\nP1 = 1\noutputs = ["volume"]'
    )
    result = kalman("fit", "ar.toml", "nile.csv")
    y = np.loadtxt("nile.csv", delimiter=",", skiprows=1)[:, 1] - 900
    written = tomllib.loads(result.stdout)
    assert_allclose(written["A"].pop("fit"), y[1:] @ y[:-1] / (y[:-1] @ y[:-1]), atol=1e-4)
    assert (written["A"], written["Q"]) == ({"min": -1, "max": 1, "name": "phi"}, 20000)
    assert f"{np.sqrt(20000 / (y[:-1] @ y[:-1])):.3g}" in result.stderr
    assert "A = {fit = 0," in kalman("fit", "ar.toml", "nile.csv", "--free", "Q").stdout


def test_bad_rows_may_be_skipped_as_in_run(kalman):
    nile = pd.read_csv("nile.csv").astype(str)
    spoilt = nile.copy()
    spoilt.loc[10, "volume"] = "ERR"
    spoilt.loc[20, "year"] = "soon"
    spoilt.loc[30, "year"] = "1e12"
    spoilt.to_csv("spoilt.csv", index=False)
    expected = fit("walk.toml", nile.drop([10, 20, 30]), time="year")
    arguments = ("walk.toml", "spoilt.csv", "--time", "year")
    assert "line 12" in kalman("fit", *arguments).stderr

    result = kalman("fit", *arguments, "--bad-rows", "skip")
    assert expected.summary() in result.stderr
    assert re.search("Skipped 3 bad rows.* line 12", result.stderr)
    with pytest.warns(UserWarning, match="Skipped 3 bad rows.* Row 10"):
        assert check(expected.model, spoilt, time="year", sort=True, bad_rows="skip").ok
    with pytest.warns(UserWarning, match="100 bad rows"), pytest.raises(DataError, match="Every"):
        fit("walk.toml", nile.assign(year="soon"), time="year", bad_rows="skip")

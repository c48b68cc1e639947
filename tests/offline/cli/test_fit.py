import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_offline import Model, models, simulate
from kalman_online import backend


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

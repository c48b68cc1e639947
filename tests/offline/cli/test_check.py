import json
from pathlib import Path

import numpy as np
import pytest

from kalman_offline import Model, design, save, simulate


@pytest.fixture(autouse=True)
def files(kalman):
    Path("walk.toml").write_text('A = 1\nC = 1\nQ = 0.1\nR = 1\noutputs = ["level"]\n')
    model = Model.load("walk.toml")
    save(design(model, steps=3), "walk.h5")
    y = simulate(model, 2000, seed=0).y
    y[100:120] = np.nan
    for name, values in (("good.csv", y), ("loud.csv", 3 * y), ("flat.csv", 0 * y)):
        np.savetxt(name, values, header="level", comments="")


@pytest.mark.parametrize("source", ["walk.toml", "walk.h5"])
def test_a_right_model_passes(kalman, source):
    result = kalman("check", source, "good.csv")
    assert result.exit_code == 0
    assert "PASS" in result.stdout
    assert "1,979" in result.stdout


def test_a_wrong_model_fails_with_advice_and_a_picture(kalman):
    result = kalman("check", "walk.toml", "loud.csv", "--plot", "check.svg")
    assert result.exit_code == 1
    assert "R or Q is too small" in result.stdout
    assert "size FAILS" in Path("check.svg").read_text()


def test_json(kalman):
    result = kalman("check", "walk.toml", "loud.csv", "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["ok"]) == (1, False)
    size, bias, whiteness = report["findings"]
    assert size["value"] == pytest.approx(9, rel=0.1)
    assert [size["ok"], bias["ok"], whiteness["ok"]] == [False, True, True]


def test_bad_data_replaces_no_picture(kalman):
    Path("check.png").write_text("old")
    result = kalman("check", "walk.toml", "flat.csv", "--plot", "check.png")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "constant" in result.stderr
    assert Path("check.png").read_text() == "old"

import io
import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter


@pytest.fixture(autouse=True)
def files(kalman):
    Path("ar1.toml").write_text("A = 0.8\nC = 1\nQ = 0.36\nR = 1\n")
    Path("walk.toml").write_text("A = 1\nC = 1\nQ = 1\nR = 1\n")
    Path("impulse.csv").write_text("note,y1\na,0\nb,1\nc,0\n")
    x = np.random.default_rng(0).normal(size=200)
    columns = {"x": x, "d": lfilter([2, -1], 1, x), "next": np.roll(x, -1)}
    pd.DataFrame(columns).to_csv("pair.csv", index=False)


@pytest.mark.parametrize(
    ("arguments", "b", "a", "mse"),
    [
        ("fir ar1.toml --taps 2", [0.4048, 0.2381], [1], 0.4048),
        ("predictor ar1.toml --taps 2", [0.3238, 0.1905], [1], 0.6190),
        ("causal ar1.toml", [0.375], [1, -0.5], 0.375),
        ("causal ar1.toml --lead 1 --target 2", [0.6], [1, -0.5], 2.4),
        ("causal ar1.toml --target x1", [0.375], [1, -0.5], 0.375),
        ("fir pair.csv --columns x,d --taps 3", [2, -1, 0], [1], 0),
        ("causal pair.csv --columns x,d --taps 3 --lead -1", [0, 2, -1], [1], 0),
        ("predictor pair.csv --columns next,x --taps 1", [1], [1], 0),
        ("noncausal pair.csv --columns x,next --taps 3", [1, 0, 0], [1], 0),
    ],
)
def test_each_kind_from_a_model_and_from_data(kalman, arguments, b, a, mse):
    text = tomllib.loads(kalman("wiener", *arguments.split()).stdout)
    for found in (text, json.loads(kalman("wiener", *arguments.split(), "--json").stdout)):
        assert_allclose([*found["b"], *found["a"], found["mse"]], [*b, *a, mse], atol=5e-5)
        assert found["delay"] == arguments.startswith("noncausal")


def test_a_predictor_reads_the_only_column_of_standard_input(kalman):
    result = kalman("wiener", "predictor", "-", "--taps", 1, "--json", stdin="1\n1j\n-1\n-1j\n")
    assert_allclose([complex(each) for each in json.loads(result.stdout)["b"]], [1j], atol=1e-15)


def test_the_estimate_joins_the_rows_and_the_coefficients_step_aside(kalman):
    result = kalman("wiener", "noncausal", "ar1.toml", "--apply", "impulse.csv")
    table = pd.read_csv(io.StringIO(result.stdout))
    assert list(table.note) == ["a", "b", "c"]
    assert_allclose(table.estimate, [0.15, 0.3, 0.15])
    assert "mse = 0.3" in result.stderr


def test_a_prediction_says_so_in_its_name(kalman):
    result = kalman("wiener", "causal", "ar1.toml", "--lead=1", "--apply=impulse.csv", "-oout.csv")
    assert_allclose(pd.read_csv("out.csv").estimate_lead1, [0, 0.3, 0.15])
    assert "mse = 0.6" in result.stdout


def test_the_residual_is_written_where_the_file_has_the_wanted_signal(kalman):
    design = ("wiener", "fir", "pair.csv", "--columns", "x,d", "--taps", 2, "--apply", "-")
    assert_allclose(
        pd.read_csv(io.StringIO(kalman(*design, stdin="d,x\n7,1\n").stdout)), [[7, 1, 2, 5]]
    )
    assert kalman(*design, stdin="x\n0\n").stdout == "x,estimate\n0,0.0\n"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("fir ar1.toml", 2, "with --taps"),
        ("causal ar1.toml --taps 3", 2, "Leave out --taps"),
        ("noncausal ar1.toml --lead 1", 2, "Leave out --lead"),
        ("fir pair.csv --taps 2", 2, "--columns X,D"),
        ("predictor pair.csv --taps 2 --target 1", 2, "needs a model"),
        ("causal ar1.toml -o out.csv", 2, "--apply"),
        ("predictor - --taps 2 --apply -", 2, "only once"),
        ("fir walk.toml --taps 2", 1, "not stationary"),
        ("fir pair.csv --columns x,d --taps 150", 1, "too few for 150 taps"),
        ("causal ar1.toml --apply - -o out.csv", 1, "line 3"),
    ],
)
def test_bad_input_and_usage(kalman, arguments, status, message):
    result = kalman("wiener", *arguments.split(), stdin="y1\n1\nNaN\n")
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("source", "limit"), [("ar1.toml", "65,536"), ("pair.csv --columns x,d", "8,192")]
)
def test_too_many_taps_are_refused_at_once(kalman, source, limit):
    result = kalman("wiener", "fir", *source.split(), "--taps", 100_000)
    assert result.exit_code
    assert f"100,000 taps would take too long to design: the limit is {limit}" in result.stderr

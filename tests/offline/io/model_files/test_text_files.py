import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kalman_offline import Model
from kalman_online import ModelError

LEVEL = "A = 1\nC = 1\nQ = 1\nR = 1\n"
PAIR = "A = [[1, 1], [0, 1]]\nC = [[1, 0], [0, 1]]\nQ = 1\nR = 1\n"


@pytest.fixture
def load(tmp_path):
    def load(text, name="model.toml"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return Model.load(tmp_path / name)

    return load


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.toml", '# m³\nF = 0.5\nH = 2\nQ = 1\nR = 1\nstates = ["Höhe"]\n'),
        ("m.JSON", '{"F": 0.5,\n"H": 2, "Q": 1, "R": 1, "states": ["Höhe"], "B": null}\n'),
    ],
)
def test_any_encoding_and_line_end_loads(load, name, text, encoding, line_end):
    model = load(text.replace("\n", line_end).encode(encoding), name)
    assert (model.A, model.C, model.states) == (0.5, 2, ("Höhe",))


def test_a_windows_code_page_loads_with_a_warning(load):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load((LEVEL + 'states = ["Höhe"]').encode("cp1252")).states == ("Höhe",)


def test_a_stray_byte_spoils_no_other_text(load):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load(b"# 20\xb0C\n" + (LEVEL + 'states = ["Höhe"]').encode()).states == ("Höhe",)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("m.toml", "```toml\n# it's\nA =\xa0−2\nC=1\nQ=1\nR=1\nstates = ['a\xa0−,]//']\n```"),
        ("m.json", '// "note\n{"A":\xa0−2, "C":1, "Q":1, "R":1, "states": ["a\xa0−,]//",],\n}'),
    ],
)
def test_slips_are_mended_outside_strings_only(load, name, text):
    model = load(text, name)
    assert (model.A, model.states) == (-2, ("a\xa0−,]//",))


@pytest.mark.parametrize("infinity", ['"inf"', '"Infinity"', "Infinity"])
def test_json_holds_complex_numbers_and_infinity(load, infinity):
    text = f'{{"A": [["1 + 2i"]], "C": "-1j", "Q": 1, "R": 1, "P0": [{infinity}]}}'
    model = load(text, "m.json")
    assert (1 + 2j, -1j, np.inf) == (model.A, model.C, model.P0)


def test_a_line_may_be_long(load):
    R = np.random.default_rng(0).uniform(size=(60_000, 1, 1))
    assert_array_equal(load(json.dumps({"A": 1, "C": 1, "Q": 1, "R": R.tolist()}), "m.json").R, R)


def test_a_kind_takes_its_builders_arguments_and_the_models(load):
    assert load('kind = "arma"\nar = [0.5]\nnoise = 3\nx0 = 2').x0 == 2
    model = load('kind = "continuous"\nF = 0\nH = 1\nQ = 4\nR = 1\ndt = 0.25')
    assert (model.A, model.Q, model.continuous.Q) == (1, 1, 4)


def test_every_makes_one_period_of_observed(load):
    model = load(PAIR + "every = [2, 3]")
    assert model.periodic
    assert_array_equal(model.observed.T, [[1, 0, 1, 0, 1, 0], [1, 0, 0, 1, 0, 0]])
    finite = load(PAIR + "every = [1, 2]\nd = [[0, 0], [1, 1], [2, 2]]")
    assert not finite.periodic
    assert_array_equal(finite.observed[:, 1], [1, 0, 1])
    assert load('kind = "kinematic"\ndims = 2\nevery = [1, 4]').continuous is not None


@pytest.mark.parametrize(
    "csv",
    [
        "1,0.5\n0,1\n",
        "a;b\r\n1;0,5\r\n\r\n0;1\r\n",
        "\ufeff# A, 2 states\n1 0.5\n0  1",
        "1\t.5\n0\t1\n",
        "1,0.5,\n0,1,\n",
        "```csv\n1,0.5\n0,1\n```\n",
        "Transition of rig 7\n,x1,x2\nx1,1,0.5\nx2,0,1\n",
    ],
)
def test_a_matrix_may_be_in_a_csv_file(load, tmp_path, csv):
    (tmp_path / "A.csv").write_bytes(csv.encode())
    model = load('A = "A.csv"\nC = [1, 0]\nQ = 1\nR = 1')
    assert_array_equal(model.A, [[1, 0.5], [0, 1]])


@pytest.mark.parametrize(
    ("csv", "message"),
    [
        ("#DIV/0!,2\n3,4\n5,6\n", "Line 1"),
        ("l,2\n3,4\n5,6\n", "Line 1"),
        ("1\n3,4\n5,6\n", "(?i)line 1"),
        ("1,2,3\n3,4\n5,6\n", "(?i)line 1"),
        ("1,2\n3,4\n5\n", "C is in .* Line 3, '5', is not a row like the others"),
        ("1,\n3,4\n", "Line 1, column 2"),
        ("x2,x1\n1,2\n", "labelled x2, x1, but the model's order is x1, x2"),
        (",x1,x2\ny2,1,2\ny1,3,4\n", "labelled y2, y1"),
        ("a,b\n", "no numbers"),
        ("", "no numbers"),
    ],
)
def test_no_row_of_a_csv_file_is_lost_or_misplaced(load, tmp_path, csv, message):
    (tmp_path / "C.csv").write_text(csv)
    with pytest.raises(ModelError, match=message):
        load('A = [[1, 1], [0, 1]]\nC = "C.csv"\nQ = 1\nR = 1')


@pytest.mark.parametrize("csv", ["inf,0\n0,4", "Inf,4", "a,b\ninf,4"])
def test_a_csv_file_may_start_with_infinity(load, tmp_path, csv):
    (tmp_path / "P0.csv").write_text(csv)
    assert_array_equal(load(PAIR + 'P0 = "P0.csv"').P0, np.diag([np.inf, 4]))


def test_files_may_hold_vectors_steps_and_infinities(load, tmp_path):
    (tmp_path / "parts").mkdir()
    np.save(tmp_path / "parts/G.npy", np.arange(6).reshape(3, 2, 1))
    for name, text in {
        "x0": "1\n2\n",
        "P0": "inf\n4\n",
        "b": "1,2\n3,4\n5,6\n",
        "d": "7,8",
    }.items():
        (tmp_path / f"{name}.csv").write_text(text)
    keys = "".join(f'{key} = "{key}.csv"\n' for key in ("x0", "P0", "b", "d"))
    model = load(PAIR + keys + 'G = "parts/G.npy"')
    assert_array_equal(model.x0, [1, 2])
    assert_array_equal(model.P0, np.diag([np.inf, 4]))
    assert_array_equal(model.b, [[1, 2], [3, 4], [5, 6]])
    assert_array_equal(model.d, [7, 8])
    assert_array_equal(model.G[2], [[4], [5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEVEL + "ouputs = ['y']", "'ouputs' is not a known key. Did you mean 'outputs'"),
        (LEVEL + "P = 1", "Did you mean 'P0'"),
        (LEVEL + "q = 1", "Did you mean 'Q'"),
        (LEVEL + "variance = 1", 'belongs to kind = "arma"'),
        ("level = 1", 'belongs to kind = "structural"'),
        (LEVEL + "continuous = 1", "not a known key"),
        ("[model]\n" + LEVEL, "top level"),
        (LEVEL + "F = 1", "F is another name for A"),
        ("A = 1\nQ = 1", "lacks C, R"),
        ('kind = "kinetic"', '"kinematic"'),
        ("kind = [1]", "kind is"),
        ('kind = "kinematic"\nR = 1', "Did you mean 'r'"),
        ("A = [1 1; 0 1]", r"not valid TOML.*line 1.*in 'A = \[1 1; 0 1\]'"),
        ("A = " + "[" * 5000, "nest|not valid"),
        (LEVEL + "B = \"__import__('os')\"", "B holds .* no number"),
        (LEVEL + "B = 2024-01-01", "B is not an array of numbers"),
        (LEVEL + 'B = "absent.npy"', "absent.npy: No such file"),
        (LEVEL + 'B = "../B.csv"', "outside the model file's folder"),
        (LEVEL + 'B = "bad.csv"', "Line 2, column 2 holds 'x'"),
        (PAIR.replace("Q = 1", "Q = [[1, 2]]"), "Q is 1×2"),
        (PAIR + "every = [1]", "every is a list of 1 number"),
        (PAIR + "every = [1, 0.5]", "whole numbers"),
        (PAIR + "every = [99991, 99989]", "limit is 1,000,000"),
        (PAIR + "every = [1, 2]\nperiodic = false", "periodic is false"),
        (PAIR + "every = [1, 2]\nobserved = [true, true]", "Keep one"),
        (PAIR + "every = [1, 2]\nperiodic = true\nd = [[0, 0]]", "repeats after 2 steps"),
    ],
)
def test_errors_name_the_file_and_the_cause(load, tmp_path, text, message):
    (tmp_path / "bad.csv").write_text("1,2\n3,x\n")
    with pytest.raises(ModelError, match=message) as error:
        load(text)
    assert str(error.value).startswith(f"{tmp_path / 'model.toml'}: ")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.json", '{"A": 1, "A": 2}', "'A' is given 2 times"),
        ("m.json", " ", "is empty"),
        ("m.json", "[1]", "not a JSON object"),
        ("m.json", '{"A": 1,\n', "not valid JSON.*line 2"),
        ("m.yaml", "A: 1", "ends in .toml"),
    ],
)
def test_other_bad_files_are_refused(load, name, text, message):
    with pytest.raises(ModelError, match=message):
        load(text, name)


@pytest.mark.parametrize("suffix", ["toml", "json", "npz", "mat"])
def test_a_missing_file_is_named(tmp_path, suffix):
    with pytest.raises(ModelError, match=f"absent.{suffix}: No such file"):
        Model.load(tmp_path / f"absent.{suffix}")


def test_rates_that_seldom_coincide_are_refused(load):
    with pytest.raises(ModelError, match=r"988,027 steps.*rates that divide"):
        load(PAIR + "every = [997, 991]")


def test_a_file_may_mix_priors_and_leave_out_the_step(load):
    text = 'kind = "continuous"\nA = [[0, 0], [0, -1]]\nC = [1, 1]\nQ = 4\nR = 1\n'
    model = load(text + 'P1 = [inf, "stationary"]')
    assert model.dt is None
    np.testing.assert_allclose(model.P1, np.diag([np.inf, 2]))


def test_a_mean_without_a_covariance_warns_once(load):
    with pytest.warns(UserWarning, match="without P0") as caught:
        load(PAIR + "x0 = [1, 2]\nevery = [1, 2]\nN = [[0, 0], [0, 0]]")
    assert len(caught) == 1

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from kalman_offline.cli._data import WriteOptions, write_table
from kalman_online import DataError

VALUES = np.array([[1.5, -2], [nan, 40]])


@pytest.mark.parametrize(
    "content",
    [
        '{"a": 1.5, "b": -2}\n{"a": null, "b": 40}\n',
        '{"b": -2, "a": "1.5", "tags": [1, 2]}\r\n\r\n{"B": 40}',
        '{"a": 1.5, "b": -2}\n{"a": NaN, "b": 40}\n'.encode("utf-16"),
        "[1.5, -2]\n[null, 40]\n",
    ],
)
def test_json_lines(read, content):
    assert_array_equal(read(content, name="data"), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"a": 1, "b": 2}\n{"a": 1, "b"\n', "line 2: .* is not valid JSON"),
        ('{"a": 1, "b": 2}\n{"a": true, "b": 2}\n', "line 2, column 'a': 'true'"),
        ('{"a": 1, "b": 2}\n{"a": [1, 2], "b": 2}\n', "line 2, column 'a'"),
        ('{"a": Infinity, "b": 2}\n', "line 1, column 'a': 'Infinity'"),
        ('{"a": 1, "b": 2}\n[1, 2]\n', "line 2: This is not a JSON object"),
        ("[1, 2]\n[1]\n", "line 2: The row has 1 value"),
        ('[{"a": 1, "b": 2}]', "one JSON array"),
        ('[\n{"a": 1, "b": 2}\n]', "one JSON array"),
    ],
)
def test_bad_json_lines(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, name="data.json")


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "array",
    [
        VALUES,
        np.asfortranarray(VALUES),
        VALUES.astype(">f4"),
        np.rec.fromarrays([["x", "y"], *VALUES.T[::-1]], names="site,b,a"),
    ],
)
def test_npy(read, array):
    assert_array_equal(read(npy(array), name="data"), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(VALUES)[:-1], "cut short"),
        (npy(VALUES)[:20], "no .npy file"),
        (npy(np.array([{}], object)), "type object"),
        (npy(np.zeros((2, 5))), "transpose"),
        (npy(np.array([[1, 2], [3, np.inf]])), "row 2, column 'b': 'inf'"),
    ],
    ids=range(5),
)
def test_bad_npy(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, name="data.npy")


def test_a_number_for_missing_in_single_precision(read):
    content = npy(np.float32([[1.5, -2], [-999.9, 40]]))
    assert_array_equal(read(content, name="data", missing=("-999.9",)), VALUES)


def test_parquet(read):
    content = pd.DataFrame({"site": ["x", "y"], "b": [-2, 40], "a": [1.5, None]}).to_parquet()
    assert_array_equal(read(content, name="data"), VALUES)
    with pytest.raises(DataError, match="damaged"):
        read(content[:-9], name="data.parquet")


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "npy", "parquet"])
def test_numbers_read_back_exactly(tmp_path, suffix):
    values = np.frombuffer(np.random.default_rng(0).bytes(8000))  # floats of every size
    values = [*values[np.isfinite(values)], nan, 5e-324, 0.1]
    write_table([("a", values)], WriteOptions(path := tmp_path / f"out.{suffix}"))
    readers = {
        "csv": lambda: list(map(float, path.read_text().split()[1:])),
        "jsonl": lambda: [json.loads(line)["a"] for line in path.read_text().split()],
        "npy": lambda: np.load(path)[:, 0],
        "parquet": lambda: pd.read_parquet(path)["a"],
    }
    assert_array_equal(np.array(readers[suffix](), float), values)


@pytest.mark.parametrize("verbatim", [False, True])
def test_formulas_stay_text(tmp_path, verbatim):
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", '=A("x,y")']
    safe = ["-1.5", "+2e3", "-1+2j", "a=b", "-", "two\nlines"]
    path = tmp_path / "out.csv"
    write_table([("=name", risky + safe)], WriteOptions(path, verbatim=verbatim))
    with path.open(newline="") as file:
        cells = [cell for (cell,) in csv.reader(file)]
    assert cells == ["'" * (not verbatim) + cell for cell in ("=name", *risky)] + safe


def test_mixed_columns_in_csv(tmp_path):
    columns = {"n": [1, 2], "a": [nan, 0.5], "b": [nan, 2.0], "std": [np.inf, 1], "z": [1j, nan]}
    write_table(columns.items(), WriteOptions(path := tmp_path / "out.csv"))
    assert path.read_text() == "n,a,b,std,z\n1,,,inf,0.0+1.0j\n2,0.5,2.0,1.0,\n"

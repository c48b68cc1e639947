"""Keys and passed-through cells stay apart, and keep their types, between formats."""

import csv
import itertools
import json
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from kalman_offline._io.tables import source
from kalman_offline._io.tables.columns import Text
from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.tables.source import ReadOptions
from kalman_offline._io.tables.writing import WriteOptions, open_writer

FORMATS = ("csv", "jsonl", "parquet")
IDS = ["89014103211118510720", "89014103211118510721"]


def save(path, columns):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if path.suffix == ".parquet":
        pq.write_table(pa.table(columns), path)
    elif path.suffix == ".jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    else:
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows([columns, *map(dict.values, rows)])
    return path


def load(path):
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pydict()
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(map(json.loads, file) if path.suffix == ".jsonl" else csv.DictReader(file))
    return {name: [row[name] for row in rows] for name in rows[0]}


def convert(path, suffix, verbatim=False):
    """Copy a table whose first column is measured, and whose second is a key."""
    output = path.with_name(f"{path.name}.{suffix}")
    with open_table(path, ReadOptions(), ["y", "key"]) as table:
        table.mark_quantities([0])
        table.mark_keys([1])
        options = WriteOptions(output, verbatim=verbatim)
        with open_writer(table.names, options, like=table.blank) as writer:
            for chunk in table.chunks([0]):
                writer.write(chunk.columns)
    return output


def are_one_value(one, other):
    """A float keeps the sign of a zero, although == does not look at it."""
    return one == other and str(one).startswith("-") == str(other).startswith("-")


ALIKE = [
    ["1.10", "1.1", "1.100", "11e-1"],
    ["1", "1.0", "01", "+1", "1e0"],
    ["0", "-0", "0.0", "-0.0", "1e-400"],
    ["NA", "nan", "NaN", "", "null", "12"],
    [*IDS, "9007199254740993", "9007199254740992", "9007199254740992.0", "0.5", "-" + IDS[0]],
    ["0.12345678901234567890", "0.12345678901234567891", "1e999", "2e999"],
    ["=a", "'=a", "''=a", "# a", "true", "True", 'a"b', "a\nb", "é"],
]
words = st.text('019.-e"aN#=', min_size=1, max_size=4)
cells = st.sampled_from(ALIKE).flatmap(
    lambda group: st.lists(st.sampled_from(group) | words, min_size=2, max_size=6)
)


@settings(max_examples=150)
@given(cells, st.lists(st.sampled_from(FORMATS), min_size=2, max_size=3), st.sampled_from([9, 999]))
@example(["1.1", "1.10"], ["csv", "jsonl", "csv"], 9)
@example(["0", "-0.0"], ["csv", "parquet"], 999)
@example(["0.0", "-0.0"], ["csv", "jsonl", "parquet"], 999)
@example(["0", "-0"], ["csv", "jsonl"], 999)
@example(IDS, ["csv", "parquet", "jsonl"], 999)
def test_no_two_values_merge(tmp_path, cells, route, block):
    keys = [cell or "none" for cell in cells]
    columns = {"y": [0.5] * len(cells), "key": keys, "note": cells}
    path = save(tmp_path / f"in.{route[0]}", columns)
    with mock.patch.object(source, "BLOCK_BYTES", block), mock.patch("os.fsync"):
        for suffix in route[1:]:
            path = convert(path, suffix, verbatim=suffix == "csv" and len(route) > 2)
    result = load(path)
    for i, j in itertools.combinations(range(len(cells)), 2):
        assert (result["key"][i] == result["key"][j]) == (keys[i] == keys[j])
        assert cells[i] == cells[j] or not are_one_value(result["note"][i], result["note"][j])
    if route[-1] != "csv":  # where a formula gains an apostrophe
        assert list(map(str, result["key"])) == keys


@pytest.mark.parametrize("suffix", FORMATS)
def test_long_json_integers_keep_every_digit(tmp_path, suffix):
    ids = [*map(int, IDS), -(2**63) - 1, 2**64]
    path = save(tmp_path / "in.jsonl", {"y": [1] * 4, "key": ids, "note": ids})
    result = load(convert(path, suffix))
    assert list(map(str, result["key"])) == list(map(str, result["note"])) == list(map(str, ids))


@pytest.mark.parametrize("suffix", ["jsonl", "parquet"])
def test_numbers_in_csv_become_numbers(tmp_path, suffix):
    columns = {"y": ["1", "1.0"], "key": ["7", "8"], "volts": ["3.30", "NA"], "ns": ["1" * 19] * 2}
    expected = {"y": [1, 1], "key": [7, 8], "volts": [3.3, None], "ns": [int("1" * 19)] * 2}
    assert load(convert(save(tmp_path / "in.csv", columns), suffix)) == expected


@pytest.mark.parametrize(("first", "second"), [*itertools.product(FORMATS[1:], repeat=2)])
def test_text_that_looks_like_a_number_stays_text(tmp_path, first, second):
    columns = {"y": [0.5, 1.5], "key": ["NA", "NA"], "note": ["12", "13"]}
    assert load(convert(save(tmp_path / f"in.{first}", columns), second)) == columns


def test_a_key_is_not_rewritten_as_a_number(tmp_path):
    (path := tmp_path / "in.csv").write_text("y;key\n0,5;1,5\n2,5;1.5\n")
    assert load(convert(path, "jsonl")) == {"y": [0.5, 2.5], "key": ["1,5", "1.5"]}


TYPED = {
    "y": pa.array([1.5, None], pa.float32()),
    "key": pa.array(["NA", "12"]),
    "t": pa.array([1500, 3000], pa.duration("ms")),
    "when": pa.array([0, 10**9], pa.timestamp("ms", "Europe/Berlin")),
    "ok": pa.array([True, None]),
    "tags": pa.array([[1, 2], None]),
    "id": pa.array([2**64 - 1, None], pa.uint64()),
}


@pytest.mark.parametrize("rows", [0, 2])
def test_parquet_keeps_its_types_with_or_without_rows(tmp_path, rows):
    pq.write_table(pa.table(TYPED)[:rows], path := tmp_path / "in.parquet")
    assert pq.read_table(convert(path, "parquet")).equals(pq.read_table(path))


def test_parquet_types_reach_json(tmp_path):
    result = load(convert(save(tmp_path / "in.parquet", TYPED), "jsonl"))
    for name in ("y", "key", "ok", "tags", "id"):
        assert json.dumps(result[name]) == json.dumps(TYPED[name].to_pylist())


@pytest.mark.parametrize("suffix", ["parquet", "npy"])
def test_a_duration_tells_its_unit_and_can_be_continued(tmp_path, suffix):
    times = np.array([1500, 3000], "m8[ms]")
    save(tmp_path / "in.parquet", {"t": times})
    np.save(tmp_path / "in.npy", times)
    with (
        open_table(tmp_path / f"in.{suffix}", ReadOptions(), []) as table,
        open_writer(["t"], WriteOptions(tmp_path / "out.parquet")) as writer,
    ):
        (chunk,) = table.chunks([])
        assert (table.time_unit(0), chunk.columns[0].numbers().tolist()) == ("ms", [1500, 3000])
        writer.write(chunk.columns)
        writer.write([Text(["4500"])])
    seconds = [each.total_seconds() for each in load(tmp_path / "out.parquet")["t"]]
    assert seconds == [1.5, 3, 4.5]


def test_npy_says_when_it_rounds_identifiers(tmp_path):
    with pytest.warns(UserWarning, match="round the long integers of key"):
        convert(save(tmp_path / "in.csv", {"y": [1, 2], "key": IDS}), "npy")

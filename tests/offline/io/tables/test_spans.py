"""The compiled reader against Python's own. `make sanitize` runs these with KALMAN_FUZZ set."""

import csv
import json
import os
from decimal import Decimal
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kalman_offline._io.tables import spans
from kalman_offline._io.tables.spans import Spans, byte_set, join, split_delimited, split_objects

ROUNDS = int(os.environ.get("KALMAN_FUZZ", 3000))

compiled = pytest.mark.skipif(spans._native is None, reason="needs the compiled reader")


def mutants(seeds, alphabet):
    """Good texts with up to three bytes added, removed or changed."""
    rng = np.random.default_rng(0)
    for _ in range(ROUNDS):
        text = bytearray(seeds[rng.integers(len(seeds))])
        for _ in range(rng.integers(4)):
            place = rng.integers(len(text) + 1)
            letter = rng.integers(len(alphabet))
            text[place : place + rng.integers(2)] = alphabet[letter : letter + rng.integers(2)]
        yield bytes(text)


def rows_of(split):
    return zip(*map(Spans.texts, split.columns), strict=True)


def plain_lines(text, split):
    """The lines that were split. All the others must have come back as they were."""
    lines = {place: line + "\n" for place, line in enumerate(text.decode().split("\n")[:-1])}
    plain = [lines.pop(place) for place in split.plain_lines(0)]
    assert lines == split.others
    return plain


def assert_read_as_python_does(cells):
    expected = np.array(list(map(float, cells)))
    assert_array_equal(Spans.of(cells).numbers([]).view(np.int64), expected.view(np.int64))


@compiled
@pytest.mark.parametrize("form", ["{!r}", "{:.3e}", "{:.16E}", "{:.18e}", "{:.25e}"])
def test_numbers_are_rounded_correctly(form):
    rng = np.random.default_rng(1)
    values = rng.normal(size=ROUNDS) * 10 ** rng.uniform(-90, 90, ROUNDS)
    assert_read_as_python_does(list(map(form.format, values.tolist())))


@compiled
@pytest.mark.parametrize("digits", [17, 18, 19, 60])
def test_numbers_half_way_between_two_floats(digits):
    rng = np.random.default_rng(2)
    values = np.append(
        10 ** rng.uniform(-30, 30, ROUNDS), np.nextafter(2.0 ** np.arange(-60, 70), 0)
    )
    halves = [(Decimal(value) + Decimal(np.nextafter(value, np.inf))) / 2 for value in values]
    assert_read_as_python_does([f"{half:.{digits - 1}e}" for half in halves])


@compiled
def test_numbers_at_the_edges():
    whole = [2**53 - 1, 2**53 + 1, 2**53 + 3, 2**63, 10**19 - 1, 2**64, 2**64 + 1, 10**99]
    small = ["0", "-0.0", "0e99", "1e-99", "0.01e-99", "0." + "0" * 97 + "1", "1e23", "9e99"]
    assert_read_as_python_does([*map(str, whole), *small])


@compiled
def test_only_json_numbers_and_the_given_words_are_read():
    read = 0
    for text in mutants([b"-10.25e+07", b"0.5", b"NA", b"7" * 100], b"019.eE+-NA \0"):
        cell = text.decode()
        values = Spans.of([cell]).numbers(["NA"])
        if not np.isinf(values).any():
            read += 1
            assert cell == cell.strip()
            assert_array_equal(values, np.nan if cell == "NA" else float(str(json.loads(cell))))
    assert read > ROUNDS / 4


@compiled
@pytest.mark.parametrize("delimiter", ", \t")
def test_what_is_split_is_what_the_csv_module_reads(delimiter):
    seeds = [b'1.5,"a,b",x\n-2,c,"d",\n7,8,9\n', b"1,2,3,,\n,, y \n4,5,6\n"]
    seeds = [seed.replace(b",", delimiter.encode()) for seed in seeds]
    count = 0
    for text in mutants(seeds, b',"\n\t #1a\0\x1c'):
        if split := split_delimited(text, delimiter, 3):
            count += 1
            rows = csv.reader(plain_lines(text, split), delimiter=delimiter, skipinitialspace=True)
            for found, row in zip(rows_of(split), rows, strict=True):
                assert (found, any(row[3:])) == (tuple(map(str.strip, row[:3])), False)
    assert count > ROUNDS / 4


@compiled
def test_what_is_split_is_what_the_json_module_reads():
    seeds = [b'{"a":-1.5e3,"b":"x,}","c":true}\n{"b": null}\n{"c":1}\n', b'{ "a": 0, "c": "" }\n']
    count = 0
    for text in mutants(seeds, b'{}[]:,"\\\n 01.e-abn\0'):
        if split := split_objects(text, ['"a"', '"b"', '"c"']):
            count += 1
            found = [
                {key: json.loads(cell) for key, cell in zip("abc", row, strict=True) if cell}
                for row in rows_of(split)
            ]
            assert found == list(map(json.loads, plain_lines(text, split)))
    assert count > ROUNDS / 4


@compiled
@pytest.mark.parametrize(("start", "end"), [(-1, 1), (2, 1), (0, 4)])
def test_a_span_outside_its_text_is_refused(start, end):
    outside = Spans(b"abc", np.array([start], np.int64), np.array([end], np.int64))
    with pytest.raises(SystemError):
        join([outside], ["", ""])


@pytest.mark.parametrize("native", [spans._native, None])
def test_cells_come_back_as_they_went_in(native):
    cells = ["é", "", "a\nb", "1,5"]
    with mock.patch.object(spans, "_native", native):
        column = Spans.of(cells)
        assert column.texts() == cells
        assert column.having(byte_set(",", beyond_ascii=True)).tolist() == [1, 0, 0, 1]
        filled = column.replaced(column.lengths == 0, b"-")
        assert join([column, filled], ["<", "|", ">"]).decode() == "<é|é><|-><a\nb|a\nb><1,5|1,5>"


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_the_command_writes_the_same_without_a_compiler(kalman, tmp_path, form):
    (tmp_path / "m.toml").write_text("A = 1\nC = 1\nQ = 1\nR = 1\noutputs = ['y']\n")
    rows = [{"k": "é=a"[i % 3], "y": i / 7 if i % 5 else None, "n": i} for i in range(1500)]
    lines = list(map(json.dumps, rows))
    if form == "csv":
        lines = ["k,y,n", *(f'"{row["k"]}",{row["y"] or "NA"}, {row["n"]}' for row in rows)]
        lines[100::50] = [line + ",," for line in lines[100::50]]
        lines[110::50] = ["-a,N/A,-7"] * len(lines[110::50])
        lines[120::50] = ["+b,+.5,1e-300"] * len(lines[120::50])
    untidy = [line + ("\n\n# a note\n{1,2" if i % 70 == 69 else "") for i, line in enumerate(lines)]
    line = ["run", "m.toml", "--by", "k", "--details", "--output-format", form, "--bad-rows=skip"]
    with mock.patch("kalman_offline._io.tables.source.BLOCK_BYTES", 2**11):
        quick = kalman(*line, stdin="\n".join(untidy))
        with mock.patch.object(spans, "_native", None):
            slow = kalman(*line, stdin="\n".join(untidy))
    assert len(quick.stdout.splitlines()) == len(lines)
    assert quick.stderr == slow.stderr
    parse = json.loads if form == "jsonl" else str
    assert [*map(parse, quick.stdout.splitlines())] == [*map(parse, slow.stdout.splitlines())]

import csv
import io
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from kalman_offline._io.tables import source
from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.text import MAX_LINE_BYTES
from kalman_online import DataError

CLEAN = "t,a,b\n1,1.5,-2.25\n2,,40\n3,1234.5,0.125\n"
VALUES = [[1.5, -2.25], [nan, 40], [1234.5, 0.125]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "utf-32": CLEAN.encode("utf-32"),
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    **{repr(mark): CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")},
    **{word: CLEAN.replace(",,", f",{word},") for word in ("NA", "NaN", "null", "#N/A", " ")},
    "spaces": "  t  a      b\n  1  1.5   -2.25\n  2  NA \t 40\n  3  1234.5 0.125\n",
    "no last line end": CLEAN[:-1],
    "decimal commas": EUROPEAN,
    "quoted decimal commas": 't,a,b\n1,"1,5","-2,25"\n2,,40\n3,"1234,5","0,125"\n',
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "European thousands": EUROPEAN.replace("1234", "1.234"),
    "Unicode minus": CLEAN.replace("-", "−"),
    "title": "Run 7, north field\n\n" + CLEAN,
    "metadata": "rate,10\ngain,2.5\n\n" + CLEAN,
    "comments": "# logger 2.1\n# a, b in volts\n" + CLEAN.replace("\n3", "\n# restart\n3"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "units": CLEAN.replace("b\n", "b\n-,[V],[V]\n"),
    "names": CLEAN.replace("t,a,b", " T , A ,B "),
    "blank rows": CLEAN.replace("\n", "\n\n").replace("\n3", "\n,,\n3"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "other order": "b,t,a\n-2.25,1,1.5\n40,2,\n0.125,3,1234.5\n",
    "no header": "1.5,-2.25\n,40\n1234.5,0.125\n",
    "savetxt": "# a b\n1.5e+00 -2.25e+00\nnan 4.0e+01\n1.2345e+03 1.25e-01\n",
    "loose numbers": "a,b\n+1.5,-2.25\n,040.\n1234.5,.125\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(read, form):
    assert_array_equal(read(FORMS[form]), VALUES)


@pytest.mark.parametrize(
    ("name", "page"), [("Höhe", "cp1252"), ("высота", "cp1251"), ("高さ", "cp932")]
)
def test_the_models_names_tell_the_code_page(read, name, page):
    assert_array_equal(read(f"t,{name}\n1,2\n".encode(page), [name]), [[2]])


def test_a_guessed_code_page_is_announced(read):
    with pytest.warns(UserWarning, match="line 2.*--encoding"):
        assert_array_equal(read("site,a,b\nKöln,1,2\n".encode("cp1252")), [[1, 2]])


@pytest.mark.parametrize(
    ("content", "outputs", "expected"),
    [
        ("a\n1\n\n3\n\n", "a", [[1], [nan], [3]]),
        ('a\n1\n""\n', "a", [[1], [nan]]),
        ("1\n\n3\n", "a", [[1], [nan], [3]]),
        ("a,b\n1,2\n,\n\n3,4\n", "ab", [[1, 2], [nan, nan], [3, 4]]),
        ("a\n1,5\n2,25\n", "a", [[1.5], [2.25]]),
    ],
)
def test_a_file_of_measurements_alone(read, content, outputs, expected):
    assert_array_equal(read(content, list(outputs)), expected)


def test_empty_rows_at_the_end_are_announced(read):
    with pytest.warns(UserWarning, match="line 3: Empty rows at the end"):
        assert_array_equal(read("a,b\n1,2\n,\n,\n"), [[1, 2]])


def test_an_ambiguous_comma_needs_the_flag(read):
    content = 't,a\n1,"1,234"\n2,"2,500"\n'
    with pytest.raises(DataError, match=r"line 2, column 'a': '1,234' is ambiguous.*--decimal"):
        read(content, ["a"])
    assert_array_equal(read(content, ["a"], decimal=","), [[1.234], [2.5]])
    assert_array_equal(read(content, ["a"], decimal="."), [[1234], [2500]])
    assert_array_equal(read(content + '3,"0,5"\n', ["a"]), [[1.234], [2.5], [0.5]])


def test_another_spelling_of_missing(read):
    assert_array_equal(read("a,b\n-999.0,1\n2,?\n", missing=("-999", "?")), [[nan, 1], [2, nan]])


@pytest.mark.parametrize(
    "cell", ["abc", "inf", "1e999", "1.2.3", "1_000", "0x10", "true", "#DIV/0!", "1 2", "1+2j"]
)
@pytest.mark.parametrize("before", [0, 1, 1100])
def test_a_bad_cell_is_named(read, monkeypatch, cell, before):
    monkeypatch.setattr(source, "BLOCK_BYTES", 2048)
    with pytest.raises(DataError) as raised:
        read("a,b\n" + "1.5,2\n" * before + f"1.5,{cell}\n3,4\n")
    assert f"data.csv, line {before + 2}, column 'b': {cell!r}" in str(raised.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("a,b\n", "no rows"),
        ("a,b\n1,2\n3\n4,5\n", "line 3: The row has 1 cell"),
        ("a,b\n1,2\n3,4,5\n4,5\n", "line 3: The row has 3 cells"),
        ('a,b\n1,2\n3,"4\n5,6\n', "line 3: A quote is not closed"),
        ("a,b,b\n1,2,3\n", "2 columns are named 'b'"),
        ("t,p,q\n1,2,3\n", "no column 'a'.*--columns"),
        ("t,a\n1,2\n", "no column 'b'"),
        (b"PK\x03\x04\x14\x00\x06\x00", "not text"),
        pytest.param("a,b\n1,2\n" + "1" * (MAX_LINE_BYTES + 1), "line 3: .*1 MiB", id="long"),
    ],
)
def test_a_bad_file_is_refused(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_a_padded_title_is_not_taken_for_a_row_of_missing_samples(read):
    assert_array_equal(read("Report,,\n,,\nname,p,q\nx,,\ny,1,2\n"), [[nan, nan], [1, 2]])


def test_columns_by_flag_or_by_count(read):
    assert_array_equal(read("t,p,q\n1,2,3\n", columns=("Q", "2")), [[3, 2]])
    assert_array_equal(read("day,p,q\nMon,2,3\n"), [[2, 3]])


def test_complex_cells(read):
    assert_array_equal(read("a,b\n1+2j,(3-4j)\n5,-6i\n", A=1j), [[1 + 2j, 3 - 4j], [5, -6j]])


numbers = st.none() | st.floats(allow_nan=False, allow_infinity=False)
notes = st.text(st.sampled_from('ab é,;"\n\t#'), max_size=6).map(lambda text: f"x{text}x")


@settings(max_examples=80)
@given(
    rows=st.lists(st.tuples(numbers, notes, numbers), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    block=st.sampled_from([1, 3, 17, 4096]),
)
def test_whatever_the_csv_module_writes_reads_back(
    tmp_path, rows, delimiter, mark, end, encoding, quoting, block
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting)
    writer.writerow(["a", "note", "b"])
    for row in rows:
        a, b = ("" if value is None else f"{value:.17e}".replace(".", mark) for value in row[::2])
        writer.writerow([a, row[1], b])
    (path := tmp_path / "data.csv").write_bytes(text.getvalue().replace("\n", end).encode(encoding))
    with (
        mock.patch.object(source, "BLOCK_BYTES", block),
        open_table(path, source.ReadOptions(), ["a", "b"]) as table,
    ):
        chunks = list(table.chunks([0, 2]))
    assert table.names == ["a", "note", "b"]
    assert [cell for chunk in chunks for cell in chunk.columns[1].texts()] == [r[1] for r in rows]
    values = np.vstack([table.numbers(chunk, [0, 2], float) for chunk in chunks])
    assert_array_equal(values, np.array([row[::2] for row in rows], float))


@settings(max_examples=120)
@given(st.lists(st.sampled_from([*'ab12,,;.-e "#\t\r\n\n\n{[\0\xff', "a,b\n", "1,2\n"])))
def test_any_text_is_read_or_refused_however_it_is_cut(read, pieces):
    def outcome(block):
        with mock.patch.object(source, "BLOCK_BYTES", block), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                return read("".join(pieces).encode("latin-1"))
            except DataError:
                return None

    assert_array_equal(outcome(2), outcome(4096))

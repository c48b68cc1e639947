"""Bad rows, and pipes that pause or are stopped."""

import gzip
import os
import threading
import zlib
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline._io.tables import source
from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.tables.source import Hooks, ReadOptions, Stopped
from kalman_offline._io.text import MAX_LINE_BYTES
from kalman_online import DataError

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs FIFOs")

BAD_CSV = [b"1,ERR", b"1,2,3", b"7", b"1,\0\0", b"1,\xff", b'1,"5', b",5", b"1,1e999", b"1,2j"]
BAD_JSON = [b'{"a": 1, "b"', b"[1, 2]", b'{"a": 1, "b": "x"}', b"\0\0", b'{"b": 1}', b"[" * 300]
FORMS = {
    "csv": (b"a,b\n", b"%d,%d.5", BAD_CSV),
    "jsonl": (b"", b'{"a": %d, "b": %d.5}', BAD_JSON),
}


@pytest.fixture
def pipe(monkeypatch):
    """Make standard input a pipe, and give its other end."""
    reader, writer = os.pipe()
    monkeypatch.setattr(source, "IDLE_SECONDS", 0.01)
    with os.fdopen(reader) as stdin, os.fdopen(writer, "wb", buffering=0) as end:
        monkeypatch.setattr("sys.stdin", stdin)
        yield end


def rows(path=None, **hooks):
    """The line and the value of b in each row. The column a is required."""
    with open_table(path, ReadOptions(), ["a", "b"], Hooks(**hooks)) as table:
        for chunk in table.usable_chunks([1], required=[0]):
            yield from zip(chunk.lines, table.numbers(chunk, [1], float)[:, 0], strict=True)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(("form", "bad"), [(f, bad) for f in FORMS for bad in FORMS[f][2]])
def test_a_pipe_gives_the_good_rows_before_a_bad_one(pipe, form, bad):
    header, row, _ = FORMS[form]
    pipe.write(header + b"\n".join([row % (1, 1), row % (2, 2), bad, row % (3, 3), b""]))
    pipe.close()
    reader = rows()
    assert [next(reader)[1], next(reader)[1]] == [1.5, 2.5]
    with pytest.raises(DataError) as raised:
        next(reader)
    assert raised.value.line == 3 + bool(header)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@settings(max_examples=60)
@given(st.sampled_from(list(FORMS)), st.sampled_from([1, 7, 4096]), st.data())
def test_every_row_is_given_or_handed_over_once(tmp_path, form, block, data):
    header, row, bad = FORMS[form]
    faults = [None] * 3 + data.draw(st.lists(st.none() | st.sampled_from(bad), max_size=30))
    numbered = dict(enumerate(faults, 1 + bool(header)))
    lines = [fault or row % (line, line) for line, fault in numbered.items()]
    (path := tmp_path / f"log.{form}").write_bytes(header + b"\n".join(lines))
    errors = []
    with mock.patch.object(source, "BLOCK_BYTES", block):
        good = list(rows(path, on_bad_row=errors.append))
    assert good == [(line, line + 0.5) for line, fault in numbered.items() if not fault]
    assert sorted(each.line for each in errors) == [n for n, fault in numbered.items() if fault]
    assert all(f"log.{form}, line {each.line}" in str(each) for each in errors)


@pytest.mark.parametrize("bad", [b"1,2,3", b'1,"2",3'])
def test_skipped_rows_leave_nothing_for_the_garbage_collector(tmp_path, bad):
    (path := tmp_path / "log").write_bytes(b"a,b\n" + (b"1,2\n" * 20 + bad + b"\n") * 50)
    errors = []
    assert len(list(rows(path, on_bad_row=errors.append))) == 1000
    assert [(each.__traceback__, each.__context__) for each in errors] == [(None, None)] * 50


def test_an_endless_line_is_one_bad_row(tmp_path):
    (path := tmp_path / "log").write_text("a,b\n1,2\n" + "9" * 3 * MAX_LINE_BYTES + "\n3,4\n")
    errors = []
    assert list(rows(path, on_bad_row=errors.append)) == [(2, 2), (4, 4)]
    assert [each.line for each in errors] == [3]


@pytest.mark.parametrize("half", [b'1, "b": 7}', b'": 7}', b"}"])
def test_json_that_is_joined_in_the_middle_of_a_line(pipe, half):
    script = [half + b"\n", b'{"a": 1, "b": 2}\n', b""]
    hooks = {"before_read": lambda: pipe.write(script.pop(0)), "should_stop": lambda: not script}
    errors = []
    assert list(rows(on_bad_row=errors.append, **hooks)) == [(2, 2)]
    assert [each.line for each in errors] == [1]


def test_a_lone_bad_row_is_reported_without_waiting_for_the_next(pipe):
    errors = []
    pipe.write(b"a,b\n1,2\n")
    reader = rows(on_bad_row=errors.append, should_stop=lambda: bool(errors))
    assert next(reader) == (2, 2)
    pipe.write(b"1,2,3\n")
    assert (list(reader), errors[0].line) == ([], 3)


def test_a_quiet_pipe_wakes_its_reader_and_goes_on(pipe):
    script = [b"", b"a,b\n", b"", b"1,", b"2\n", b"", b"3,4\n", b"", b""]
    hooks = {"before_read": lambda: pipe.write(script.pop(0)), "should_stop": lambda: not script}
    assert list(rows(**hooks)) == [(2, 2), (3, 4)]


def test_a_stop_takes_the_rest_of_its_line_and_no_more(pipe):
    stop = threading.Event()
    pipe.write(b"a,b\n1,2\n3,10")
    reader = rows(should_stop=stop.is_set)
    assert next(reader) == (2, 2)
    stop.set()
    pipe.write(b"03\n5,6\n")
    assert list(reader) == [(3, 1003)]
    assert os.read(source.sys.stdin.fileno(), 99) == b"5,6\n"


def test_half_a_line_is_never_taken_for_a_row(pipe, monkeypatch):
    monkeypatch.setattr(source, "_LINE_END_SECONDS", 0.01)
    stop = threading.Event()
    pipe.write(b"a,b\n1,2\n3,10")
    with pytest.warns(UserWarning, match="unfinished line '3,10'"):
        assert list(rows(before_read=stop.set, should_stop=stop.is_set)) == [(2, 2)]


def test_a_fifo_without_a_writer_can_be_stopped(tmp_path, pipe):
    os.mkfifo(tmp_path / "fifo")
    stop = threading.Event()
    with pytest.raises(Stopped):
        list(rows(tmp_path / "fifo", before_read=stop.set, should_stop=stop.is_set))


def test_a_fifo_is_read_once_its_writer_comes(tmp_path, pipe):
    os.mkfifo(path := tmp_path / "fifo")
    steps = iter([lambda: None, lambda: path.write_text("a,b\n1,2\n")])
    assert list(rows(path, before_read=lambda: next(steps, list)())) == [(2, 2)]


def test_units_on_a_pipe_are_skipped_when_they_come_alone(pipe):
    script = [b"a,b\n", b"s,m\n", b"1,2\n", b""]
    hooks = {"before_read": lambda: pipe.write(script.pop(0)), "should_stop": lambda: not script}
    with pytest.warns(UserWarning, match="line 2: .* units"):
        assert list(rows(**hooks)) == [(3, 2)]


def test_gzip_on_a_pipe_is_answered_as_it_is_flushed(pipe):
    packer = zlib.compressobj(wbits=31)
    reader = rows()
    for line, text in enumerate([b"a,b\n1,2\n", b"1,3\n"], 2):
        pipe.write(packer.compress(text) + packer.flush(zlib.Z_SYNC_FLUSH))
        assert next(reader) == (line, line)
    pipe.write(packer.flush() + gzip.compress(b"1,4\n"))
    pipe.close()
    assert list(reader) == [(4, 4)]

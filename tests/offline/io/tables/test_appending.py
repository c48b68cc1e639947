import json

import numpy as np
import pytest

from kalman_offline._io.tables.appending import open_appender
from kalman_offline._io.tables.columns import Numbers, Strings
from kalman_offline._io.tables.writing import WriteOptions
from kalman_online import KalmanError

NOTES = ["plain", 'two\n"lines"\n', "é"]


def append(path, notes, names=("note", "x")):
    with open_appender(names, WriteOptions(path)) as writer:
        for note in notes:
            writer.write([Strings([note]), Numbers(np.array([0.5]))])
    return path.read_bytes()


def test_rows_are_in_the_file_at_once_and_stay_after_a_failure(tmp_path):
    path = tmp_path / "out.csv"
    append(path, ["a"])
    with (
        pytest.raises(KeyboardInterrupt),
        open_appender(["note", "x"], WriteOptions(path)) as writer,
    ):
        writer.write([Strings(["b"]), Numbers(np.array([2.0]))])
        assert path.read_text() == "note,x\na,0.5\nb,2.0\n"
        writer.sync()
        raise KeyboardInterrupt
    assert path.read_text() == "note,x\na,0.5\nb,2.0\n"


@pytest.mark.filterwarnings("ignore:.*cut short")
@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_a_crash_at_any_byte_loses_only_the_torn_row(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    whole = [append(tmp_path / f"{rows}.{suffix}", NOTES[:rows]) for rows in range(4)]
    path = tmp_path / f"out.{suffix}"
    for size in range(len(whole[-1]) + 1):
        path.write_bytes(whole[-1][:size])
        rows = sum(len(text) <= size for text in whole[1:])
        assert append(path, NOTES[rows:]) == whole[-1]
    if suffix == "jsonl":
        assert [json.loads(line)["note"] for line in whole[-1].splitlines()] == NOTES


def test_a_torn_row_is_announced(tmp_path):
    (path := tmp_path / "out.csv").write_text("note,x\na,0.")
    with pytest.warns(UserWarning, match="cut short"):
        assert append(path, ["b"]) == b"note,x\nb,0.5\n"


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
@pytest.mark.parametrize("old", ["note,y\na,1\n", "note,x,y\n", "my notes", '{"note":"a"}\n'])
def test_a_file_with_other_columns_is_refused_and_kept(tmp_path, old, suffix):
    (path := tmp_path / f"out.{suffix}").write_text(old)
    with pytest.raises(KalmanError, match="columns are not those of this run"):
        append(path, ["a"])
    assert path.read_text() == old


def test_a_full_disk_leaves_whole_lines(tmp_path):
    resource = pytest.importorskip("resource")
    path = tmp_path / "out.csv"
    before = append(path, ["a"])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 3, limits[1]))
    try:
        with pytest.raises(OSError, match=r"out\.csv"):
            append(path, ["too long"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before


def test_only_text_can_be_appended_to(tmp_path):
    with pytest.raises(KalmanError, match=r"parquet format.*\.csv or \.jsonl"):
        append(tmp_path / "out.parquet", ["a"])

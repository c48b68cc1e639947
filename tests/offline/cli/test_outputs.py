"""Outputs that are pipes, devices, links or full disks."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's devices")


@pytest.fixture(autouse=True)
def files(kalman):
    Path("m.toml").write_text("A = 1\nC = 1\nQ = 1\nR = 1\n")
    Path("d.csv").write_text("flow\n" + "1.5\n" * 3000)
    assert kalman("design", "m.toml", "-o", "m.h5").exit_code == 0


def shell(line, **streams):
    """Run a line in which `kalman` is the command."""
    command = f"{shlex.quote(sys.executable)} -m kalman_offline.cli"
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run(line.replace("kalman", command), shell=True, text=True, **streams)


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


def test_the_file_is_written_although_nobody_reads_the_notes(closed_pipe):
    done = shell("kalman run m.h5 d.csv -o out.csv", stdout=closed_pipe, stderr=closed_pipe)
    assert (done.returncode, len(Path("out.csv").read_text().splitlines())) == (0, 3001)


def test_a_file_that_a_closed_pipe_prevents_is_an_error(closed_pipe):
    done = shell("kalman run m.h5 d.csv --plot out.png", stdout=closed_pipe)
    assert done.returncode == 1
    assert "out.png: The file was not written" in done.stderr


def test_dev_stdout_is_appended_to():
    Path("log.txt").write_text("earlier\n")
    assert shell("kalman run m.h5 d.csv -o /dev/stdout >> log.txt").returncode == 0
    lines = Path("log.txt").read_text().splitlines()
    assert (lines[:2], len(lines)) == (["earlier", "flow,x1"], 3002)


def test_a_schedule_may_go_to_a_device(kalman):
    assert kalman("design", "m.toml", "-o", "/dev/null").exit_code == 0


@pytest.mark.parametrize(
    "line",
    [
        "design m.toml -o loop",
        "run m.h5 d.csv -o loop",
        "run m.h5 d.csv -o loop/out.parquet",
        "run m.h5 d.csv --state loop",
        "run m.h5 loop",
        "run loop d.csv",
    ],
)
def test_a_loop_of_links_is_named(kalman, line):
    Path("loop").symlink_to("loop")
    result = kalman(*line.split())
    assert result.exit_code == 1
    assert "Error: loop" in result.stderr


@pytest.mark.parametrize(
    "line",
    [
        "design m.toml",
        *(f"run m.h5 d.csv --output-format {kind}" for kind in ("csv", "jsonl", "npy", "parquet")),
    ],
)
def test_a_full_device_is_named(kalman, line):
    result = kalman(*line.split(), "-o", "/dev/full")
    assert result.exit_code == 1
    assert "Error: /dev/full: No space left on device. Free some space" in result.stderr


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("ulimit -f 4; kalman design m.toml -o out", "out"),
        ("ulimit -f 4; kalman run m.h5 d.csv -o out --state s.json", "out"),
        ("kalman run m.h5 d.csv > /dev/full", "standard output"),
    ],
)
def test_a_disk_that_fills_up_is_named_and_loses_nothing(line, name):
    Path("out").write_text("old")
    before = set(Path().iterdir())
    done = shell(line)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith(f"Error: {name}: ")
    assert "Traceback" not in done.stderr
    assert (Path("out").read_text(), set(Path().iterdir())) == ("old", before)


@pytest.mark.parametrize("depth", [300, 100_000])
@pytest.mark.parametrize("line", ["run m.h5 deep.jsonl", "design deep.json -o out"])
def test_deep_json_is_refused(kalman, line, depth):
    for name in ("deep.json", "deep.jsonl"):
        Path(name).write_text('{"C": 1, "Q": 1, "R": 1, "A": ' + "[" * depth + "]" * depth + "}")
    result = kalman(*line.split())
    assert result.exit_code == 1
    assert "Error: deep.json" in result.stderr
    assert "nest" in result.stderr

"""What only a real process shows: pipes, signals, terminals and imports."""

import functools
import os
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


@pytest.fixture
def start(run, kalman, spawn):
    assert kalman("design", "level.toml", "-o", "level.h5").exit_code == 0
    return functools.partial(spawn, "run", "level.h5")


@pytest.mark.parametrize(
    ("header", "row", "flags"),
    [("t;y\n", "{};3.000\n", ["--time", "t"]), ("", "3\n", []), ("", '{{"y": 3}}\n', [])],
)
def test_a_live_pipe_is_answered_row_by_row_without_scipy(start, header, row, flags):
    process = start(*flags, before="sys.modules['scipy'] = None")
    process.stdin.write(header.encode())
    for t, level in enumerate([2, 21 / 8, 20 / 7]):
        process.stdin.write(row.format(t).encode())
        if not t:
            assert process.stdout.readline().endswith(b"y,level\n")
        assert float(process.stdout.readline().split(b",")[-1]) == pytest.approx(level)
    assert b"3 rows, 0 missing samples" in process.communicate()[1]


def test_a_closed_pipe_ends_quietly_and_saves_no_state(start):
    Path("data.csv").write_text("y\n" + "1.5\n" * 20_000)
    process = start("data.csv", "--state", "state.json")
    process.stdout.readline()
    process.stdout.close()
    assert (process.wait(), process.stderr.read()) == (0, b"")
    assert not Path("state.json").exists()


@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_a_killed_run_leaves_output_and_state(run, start, end):
    flags = ["--time", "t", "--state", "state.json", "-o", "out.csv"]
    run("level.h5", "t,y\n1,1\n", *flags)
    before = Path("state.json").read_bytes(), Path("out.csv").read_bytes()
    process = start(*flags)
    process.stdin.write(b"t,y\n2,1\n")
    assert b"Taking a step" in process.stderr.readline()  # so it is at work
    getattr(process, end)()
    assert process.wait() != 0
    assert (Path("state.json").read_bytes(), Path("out.csv").read_bytes()) == before
    assert end == "kill" or not list(Path().glob(".*.tmp"))


def test_progress_shows_on_a_terminal(start):
    import termios

    Path("data.csv").write_text("y\n1\n")
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    at_once = "import tqdm; bar = tqdm.tqdm; tqdm.tqdm = lambda **k: bar(**k | {'delay': 0})"
    assert start("data.csv", "-o", "out.csv", before=at_once, stderr=theirs).wait() == 0
    assert b"Filtering" in os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)

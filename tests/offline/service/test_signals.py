"""A service on real pipes."""

import json
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from kalman_offline import Model, smooth

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def saved_steps():
    return json.loads(Path("s.json").read_text())["series"]["steps"]


def exchange(process, rows):
    """Send rows, and wait for their answers."""
    process.stdin.write(b"y\n" + b"1\n" * rows)
    return [process.stdout.readline() for _ in range(1 + rows)]


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGHUP"])
def test_a_signal_saves_every_answered_row(start, name):
    usual = "import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)"
    process = start("level", "--live --state s.json", usual)
    exchange(process, 5000)
    process.send_signal(getattr(signal, name))
    assert process.wait() == 0
    assert b"5,000 rows" in process.stderr.read()
    assert saved_steps() == [5000]


def test_without_live_a_signal_saves_nothing_and_says_so(start):
    process = start("level", "--state s.json")
    exchange(process, 5000)
    process.terminate()
    assert process.wait() == 128 + signal.SIGTERM
    assert b"give --live" in process.stderr.read()
    assert not Path("s.json").exists()


def test_a_quiet_service_saves_holds_its_state_and_outlives_no_reader(run, start):
    process = start("level", "--live --state s.json")
    exchange(process, 1)
    process.stdin.write(b"1\n")
    process.stdout.readline()
    while process.poll() is None and not (Path("s.json").exists() and saved_steps() == [2]):
        time.sleep(0.05)
    assert "in use by another run" in run("level", "y\n1\n", "--state s.json", status=1).stderr

    process.stdout.close()
    process.stdin.write(b"1\n")
    assert (process.wait(), process.stderr.read()) == (0, b"")
    assert saved_steps() == [2]  # the third row was never answered


def test_a_pipe_answers_the_rows_before_a_bad_one(start):
    output, notes = start("mean", "").communicate(b"y\n1001\n1002\nERR\n1003\n")
    assert output == b"y,mean\n1001,1001.0\n1002,1001.5\n"
    assert b"line 4, column 'y': 'ERR'" in notes


def test_a_signal_stops_a_long_smoother():
    rng = np.random.default_rng(0)
    A = np.linalg.qr(rng.normal(size=(60, 60))).Q * 0.9
    model = Model(A=A, C=np.eye(60)[:4], Q=np.eye(60), R=np.eye(4), P0=1)
    Y = rng.choice([0, 1, np.nan], (30_000, 4))  # some ten seconds' work
    smooth(model, Y[:3])
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    start = time.process_time()
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.2)
    with pytest.raises(KeyboardInterrupt):
        smooth(model, Y)
    signal.signal(signal.SIGVTALRM, usual)
    assert time.process_time() - start < 1.2

"""Kill a service at random moments. KALMAN_CRASHES=200 runs so many trials."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

TRIALS = int(os.environ.get("KALMAN_CRASHES", 2))

# Saves follow each other closely, so that many a kill falls into one.
HURRIED = """
from kalman_offline.cli._running import live, state
live.SAVE_SECONDS = 0
state.MOST_IN_LIVE_DOCUMENT = {most}
"""


def untidy_log(rng, rows=1500):
    """Uneven and repeated times, keys that pause, missing samples, and a few bad rows."""
    times = np.cumsum(rng.choice([0, 0, 0.25, 1, 1.5], rows))
    keys = rng.geometric(0.3, rows)
    cells = rng.normal(size=rows).round(3).astype(str)
    faults = rng.choice(["", "ERR"], rows, p=[0.8, 0.2])
    cells = np.where(rng.random(rows) < 0.05, faults, cells)
    lines = [f"{row},{times[row]},k{keys[row]},{cells[row]}\n" for row in range(rows)]
    return "row,t,k,y\n" + "".join(lines)


def await_reading(pipe):
    """However busy the machine is, the service must be at work when the signal comes."""
    import fcntl
    import termios

    deadline = time.monotonic() + 30
    while any(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4))) and time.monotonic() < deadline:
        time.sleep(0.001)


def feed_and_kill(process, log, number, rng):
    end = rng.integers(len(log))
    for start in range(0, end, 2000):
        process.stdin.write(log[start : min(start + 2000, end)].encode())
        await_reading(process.stdin)
    time.sleep(rng.exponential(0.01))
    process.send_signal(number)
    process.wait()
    assert b"Traceback" not in process.stderr.read()


@pytest.mark.parametrize("trial", range(TRIALS))
def test_a_replay_after_crashes_ends_as_an_unbroken_run_does(run, start, trial):
    rng = np.random.default_rng(trial)
    log = untidy_log(rng)
    flags = "--live --time t --by k --details --bad-rows skip"
    if trial % 2:
        flags += " --forget-after 20"
    run("cart", log, f"{flags} --state unbroken.json -o unbroken.csv")

    flags += " --state state.json -o out.csv"
    other = rng.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
    for number in rng.permutation([signal.SIGKILL, other]).tolist():
        before = HURRIED.format(most=rng.choice([0, 500]))  # a journal, or a document
        feed_and_kill(start("cart", flags, before), log, number, rng)
    run("cart", log, flags)

    assert Path("state.json").read_bytes() == Path("unbroken.json").read_bytes()
    answered = dict.fromkeys(Path("out.csv").read_text().splitlines())
    assert list(answered) == Path("unbroken.csv").read_text().splitlines()
    assert not list(Path().glob(".*.tmp"))

"""Kill a service at random moments. KALMAN_CRASHES=200 runs so many trials."""

import multiprocessing
import os
import signal
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

from kalman_offline._io.tables import source
from kalman_offline.cli import main
from kalman_offline.cli._running import live, state

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs signals, and a safe fork"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]

TRIALS = int(os.environ.get("KALMAN_CRASHES", 4))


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


def serve(flags, descriptor, most_in_document):
    live.SAVE_SECONDS = 0  # so that many a kill falls into a save
    state.MOST_IN_LIVE_DOCUMENT = most_in_document
    source._LINE_END_SECONDS = 0.01  # the rest of a line that was cut will not come
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # even under nohup
    warnings.simplefilter("ignore", UserWarning)
    sys.stdin = os.fdopen(descriptor)
    sys.argv = ["kalman", "run", "cart.toml", *flags.split()]
    main()


def feed_and_kill(flags, log, number, rng):
    """The service is a fork of this process, which starts many times sooner than a new one."""
    reader, writer = os.pipe()
    arguments = (flags, reader, rng.choice([0, 500]))  # a journal, or a document
    process = multiprocessing.get_context("fork").Process(target=serve, args=arguments, daemon=True)
    process.start()
    os.close(reader)
    with os.fdopen(writer, "wb", buffering=0) as pipe:
        end = rng.integers(1, len(log))
        for start in range(0, end, 2000):
            pipe.write(log[start : min(start + 2000, end)].encode())
            await_reading(pipe)
        time.sleep(rng.exponential(0.01))
        os.kill(process.pid, number)
        process.join(60)
    assert process.exitcode == (-number if number == signal.SIGKILL else 0)


@pytest.mark.parametrize("trial", range(TRIALS))
def test_a_replay_after_crashes_ends_as_an_unbroken_run_does(run, trial):
    rng = np.random.default_rng(trial)
    log = untidy_log(rng)
    flags = "--live --time t --by k --details --bad-rows skip"
    if trial % 2:
        flags += " --forget-after 20"
    run("cart", log, f"{flags} --state unbroken.json -o unbroken.csv")

    flags += " --state state.json -o out.csv"
    other = rng.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
    for number in rng.permutation([signal.SIGKILL, other]).tolist():
        feed_and_kill(flags, log, number, rng)
    run("cart", log, flags)

    assert Path("state.json").read_bytes() == Path("unbroken.json").read_bytes()
    answered = dict.fromkeys(Path("out.csv").read_text().splitlines())
    assert list(answered) == Path("unbroken.csv").read_text().splitlines()
    assert not list(Path().glob(".*.tmp"))

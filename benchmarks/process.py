"""Whole processes: the command on large files, and a service's start, state and memory."""

import compileall
import pickle
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import kalman_offline
import kalman_online
from benchmarks.measure import Row, agree, costs, duration, faster, memory, seconds, timed, workload
from kalman_offline import Model, design, estimate, save

ROWS = 1_000_000
SIZE = (4, 2)
TRACKER = Path(__file__).parents[1] / "schedules" / "tracker.toml"
RUN = ("-m", "kalman_offline.cli", "run")
STATES = ["x", "vx", "y", "vy"]
KEYED = ("--by", "key", "--time", "time")

POLARS = """
import sys, polars, kalman_online
kalman = kalman_online.Filter(sys.argv[1])
frame = polars.read_csv(sys.argv[2])
x = kalman.run(frame.select(kalman.schedule.outputs).to_numpy())
frame.hstack(polars.from_numpy(x, list(kalman.schedule.states))).write_csv(sys.argv[3])
"""
PANDAS = """
import pickle, sys, pandas
from benchmarks.peers import filtered_means
frame = pandas.read_csv(sys.argv[2])
frame[["x1", "x2", "x3", "x4"]] = filtered_means(pickle.load(open(sys.argv[1], "rb")), frame)()
frame.to_csv(sys.argv[3], index=False)
"""
START = "import sys, kalman_online; kalman_online.Filter(sys.argv[1]).step([1.0, 2.0])"
# A child's peak memory starts from its parent's, so a small parent goes in between.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def python(*arguments):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True).stdout


def megabytes(*arguments):
    peak = int(python("-c", PEAK, sys.executable, *arguments).split()[-1])
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def rows():
    for package in (kalman_online, kalman_offline):  # as pip does, and has done for the peers
        compileall.compile_dir(Path(package.__file__).parent, quiet=1)
    for part in (plain_files, keyed_files, many_keys, short_lived_keys):
        with tempfile.TemporaryDirectory() as name:
            yield from part(Path(name))


def plain_files(folder):
    model, Y = workload(*SIZE, rows=ROWS)
    schedule = folder / "filter.h5"
    data = folder / "data.csv"
    save(design(Model(**model)), schedule)
    (folder / "model.pickle").write_bytes(pickle.dumps(model))
    frame = pl.from_numpy(Y, ["y1", "y2"])
    frame.write_csv(data)
    frame.write_ndjson(folder / "data.jsonl")

    command = (*RUN, schedule, data, "-o", folder / "ours.csv")
    csv, jsonl, polars = seconds(
        partial(python, *command),
        partial(python, *RUN, schedule, folder / "data.jsonl", "-o", folder / "ours.jsonl"),
        partial(python, "-c", POLARS, schedule, data, folder / "polars.csv"),
        rounds=5,
    )
    _, pandas = timed(
        partial(python, "-c", PANDAS, folder / "model.pickle", data, folder / "pandas.csv")
    )
    ours = pl.read_csv(folder / "ours.csv").to_numpy()
    agree(ours, pl.read_ndjson(folder / "ours.jsonl").to_numpy(), 0)
    agree(ours, pl.read_csv(folder / "polars.csv").to_numpy(), 0)
    agree(ours, pl.read_csv(folder / "pandas.csv").to_numpy())
    work = "`kalman run`, 1,000,000 CSV rows"
    yield costs(work, SIZE, csv, "a polars script", polars, 1.25, headline=True)
    yield faster(work, SIZE, csv, "pandas + statsmodels", pandas, 4)
    yield costs("`kalman run`, JSON Lines", SIZE, jsonl, "the CSV run", csv, 2, headline=True)

    small = megabytes(*command)
    yield memory(work, SIZE, small, limit=100)
    header, _, body = data.read_bytes().partition(b"\n")
    with data.open("wb") as file:
        file.writelines([header, b"\n", *[body] * 10])
    large = megabytes(*command)
    yield memory("`kalman run`, 10,000,000 rows", SIZE, large, "1,000,000 rows", small, 100)

    start, bare = seconds(
        partial(python, "-c", START, schedule),
        partial(python, "-c", "import numpy, h5py"),
        rounds=20,
    )
    yield costs("import, `load`, one `step`", SIZE, start, "`import numpy, h5py`", bare, 1.3)


def keyed_files(folder):
    """1,000 text keys, and ISO times at which nearly every interval is different."""
    rng = np.random.default_rng(0)
    offsets = np.cumsum(rng.integers(1, 200, ROWS)).astype("timedelta64[us]")
    keys = np.char.add("sensor-", rng.integers(1000, size=ROWS).astype(str))
    frame = positions(keys, np.datetime64("2024-03-01") + offsets)
    frame.write_csv(folder / "data.csv")
    frame.write_parquet(folder / "data.parquet")
    schedule = tracker(folder)

    command = (*RUN, schedule, *KEYED)
    csv, parquet, polars = seconds(
        partial(python, *command, folder / "data.csv", "-o", folder / "ours.csv"),
        partial(python, *command, folder / "data.parquet", "-o", folder / "ours.parquet"),
        partial(python, "-c", POLARS, schedule, folder / "data.csv", folder / "polars.csv"),
    )
    # The script ignores keys and times, so one series is checked on its own instead.
    ours = pl.read_csv(folder / "ours.csv")
    alone = estimate(schedule, frame.filter(key="sensor-7"), time="time")
    agree(ours.filter(key="sensor-7")[STATES].to_numpy(), alone[STATES].to_numpy())
    agree(ours[STATES].to_numpy(), pl.read_parquet(folder / "ours.parquet")[STATES].to_numpy())
    work = "`kalman run` with keys and times"
    yield costs(work, SIZE, csv, "a polars script without them", polars, 3, headline=True)
    yield costs(f"{work}, Parquet", SIZE, parquet, "the CSV run", csv, 1, headline=True)


def many_keys(folder):
    data = folder / "data.csv"
    command = (*RUN, tracker(folder), data, *KEYED, "--state")

    positions(np.arange(2_000_000), 0).write_csv(data)
    peak = megabytes(*command, folder / "large.json")
    yield memory("`--state` of 2,000,000 keys", SIZE, peak, limit=1000)

    for time in (0, 0.25):  # an uneven interval gives each key a covariance of its own
        positions(np.arange(200_000), time).write_csv(data)
        python(*command, folder / "state.json")
    positions([7], 1).write_csv(data)
    runs = []
    for copy in range(3):  # each from the same state
        state = shutil.copy(folder / "state.json", folder / f"{copy}.json")
        runs.append(timed(partial(python, *command, state)))
    output, time = min(runs)
    seventh = positions(np.arange(200_000), 0)[7]
    history = [seventh, seventh.with_columns(time=0.25), positions([7], 1)]
    alone = estimate(folder / "tracker.h5", pl.concat(history, how="vertical_relaxed"), time="time")
    agree(pl.read_csv(output)[STATES].to_numpy(), alone[STATES].to_numpy()[-1:])
    work = "one row against a `--state` of 200,000 keys"
    yield Row(work, "(4,2)", duration(time), target="under 2 s", is_met=time < 2)


def short_lived_keys(folder):
    """Each key has ten rows, a second apart, and 100 new keys start every second."""
    data = folder / "data.csv"
    command = (*RUN, tracker(folder), data, *KEYED, "--live", "--forget-after", "1min", "--state")
    peaks = []
    for count in (ROWS, 10 * ROWS):
        start, age = np.divmod(np.arange(count), 10)
        positions(start, start / 100 + age).sort("time").write_csv(data)
        peaks.append(megabytes(*command, folder / f"{count}.json"))
    work = "`--live --forget-after`, 10,000,000 rows of 1,000,000 keys"
    yield memory(work, SIZE, peaks[1], "a tenth of each", peaks[0], round(1.2 * peaks[0]))


def tracker(folder):
    save(design(Model.load(TRACKER)), folder / "tracker.h5")
    return folder / "tracker.h5"


def positions(keys, times):
    east, north = np.random.default_rng(1).normal(size=(2, len(keys)))
    return pl.DataFrame({"time": times, "key": keys, "east": east, "north": north})

"""Whole processes: the command on a large file, and a service's start."""

import compileall
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import kalman_offline
import kalman_online
from benchmarks.measure import agree, costs, faster, memory, seconds, workload
from kalman_offline import Model, design, save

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
subprocess.run(sys.argv[1:], check=True)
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
    with tempfile.TemporaryDirectory() as name:
        yield from _rows(Path(name))


def _rows(folder):
    model, Y = workload(4, 2, rows=1_000_000)
    schedule, data, given = folder / "filter.h5", folder / "data.csv", folder / "model.pickle"
    save(design(Model(**model)), schedule)
    given.write_bytes(pickle.dumps(model))
    pd.DataFrame(Y, columns=["y1", "y2"]).to_csv(data, index=False)
    command = ["-m", "kalman_offline.cli", "run", schedule, data, "-o", folder / "ours.csv"]

    ours, theirs = seconds(
        lambda: python(*command), lambda: python("-c", PANDAS, given, data, folder / "theirs.csv")
    )
    agree(
        *(
            np.loadtxt(folder / f"{who}.csv", delimiter=",", skiprows=1)
            for who in ("ours", "theirs")
        )
    )
    yield faster("`kalman run`, 1,000,000 rows", (4, 2), ours, "pandas + statsmodels", theirs, 4)

    small = megabytes(*command)
    header, _, body = data.read_bytes().partition(b"\n")
    with data.open("wb") as file:
        file.writelines([header, b"\n", *[body] * 10])
    large = megabytes(*command)
    yield memory("`kalman run`, 10,000,000 rows", (4, 2), large, "1,000,000 rows", small, 200)

    ours, bare = seconds(
        lambda: python("-c", START, schedule), lambda: python("-c", "import numpy, h5py"), rounds=20
    )
    yield costs("import, `load`, one `step`", (4, 2), ours, "`import numpy, h5py`", bare, 1.3)

"""Print one table. `python -m benchmarks run step` measures only those parts."""

import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks import features, offline, process, recovery, runtime, scaling
from kalman_online import backend

PARTS = {
    "run": runtime.run,
    "step": runtime.step,
    "calls": runtime.short_calls,
    "series": runtime.series,
    "features": features.rows,
    "design": offline.time_varying_design,
    "replan": offline.replanning,
    "smooth": offline.smoothing,
    "fit": offline.fitting,
    "recovery": recovery.rows,
    "process": process.rows,
    "scaling": scaling.rows,
}
PACKAGES = "numpy scipy h5py pandas statsmodels numba filterpy fast-kalman simdkalman"


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def main(parts):
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"There is no part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES.split())
    print(f"{processor()}, {os.cpu_count()} cores; kernel {backend()}; ", end="")
    print(f"Python {platform.python_version()}, {packages}.\n")
    print("| Work | Size | Ours | Beside | Theirs | Ratio | Target |\n" + "|---" * 7 + "|")
    for part in parts or PARTS:
        for row in PARTS[part]():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

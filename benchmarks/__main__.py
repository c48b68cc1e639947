"""Measure speed and memory, and print a table. docs/performance.md has the method."""

import argparse
import dataclasses
import importlib
import json
import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

from benchmarks import report
from benchmarks.measure import Row
from kalman_online import backend

# Each part's title, and the function that yields its rows.
PARTS = {
    "run": ("One long series", "runtime.run"),
    "sparse": ("Seasons and lags", "runtime.sparse"),
    "step": ("One sample at a time", "runtime.step"),
    "calls": ("Short calls", "runtime.short_calls"),
    "series": ("Many series", "runtime.series"),
    "numpy": ("Without a compiler", "runtime.without_a_compiler"),
    "features": ("What each feature costs", "features.rows"),
    "design": ("Design", "offline.time_varying_design"),
    "replan": ("The exact filter through gaps", "offline.replanning"),
    "smooth": ("Smoothing", "offline.smoothing"),
    "fit": ("Fitting", "offline.fitting"),
    "seasonal": ("A seasonal model", "seasonal.rows"),
    "recovery": ("Recovery tables", "recovery.rows"),
    "process": ("The command", "process.rows"),
    "scaling": ("Ten times the data", "scaling.rows"),
}
PACKAGES = "numpy scipy h5py pandas polars statsmodels numba filterpy fast-kalman simdkalman"
ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "build" / "bench"


def processor():
    info = Path("/proc/cpuinfo")
    if info.exists():
        for line in info.read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()


def machine():
    packages = ", ".join(f"{name} {version(name)}" for name in PACKAGES.split())
    return (
        f"Measured on {os.cpu_count()} cores ({processor()}), with the {backend()} kernel, "
        f"Python {platform.python_version()}, {packages}."
    )


def measure(part):
    """Print the part's rows as they come, and keep them for `publish`."""
    title, source = PARTS[part]
    module, function = source.split(".")
    print(f"\n## {title}\n\n{report.HEADER}", flush=True)
    start = time.monotonic()
    rows = []
    for row in getattr(importlib.import_module(f"benchmarks.{module}"), function)():
        print(report.line(row), flush=True)
        rows.append(dataclasses.asdict(row))
    print(f"\nThe part {part!r} took {time.monotonic() - start:.0f} s.")
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / f"{part}.json").write_text(json.dumps(rows, default=bool))  # for NumPy's booleans


def measure_apart(part):
    """Measure in a fresh process, so that no part inherits another's heap, or stops the rest."""
    (RESULTS / f"{part}.json").unlink(missing_ok=True)
    program = f"from benchmarks.__main__ import measure; measure({part!r})"
    return subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0


def publish():
    sections = {}
    for part, (title, _) in PARTS.items():
        path = RESULTS / f"{part}.json"
        if not path.exists():
            raise SystemExit(f"The part {part!r} has not been measured. Name it, or name no part.")
        sections[title] = [Row(**fields) for fields in json.loads(path.read_text())]
    report.publish(machine(), sections)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"measure only these: {', '.join(PARTS)}")
    parser.add_argument(
        "--publish", action="store_true", help="then write each part's latest rows into docs/"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"There is no part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    print(machine(), flush=True)
    failed = [part for part in arguments.parts or PARTS if not measure_apart(part)]
    if failed:
        raise SystemExit(f"These parts failed, and must be measured again: {' '.join(failed)}")
    if arguments.publish:
        publish()


if __name__ == "__main__":
    main()

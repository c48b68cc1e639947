"""Use the runtime as a service would, in an environment that has only NumPy and h5py."""

import importlib.util
import json
import sys
from pathlib import Path

import numpy as np

from kalman_online import Filter, FilterBank, backend, load

LEVEL_IN_1970 = 798.37  # Durbin and Koopman's local level model of the Nile

assert importlib.util.find_spec("scipy") is None
assert backend() != "numpy"

folder = Path(sys.argv[1])
schedule = load(folder / "nile.h5")
flow = np.loadtxt(folder / "nile.csv", delimiter=",", skiprows=1)[:, 1]

before = Filter(schedule)
before.run(flow[:-1])
after = Filter(schedule)
after.restore(json.loads(json.dumps(before.checkpoint())))
levels = [
    after.step(flow[-1])[0],
    Filter(schedule).trace(flow).x[-1, 0],
    FilterBank(schedule).run(["Aswan"] * len(flow), flow)[-1, 0],
]
np.testing.assert_allclose(levels, LEVEL_IN_1970, atol=0.01)
print(f"The runtime works with only NumPy and h5py, on the {backend()} kernel.")

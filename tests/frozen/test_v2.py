"""A file of format version 2, with what it gave when that version was new. Never make it again."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_online import Filter, load

FOLDER = Path(__file__).parent / "v2"


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
def test_a_table_for_two_sensors_and_a_checkpoint_within_an_outage(variant):
    schedule = load(FOLDER / "sensors.h5")
    kept = json.loads((FOLDER / "sensors.json").read_text())
    Y = np.array(kept["Y"], float)
    std = np.array(kept["std"], float)  # from the second row on, since the first is diffuse
    assert schedule.fingerprint == kept["fingerprint"]
    f = Filter(schedule)
    trace = f.trace(Y)
    assert_allclose(trace.x, kept["x"], atol=1e-11)
    assert_allclose(trace.loglik, kept["loglik"], atol=1e-11)
    assert_allclose(trace.std[1:], std)

    f.restore(kept["filter"])
    rest = f.trace(Y[20:])
    assert_allclose(rest.x, kept["x"][20:], atol=1e-11)
    assert_allclose(rest.std, std[19:])

import importlib

import numpy as np

from kalman_offline import Model, design, save
from kalman_online import load


def test_an_array_longer_than_one_read_loads(tmp_path, monkeypatch):
    """One read gives less than 2 GiB. Here it gives 1,000 bytes."""
    schedule = design(Model(A=np.eye(3), C=np.eye(3), Q=1, R=1), steps=500)
    save(schedule, tmp_path / "f.h5")
    reader = importlib.import_module("kalman_online._schedule.load")
    monkeypatch.setattr(reader, "_LONGEST_READ", 1000)
    assert np.array_equal(load(tmp_path / "f.h5").P_filt, schedule.P_filt)

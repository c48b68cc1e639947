import pickle
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest

from kalman_offline import Model, design, models, save
from kalman_online import ScheduleError, load
from kalman_online._core.layout import digest, flatten
from tests.oracles import CV, random_case

TRACKER = Model(**CV, Q=1, R=1, states=["position", "vitesse é"], dt=0.1)


@pytest.fixture
def path(tmp_path):
    save(design(TRACKER), tmp_path / "f.h5")
    return tmp_path / "f.h5"


@pytest.mark.parametrize("seed", range(12))
def test_everything_comes_back(tmp_path, seed):
    model = Model(**random_case(seed)[0]) if seed else models.kinematic(1, 2, 0.1, 1, 1)
    schedule = design(model)
    save(schedule, tmp_path / "f.h5")
    for other in (load(tmp_path / "f.h5"), pickle.loads(pickle.dumps(schedule))):
        np.testing.assert_equal(flatten(other), flatten(schedule))
        assert other.fingerprint == schedule.fingerprint
        assert not other.K.flags.writeable


def test_the_file_is_plain_hdf5(path):
    with h5py.File(path) as file:
        assert [file.attrs[k] for k in ("format", "version", "cycle")] == ["kalman-schedule", 1, 1]
        assert file["K"][-1, :, 0] == pytest.approx([0.8218464135, 0.4220824404])
        assert all(file[name].attrs["description"] for name in ("K", "P_pred", "P_filt", "S"))
        assert file["model/states"].asstr()[1] == "vitesse é"


def test_a_thousand_corruptions_never_change_a_result(path):
    whole, expected = path.read_bytes(), digest(flatten(load(path)))
    rng, refused = np.random.default_rng(0), 0
    for trial in range(1000):
        damaged, start = bytearray(whole), rng.integers(len(whole))
        length = min(rng.integers(1, 600), len(whole) - start)
        if trial % 4 == 0:
            damaged[start] ^= 1 << rng.integers(8)
        elif trial % 4 == 3:
            del damaged[start:]
        else:
            damaged[start : start + length] = rng.bytes(length) if trial % 2 else bytes(length)
        path.write_bytes(damaged)
        try:
            assert digest(flatten(load(path))) == expected
        except ScheduleError:
            refused += 1
    assert refused > 500


def replace_gains(file, **options):
    del file["K"]
    file.create_dataset("K", dtype="f8", **options)


def link_gains(file):
    del file["K"]
    file["K"] = h5py.SoftLink("/S")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.modify("version", 2), "Upgrade"),
        (lambda file: file.attrs.pop("format"), "not a schedule"),
        (lambda file: file.attrs.modify("cycle", 0), "SHA-256"),
        (lambda file: file.pop("S"), "SHA-256"),
        (link_gains, "is a link"),
        (lambda file: replace_gains(file, shape=(2,), external="other.bin"), "not plain data"),
        (lambda file: replace_gains(file, shape=(10**6, 10**6), chunks=(9, 9)), "limit of 4 GiB"),
    ],
)
def test_an_edited_file_is_refused(path, change, message):
    with h5py.File(path, "r+") as file:
        change(file)
    with pytest.raises(ScheduleError, match=f"f.h5: .*{message}"):
        load(path)


def test_what_is_no_schedule(tmp_path):
    (tmp_path / "data.csv").write_text("y\n1\n")
    for name, message in (
        ("data.csv", "kalman design"),
        ("none.h5", "No such file"),
        (".", "path"),
    ):
        with pytest.raises(ScheduleError, match=message):
            load(tmp_path / name)


def test_saving_over_a_file_that_a_reader_holds(path):
    with h5py.File(path) as reader:
        save(design(TRACKER, steps=2), path)
        assert reader["K"][-1, 0, 0] == pytest.approx(0.8218464135)
        assert len(load(path).K) == 2


def test_a_killed_writer_leaves_the_old_schedule(path):
    script = """
import os, signal, sys, h5py
from kalman_offline import Model, design, save
h5py.File.close = lambda file: os.kill(os.getpid(), signal.SIGKILL)
save(design(Model(A=1, C=1, Q=1, R=1), steps=9999), sys.argv[1])
"""
    before = path.read_bytes()
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == before

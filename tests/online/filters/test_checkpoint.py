import copy
import json
import multiprocessing
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalman_offline import Model, design, replan, save
from kalman_online import Filter, FilterBank, ScheduleError
from tests.oracles import CV, random_case

TRACKER = Model(**CV, Q=1, R=1)


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
@given(st.integers(0, 2**32), st.integers(0, 30))
def test_a_filter_continues_bit_for_bit_from_the_middle_of_a_gap(seed, cut):
    model, Y, U = random_case(seed, rows=30, lost=0.05)
    Y[cut - 1 : cut + 1] = np.nan
    U = np.empty((30, 0)) if U is None else U
    schedule, options = design(Model(**model)), {"gaps": ["stored", replan][seed % 2], "gate": 2}
    f, restored = Filter(schedule, **options), Filter(schedule, **options)
    f.run(Y[:cut], U[:cut])
    restored.restore(json.loads(json.dumps(f.checkpoint(), allow_nan=False)))
    others = [restored, pickle.loads(pickle.dumps(f)), copy.deepcopy(f), copy.copy(f)]
    expected = f.trace(Y[cut:], U[cut:])
    for other in others:
        np.testing.assert_equal(vars(other.trace(Y[cut:], U[cut:])), vars(expected))


def test_a_checkpoint_belongs_to_its_schedule_and_not_to_its_file(tmp_path):
    f = Filter(design(TRACKER))
    f.run([1, 2, 3])
    save(f.schedule, tmp_path / "f.h5")
    same = Filter(tmp_path / "f.h5")
    same.restore(f.checkpoint())
    assert np.array_equal(same.step(4.0), f.step(4.0))
    with pytest.raises(ScheduleError, match="another schedule"):
        Filter(design(TRACKER.replace(R=2))).restore(f.checkpoint())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "not a checkpoint"),
        ({"node": [10**6]}, "damaged"),
        ({"steps": [-1]}, "damaged"),
        ({"steps": [3.5]}, "damaged"),
        ({"x": [[1]]}, "damaged"),
        ({"x": [[1, None]]}, "damaged"),
        ({"memory": [[1.0]]}, "damaged"),
        ({"gaps": "stored"}, "same setting"),
        ({"keys": ["a"]}, "by key"),
    ],
)
def test_a_bad_checkpoint_changes_nothing(change, message):
    f = Filter(design(TRACKER), gaps=replan)
    f.run([1, 2, np.nan])
    good = f.checkpoint()
    with pytest.raises(ScheduleError, match=message):
        f.restore(good | change)
    assert f.checkpoint() == good


def test_a_bank_continues_with_keys_of_any_plain_kind():
    bank, other = (FilterBank(design(TRACKER), gaps=replan) for _ in range(2))
    keys = ["a", 1, ("b", 2), "1"] * 3
    bank.run(keys, [*range(11), np.nan])
    other.restore(json.loads(json.dumps(bank.checkpoint())))
    pickled = pickle.loads(pickle.dumps(bank))
    expected = bank.run(keys, np.arange(12))
    assert np.array_equal(other.run(keys, np.arange(12)), expected)
    assert np.array_equal(pickled.run(keys, np.arange(12)), expected)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_filter_works_after_fork(tmp_path):
    save(design(TRACKER), tmp_path / "f.h5")
    f, context = Filter(tmp_path / "f.h5"), multiprocessing.get_context("fork")
    f.run([1, 2])
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(f.run([3, 5])))
    child.start()
    assert receiver.poll(60)
    assert np.array_equal(receiver.recv(), f.run([3, 5]))
    child.join()

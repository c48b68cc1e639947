import dataclasses

import numpy as np
import pytest

from kalman_offline import Model, design
from kalman_online import Filter, ScheduleError
from kalman_online._schedule.schedule import RecoveryTable
from tests.oracles import CV

GAINS = ("K", "P_pred", "P_filt", "S", "whitener", "log_norm")


@pytest.fixture(scope="module")
def schedule():
    return design(Model(**CV, Q=1, R=1), steady=True)


def table(schedule, after_seen, after_lost):
    rows = {name: getattr(schedule, name) for name in GAINS}
    return RecoveryTable(**rows, after_seen=after_seen, after_lost=after_lost, dropouts=1)


def test_it_is_immutable(schedule):
    with pytest.raises(AttributeError):
        schedule.cycle = 0
    with pytest.raises(ValueError, match="read-only"):
        schedule.K[0] = 0


def test_the_predictor_gain_takes_the_next_step_s_transition():
    schedule = design(Model(A=np.reshape([2, 3], (2, 1, 1)), C=1, Q=0, R=4, P0=1))
    assert pytest.approx(3 * 0.5) == schedule.at(1).L
    assert np.isnan(schedule.at(2).L)
    with pytest.raises(ScheduleError, match="from 1"):
        schedule.at(0)


@pytest.mark.parametrize(
    "change",
    [
        {"K": np.ones((1, 3, 1))},
        {"K": np.full((1, 2, 1), np.nan)},
        {"K": np.ones((1, 2, 1), complex)},
        {"S": np.ones((2, 1, 1))},
        {"A": np.ones((2, 3))},
        {"A": np.ones((0, 2, 2))},
        {"C": np.ones((3, 1, 2)), "periodic": True},
        {"states": ("x",)},
        {"cycle": 2},
        {"cycle": -1},
        {"settling": 2**63},
        {"x0": None},
    ],
)
def test_a_hand_built_schedule_is_checked(schedule, change):
    with pytest.raises(ScheduleError, match="not valid"):
        dataclasses.replace(schedule, **change)


@pytest.mark.parametrize(
    "edges", [([0, 2], [1, -1]), ([0, -1], [1, 1]), ([0, 0], [1, -2]), ([0], [0])]
)
def test_a_table_cannot_lead_out_of_itself(schedule, edges):
    with pytest.raises(ScheduleError, match="after_"):
        dataclasses.replace(schedule, table=table(schedule, *edges))


def test_the_caller_s_arrays_cannot_change_it_later(schedule):
    after_lost = np.array([1, 1])
    built = dataclasses.replace(schedule, table=table(schedule, [0, 0], after_lost))
    f = Filter(built)
    after_lost[:] = 10**9
    assert np.array_equal(f.run([np.nan, np.nan, 1])[-1], schedule.K[0, :, 0])

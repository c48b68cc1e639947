"""Fixed point: its accuracy, its rounding, and what it does with words beyond their ranges."""

import numpy as np
import pytest

from kalman_offline import Model, design, models
from tests.offline.export.catalogue import random_model, tracker
from tests.offline.export.programs import SATURATED, Exported, build, error_in_sigmas

TRACKERS = {
    "velocity": lambda: design(tracker()),
    "acceleration": lambda: design(tracker(order=2, dims=1)),
    "diffuse": lambda: design(models.kinematic(order=2, dims=1, dt=0.1, q=1, r=0.25)),
    "table": lambda: design(tracker(dims=1), dropouts=3),
}


def tracker_ranges(schedule):
    order = len(schedule.states) // len(schedule.outputs)
    return dict(zip(schedule.states, (1e4, 500, 100)[:order] * len(schedule.outputs), strict=True))


@pytest.fixture(scope="module")
def filters(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fixed")
    exports = []
    for name, make in TRACKERS.items():
        schedule = make()
        exports.append(Exported(folder, name, schedule, fixed=32, range=tracker_ranges(schedule)))
    mixed = design(random_model(n=2, m=2))
    ranges = dict.fromkeys(mixed.states + mixed.inputs, 20)
    for bits in (16, 32):
        exports.append(Exported(folder, f"mixed{bits}", mixed, fixed=bits, range=ranges, gate=4))
    # A gain of 1/2 makes every other correction a tie.
    halving = design(Model(A=1, C=1, Q=1, R=2, states=["level"]), steady=True)
    exports.append(Exported(folder, "halving", halving, fixed=16, range="level=1000"))
    ramp = design(Model(A=1, b=1, C=1, Q=1, R=1, P0=1, states=["level"]))
    exports.append(Exported(folder, "ramp", ramp, fixed=16, range="level=100"))
    return build(exports, "ubsan")


@pytest.mark.parametrize("name", TRACKERS)
def test_32_bits_are_within_a_hundredth_of_sigma_on_the_trackers(filters, name):
    exported = filters[name]
    time = 0.1 * np.arange(300)[:, None]
    noise = np.random.default_rng(1).normal(0, 0.5, (300, len(exported.schedule.outputs)))
    Y = 4000 * (1 - np.cos(0.1 * time)) + noise
    if exported.schedule.table:
        Y[5::7] = np.nan
    result = exported.run(Y)
    measured = error_in_sigmas(result, exported.in_python(Y))
    reported = np.array(list(exported.report.rounding_error.values()))
    assert not result.codes.any()
    assert (measured <= reported).all()
    assert reported.max() < 0.01


@pytest.mark.parametrize("bits", [16, 32])
def test_no_words_at_all_are_undefined_behaviour(filters, bits):
    exported = filters[f"mixed{bits}"]
    limits = np.iinfo(exported.word)
    rng = np.random.default_rng(0)
    Y = rng.choice([limits.min, limits.min + 1, 0, limits.max], (2000, 2)).astype(exported.word)
    U = rng.choice([limits.min + 1, limits.max], (2000, 2)).astype(exported.word)
    assert set(exported.run_words(Y, U).codes) == {0, SATURATED}


def test_rounding_leaves_no_bias(filters):
    exported = filters["halving"]
    step = 1 / exported.scale("x", 1)[0]
    Y = step * np.rint(np.random.default_rng(0).normal(300, 1.5, (20_000, 1)) / step)
    error = exported.run(Y).x - exported.in_python(Y).x
    assert abs(error.mean()) < 0.02 * step


def test_an_estimate_saturates_says_so_and_comes_back(filters):
    Y = np.vstack([np.full((200, 1), np.nan), np.zeros((30, 1))])
    result = filters["ramp"].run(Y)
    assert (np.diff(result.x[:200, 0]) >= 0).all()
    assert result.codes[[100, 199, 229]].tolist() == [0, SATURATED, 0]
    assert abs(result.x[-1, 0]) < 1

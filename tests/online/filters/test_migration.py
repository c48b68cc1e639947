"""A checkpoint goes on in any schedule of its model, and on request in a retuned one."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design, models, replan
from kalman_online import Filter, FilterBank, ScheduleError
from tests.oracles import CV, QC, assert_close, random_case, textbook

TRACKER = Model(**CV, Q=QC, R=1)
Y = np.sin(np.arange(90.0)) + np.arange(90)


def through_json(f):
    return json.loads(json.dumps(f.checkpoint(), allow_nan=False))


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_a_model_that_differs_in_its_last_bits_is_the_same_model(seed):
    model, data, U = random_case(seed, lost=0.1)
    U = np.empty((12, 0)) if U is None else U
    rng = np.random.default_rng(seed)
    nudged = {
        name: model[name] * (1 + 1e-15 * rng.normal(size=model[name].shape)) for name in "AC"
    } | {"Q": model["Q"] * (1 + 4e-16)}
    f = Filter(design(Model(**model)), gaps=replan)
    other = Filter(design(Model(**model | nudged)), gaps=replan)
    f.run(data[:6], U[:6])
    other.restore(through_json(f))
    assert_close(other.run(data[6:], U[6:]), f.run(data[6:], U[6:]))


def test_so_is_one_with_rounding_in_place_of_a_zero():
    f = Filter(design(Model(A=[[0, 1], [-1, 0]], C=[1, 0], Q=1, R=1)))
    other = Filter(
        design(Model(A=[[6e-17, 1], [-1, 6e-17]], C=[1, 0], Q=[[1, 1e-17], [1e-17, 1]], R=1))
    )
    f.run(Y)
    other.restore(f.checkpoint())
    assert_close(other.step(1.0), f.step(1.0))


@pytest.mark.parametrize(
    "change",
    [
        {"Q": [1, 2e-13]},
        {"Q": [1e-13, 1]},
        {"R": 1.00001},
        {"C": [1, 1e-9]},
        {"A": [[1, 1], [0, 0.999999]]},
        {"P0": 2},
    ],
)
def test_a_small_change_to_the_model_is_named(change):
    model = Model(**CV, Q=[1, 1e-13], R=1, P0=1)
    saved = Filter(design(model, steps=5)).checkpoint()
    with pytest.raises(ScheduleError, match=f"differs in {next(iter(change))}.*carry_over"):
        Filter(design(model.replace(**change), steps=5)).restore(saved)


@pytest.mark.parametrize("gaps", ["stored", replan])
@pytest.mark.parametrize("arrays", [False, True])
def test_a_growing_schedule_keeps_the_bits_of_an_unbroken_run(variant, gaps, arrays):
    model = models.kinematic(order=2, dims=1, dt=0.01, q=1, r=1)
    keys, data = np.arange(90) % 2, Y.copy()
    if gaps is replan:
        data[[2, 7, 40]] = np.nan
    expected = FilterBank(design(model), gaps=gaps).run(keys, data)
    bank, done = FilterBank(design(model, steps=1), gaps=gaps), 0
    for steps in (2, 5, 20, None):
        longer = FilterBank(design(model, steps=steps), gaps=gaps)
        longer.restore(bank.checkpoint(arrays=arrays))
        rows = slice(done, steps and 2 * steps)
        assert np.array_equal(longer.run(keys[rows], data[rows]), expected[rows])
        bank, done = longer, rows.stop


def test_a_schedule_that_ends_too_soon_is_refused():
    f = Filter(design(TRACKER), gaps=replan)
    f.run(Y)
    with pytest.raises(ScheduleError, match="step 90 is past the schedule's end, at step 5"):
        Filter(design(TRACKER, steps=5), gaps=replan).restore(f.checkpoint())


def test_a_place_in_another_table_is_not_trusted():
    f, other = (Filter(design(TRACKER, dropouts=dropouts)) for dropouts in (3, 8))
    f.run([*Y[:40], np.nan, np.nan])
    other.restore(through_json(f))
    trace, exact = other.trace(Y[42:]), f.trace(Y[42:])
    assert np.isnan(trace.std[0]).all()
    other.run(np.tile(Y, 3))
    assert_close(other.std, exact.std[-1])


@pytest.mark.parametrize("prior", [{}, {"P0": 10}])
@pytest.mark.parametrize("make", [Filter, FilterBank])
def test_carry_over_goes_on_from_the_estimate_and_its_covariance(make, prior):
    def take(f, rows):
        return f.run(rows) if make is Filter else f.run(["a"] * len(rows), rows)

    old = make(design(TRACKER), gaps=replan)
    new = make(design(TRACKER.replace(Q=9 * QC, R=4, **prior)), gaps=replan)
    data = np.array([*Y[:40], np.nan, np.nan])
    x = take(old, data)[-1]
    new.restore(through_json(old), carry_over=True)

    matrices = {"A": np.array(CV["A"]), "C": np.array([CV["C"]])}
    P = textbook(matrices | {"Q": QC, "R": [[1]], "P0": np.eye(2)}, data[:, None]).P[-1]
    retuned = matrices | {"Q": 9 * QC, "R": [[4]], "x0": x, "P0": P}
    assert_close(take(new, Y[42:]), textbook(retuned, Y[42:, None]).x)


def test_carry_over_takes_other_sensors_and_inputs_but_not_other_states():
    f = Filter(design(TRACKER))
    f.run(Y)
    new = Filter(design(Model(A=CV["A"], B=[[0], [1]], C=np.eye(2), Q=QC, R=1)))
    new.restore(f.checkpoint(), carry_over=True)
    assert_close(new.forecast(1, [0]), f.forecast(1))
    with pytest.raises(ScheduleError, match=r"whose states are .*not \(a, b\)"):
        Filter(design(TRACKER.replace(states=["a", "b"]))).restore(f.checkpoint(), carry_over=True)


@given(st.data())
def test_any_damage_is_a_schedule_error_or_harmless(data):
    f = Filter(design(TRACKER), gaps=replan)
    f.run([1, 2, np.nan])
    saved = through_json(f) | {
        "fingerprint": data.draw(st.sampled_from(["", f.schedule.fingerprint]))
    }
    junk = st.sampled_from([None, -3, 10**30, "x", [], {}, [-1], [10**9], [[1.0]], [None], [0.5]])
    part = data.draw(st.sampled_from([saved, saved["model"], saved["nodes"]]))
    part[data.draw(st.sampled_from(sorted(part)))] = data.draw(junk)
    try:
        f.restore(saved)
    except ScheduleError:
        assert f.steps == 3
    assert f.P.shape == (2, 2)
    assert np.isfinite(f.step(4.0)).all()

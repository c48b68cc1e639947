"""Recovery tables for sensors that fail separately, against the textbook filter."""

import functools
import json

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model, design, estimate, replan, save
from kalman_offline._design.recovery import budget
from kalman_online import DataError, Filter, GapWarning, ModelError, ScheduleError, Status, load

DROPOUTS = 12
SENSORS = [["position"], ["speed"]]


def tracker(q, R, dt=1.0, **prior):
    Q = q * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    outputs = ["position", "speed"]
    return Model(A=[[1, dt], [0, 1]], C=np.eye(2), Q=Q, R=R, outputs=outputs, **prior)


def mixed(dtype):
    """Three states seen by five outputs with correlated noise."""
    rng = np.random.default_rng(0)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)

    A = draw(3, 3)
    A *= 0.9 / abs(np.linalg.eigvals(A)).max()
    noise = draw(5, 5)
    R = noise @ noise.conj().T + np.eye(5)
    return Model(A=A, C=draw(5, 3), Q=1, R=R, P1=10, outputs=list("abcde"))


CASES = {
    "fast": (tracker(1, [1, 0.1], P1=100), SENSORS),
    "slow": (tracker(1e-4, [1, 0.01], P1=100), SENSORS),
    # The speed is forgotten at once and the position slowly, so small errors in the table add up.
    "odometry": (tracker(1, [1, 0.01], dt=0.1, P1=100), SENSORS),
    "diffuse": (tracker(1, [1, 0.1]), SENSORS),
    "four": (mixed(float), [["a", "d"], "b", ["e"]]),
    "complex": (mixed(complex), [["b", "c"]]),
}


@functools.cache
def designed(name):
    model, sensors = CASES[name]
    return design(model, dropouts=DROPOUTS, sensors=sensors)


def missing(schedule, kind, steps=1500):
    """Which outputs are missing at each step. No sensor's gap is longer than the table's."""
    rng = np.random.default_rng(7)
    sensor = schedule.table.sensor_of_output
    is_missing = np.zeros((steps, sensor.max() + 1), bool)
    if kind == "bursts":
        for start in range(40, steps, 40):
            for column in is_missing.T:
                column[start + rng.integers(20) :][: rng.integers(1, DROPOUTS + 1)] = True
    elif kind == "every fifth":
        is_missing[:, 0] = np.arange(steps) % 5 > 0
    else:
        is_missing = rng.random(is_missing.shape) < kind
    return is_missing[:, sensor]


def table_gains(schedule, is_missing):
    table = schedule.table
    whole = np.concatenate([schedule.K, table.K])
    K = [whole, *table.partial.K, 0 * whole]
    successors = table.successors
    node = 0
    for row in is_missing:
        pattern = sum({1 << sensor for sensor in table.sensor_of_output[row]})
        yield K[pattern][node]
        node = successors[pattern, node]


def true_variances(model, is_missing, gains=None):
    """The textbook filter in Joseph's form, with its own gains or with given ones."""
    P = model.P1
    result = []
    for row in is_missing:
        C = model.C[~row]
        R = model.R[np.ix_(~row, ~row)]
        K = P @ C.conj().T @ np.linalg.inv(C @ P @ C.conj().T + R)
        if gains is not None:
            K = next(gains)[:, ~row]
        F = np.eye(len(P)) - K @ C
        P = F @ P @ F.conj().T + K @ R @ K.conj().T
        result.append(abs(P.diagonal()))
        P = model.A @ P @ model.A.conj().T + model.Q
    return np.array(result)


def samples(schedule, is_missing):
    Y = np.random.default_rng(1).normal(size=is_missing.shape).astype(schedule.A.dtype)
    return np.where(is_missing, np.nan, Y)


@pytest.mark.parametrize("kind", [0.1, 0.3, "bursts", "every fifth"])
@pytest.mark.parametrize("name", sorted(CASES.keys() - {"diffuse"}))
def test_variance_is_within_two_percent_of_a_full_filter_and_std_tells_it(name, kind):
    schedule = designed(name)
    is_missing = missing(schedule, kind, 1000)
    ours = true_variances(schedule, is_missing, table_gains(schedule, is_missing))
    best = true_variances(schedule, is_missing)
    assert (ours[30:].mean(axis=0) <= 1.02 * best[30:].mean(axis=0)).all()
    std = Filter(schedule).trace(samples(schedule, is_missing)).std
    assert np.isclose(std, np.sqrt(ours), rtol=0.1).mean() > 0.99
    assert_allclose(std, np.sqrt(ours), rtol=0.3)


@pytest.mark.parametrize("name", ["fast", "four", "complex"])
def test_the_runtime_applies_the_gain_of_each_pattern(variant, name):
    schedule = designed(name)
    is_missing = missing(schedule, 0.3, 80)
    Y = samples(schedule, is_missing)
    x = schedule.x0 if schedule.x1 is None else schedule.x1
    trace = Filter(schedule).trace(Y)
    for t, K in enumerate(table_gains(schedule, is_missing)):
        x = schedule.A @ x
        x = x + K @ np.nan_to_num(Y[t] - schedule.C @ x)
        assert_allclose(trace.x[t], x, atol=1e-12)
    is_partial = is_missing.any(axis=1) & ~is_missing.all(axis=1)
    assert_array_equal(trace.status[is_partial], Status.PARTIAL | Status.OFF_PLAN)


@pytest.mark.parametrize("output", [0, 1])
def test_one_sensors_gap_from_the_steady_state_is_exact(variant, output):
    schedule = designed("fast")
    is_missing = np.zeros((len(schedule.K) + DROPOUTS, 2), bool)
    is_missing[len(schedule.K) :, output] = True
    Y = samples(schedule, is_missing)
    ours = Filter(schedule)
    exact = Filter(schedule, gaps=replan)
    trace = ours.trace(Y)
    expected = exact.trace(Y)
    assert_allclose(trace.std**2, true_variances(schedule, is_missing), rtol=1e-8)
    for name in ("x", "nis", "loglik"):
        assert_allclose(getattr(trace, name), getattr(expected, name), rtol=1e-8, atol=1e-10)
    assert_allclose(ours.P, exact.P, rtol=1e-8)


def test_fitted_outputs_have_the_deviations_of_their_partial_rows():
    schedule = designed("fast")
    Y = samples(schedule, missing(schedule, 0.3, 60))
    result = estimate(schedule, Y, gaps="stored")
    assert_allclose(result["position_fit_std"], Filter(schedule).trace(Y).std[:, 0])


@settings(max_examples=25)
@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=3, max_size=3))
def test_losses_under_a_diffuse_prior_leave_no_trace_of_the_prior_mean(start):
    t = np.arange(20)
    truth = np.column_stack([1e9 + 1e6 * t, np.full(20, 1e6)])
    Y = truth.copy()
    Y[:3][np.array(start)] = np.nan
    trace = Filter(designed("diffuse")).trace(Y)
    is_known = np.isfinite(trace.std)
    assert is_known[3:].all()
    assert_allclose(trace.x[is_known], truth[is_known], rtol=0, atol=1e-3)


def test_a_longer_outage_is_reported_however_the_other_sensor_comes_and_goes(variant):
    schedule = designed("slow")
    is_missing = np.zeros((500, 2), bool)
    is_missing[100:200, 0] = True
    is_missing[100:200:2, 1] = True
    with pytest.warns(GapWarning, match="does not cover") as caught:
        std = Filter(schedule).trace(samples(schedule, is_missing)).std
    assert caught[0].message.row == 100 + DROPOUTS
    assert np.isfinite(std[: 100 + DROPOUTS]).all()
    assert np.isnan(std[100 + DROPOUTS : 210]).all()
    assert_allclose(std[-1] ** 2, schedule.P_filt[-1].diagonal(), rtol=1e-6)


def test_a_whole_row_starts_the_count_afresh_on_the_fast_path_too(variant):
    schedule = designed("fast")
    Y = np.zeros((3 * (DROPOUTS + 80), 2))
    Y.reshape(3, -1, 2)[:, -DROPOUTS:, 0] = np.nan
    f = Filter(schedule)
    f.run(Y)
    assert np.isfinite(f.std).all()


def test_a_sensor_that_is_only_partly_there_is_not_covered(variant):
    Y = np.zeros((30, 5))
    Y[20, [0, 1]] = np.nan
    with pytest.warns(GapWarning, match="does not cover"):
        std = Filter(designed("four")).trace(Y).std
    assert np.isnan(std[20]).all()
    with pytest.raises(DataError, match="Row 20"):
        Filter(designed("four"), gaps="raise").run(Y)


def test_a_rejected_partial_row_is_a_missing_one(variant):
    Y = np.zeros((20, 2))
    Y[10] = [1e4, np.nan]
    gated = Filter(designed("fast"), gate=5).trace(Y)
    Y[10] = np.nan
    assert gated.status[10] & Status.REJECTED
    assert_array_equal(gated.std, Filter(designed("fast")).trace(Y).std)


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
def test_a_checkpoint_within_an_outage_keeps_its_length(variant):
    schedule = designed("slow")
    Y = np.ones((60, 2))
    Y[20:50, 0] = np.nan
    Y[20:50:3, 1] = np.nan
    first = Filter(schedule)
    first.run(Y[:28])
    checkpoint = json.loads(json.dumps(first.checkpoint()))
    second = Filter(schedule)
    second.restore(checkpoint)
    assert_array_equal(second.trace(Y[28:]).std, Filter(schedule).trace(Y).std[28:])
    with pytest.raises(ScheduleError, match="outages is out of range"):
        second.restore(checkpoint | {"outages": [[-1, 0, 0, 0]]})


@pytest.mark.parametrize(("sensors", "version"), [(SENSORS, 2), ([["speed", "position"]], 1)])
def test_only_a_table_for_several_sensors_needs_the_new_format(tmp_path, sensors, version):
    schedule = design(CASES["fast"][0], dropouts=2, sensors=sensors)
    save(schedule, tmp_path / "f.h5")
    with h5py.File(tmp_path / "f.h5") as file:
        assert file.attrs["version"] == version
    loaded = load(tmp_path / "f.h5")
    assert loaded.fingerprint == schedule.fingerprint
    assert_array_equal(loaded.table.successors, schedule.table.successors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sensors": [["a"], ["z"]]}, "'z', which is not an output.*a, b, c, d, e"),
        ({"sensors": [[0], [1]]}, "0, which is not an output"),
        ({"sensors": [["a"], ["b", "a"]]}, "'a' twice"),
        ({"sensors": [["a"], []]}, "empty group"),
        ({"sensors": "a,b"}, "list of groups"),
        ({"sensors": 2}, "list of groups"),
        ({"sensors": list("abcde")}, "5 groups, and.*4 at most"),
        ({"sensors": list("abcd")}, "5 groups, with the outputs that it leaves out"),
        ({"sensors": [["a"]], "dropouts": None}, "dropouts=N"),
        ({"sensors": list("abc"), "dropouts": 1000}, "with 4 sensors. Give dropouts=\\d+ or less"),
    ],
)
def test_refusals_give_the_remedy(options, message):
    with pytest.raises(ModelError, match=message):
        design(mixed(float), **{"dropouts": 3} | options)


def test_a_table_past_its_budget_is_refused(monkeypatch):
    monkeypatch.setattr(budget, "MAX_NODES", 64)
    with pytest.raises(ModelError, match=r"above the optimum\. Try fewer dropouts or sensors"):
        design(tracker(1e-8, [1, 1e-4]), dropouts=2, sensors=SENSORS, steady=True)


def test_the_command_designs_such_a_table_and_inspect_reports_it(kalman):
    CASES["fast"][0].save("m.toml")
    options = ["design", "m.toml", "-o", "f.h5", "--dropouts", "3", "--sensors"]
    kalman(*options, "position", "--sensors", "speed")
    assert "of the sensors (position), (speed)" in kalman("inspect", "f.h5").stdout
    recovery = json.loads(kalman("inspect", "f.h5", "--json").stdout)["recovery"]
    assert recovery["sensors"] == SENSORS
    assert 0 < recovery["excess_variance"] < 0.002

    fingerprint = load("f.h5").fingerprint
    assert "'height', which is not" in kalman(*options, "position, height").stderr
    assert load("f.h5").fingerprint == fingerprint

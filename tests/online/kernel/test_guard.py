"""An estimate is right, or says that it is not; and a sound one raises no alarm."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design, models, replan
from kalman_online import DataError, Filter, FilterBank, GapWarning, KalmanWarning, Status
from tests.oracles import CV, QC, assert_close

pytestmark = pytest.mark.usefixtures("variant")
NAN = np.nan
UNSTABLE = Model(A=1.05, C=1, Q=1, R=1)


@pytest.fixture(scope="module")
def tracker():
    return design(models.kinematic(order=1, dims=2, dt=0.1, q=1, r=1))


WAYS = {
    "run": (Filter, {}, lambda f, Y: f.run(Y)[-1]),
    "trace": (Filter, {}, lambda f, Y: f.trace(Y).x[-1]),
    "step": (Filter, {}, lambda f, Y: [f.step(y) for y in Y][-1]),
    "series": (Filter, {"series": 4}, lambda f, Y: f.run(np.stack([Y] * 4))[0, -1]),
    "bank": (FilterBank, {}, lambda f, Y: f.run(["a"] * len(Y), Y)[-1]),
    "bank.step": (FilterBank, {}, lambda f, Y: [f.step("a", y) for y in Y][-1]),
}


@pytest.mark.parametrize("gaps", ["stored", replan])
@pytest.mark.parametrize("before", [1, 100])
@pytest.mark.parametrize("way", WAYS)
def test_a_vast_sample_is_refused_and_good_rows_go_on(tracker, gaps, before, way):
    make, options, take = WAYS[way]
    f = make(tracker, gaps=gaps, **options)
    take(f, np.ones((before, 2)))
    saved = f.checkpoint()
    with pytest.raises(DataError, match=r"Row 0.*is 1e\+308.*overflow"):
        take(f, np.array([[1e308, 1], [1, 1]]))
    assert f.checkpoint() == saved
    assert_close(tracker.C @ take(f, np.ones((3, 2))), [1, 1])


@settings(max_examples=12)
@given(st.floats(190, 308), st.integers(0, 40), st.booleans())
def test_every_way_refuses_the_same_rows_and_never_a_later_good_one(exponent, row, in_input):
    schedule = design(Model(**CV, B=[[50], [1e4]], Q=100 * QC, R=1))
    Y, U = np.ones((60, 1)), np.ones((60, 1))
    (U if in_input else Y)[row] = 10**exponent

    def by_steps(Y, U):
        f = Filter(schedule)
        return np.array([f.step(y, u) for y, u in zip(Y, U, strict=True)])

    def outcome(take):
        try:
            return take(Y, U)
        except DataError as error:
            assert f"(step {row + 1})" in str(error)
            return np.zeros(0)

    X = outcome(Filter(schedule).run)
    assert np.isfinite(X).all()
    assert np.array_equal(outcome(by_steps), X)
    assert np.array_equal(outcome(lambda Y, U: Filter(schedule).trace(Y, U).x), X)


def test_a_large_sample_that_does_no_harm_is_taken():
    assert Filter(design(Model(A=1, C=1, Q=1, R=1))).run([1e300] * 3)[-1] == pytest.approx(1e300)


def test_the_gate_rejects_a_vast_sample(tracker):
    Y = np.ones((30, 2))
    Y[20] = [1.7e308, -1.7e308]
    trace = Filter(tracker, gaps=replan, gate=5).trace(Y)
    assert np.flatnonzero(trace.status & Status.REJECTED).tolist() == [20]


def test_an_estimate_that_grows_past_the_largest_number_names_the_first_such_row():
    model = Model(A=np.diag([0.5, 1e10]), C=[1, 0], Q=[1, 0], R=1, x0=[0, 1], P0=[1, 0])
    f = Filter(design(model, steps=40))
    with pytest.raises(DataError, match=r"step 31\): the estimate has grown"):
        f.run(np.ones(40))
    assert f.run(np.ones(30))[-1, 1] == pytest.approx(1e300)


def gaps_that_raise(schedule, gaps, unit=1):
    """After any other gap, the estimate must be the sample."""
    raised = []
    for missing in gaps:
        f = Filter(schedule, gaps=replan)
        f.run(np.array([1000] * 3 + [NAN] * missing) * unit)
        try:
            assert f.step(1000 * unit)[0] == pytest.approx(1000 * unit, abs=1.5 * unit)
        except DataError as error:
            assert f"step {missing + 4}) follows a gap" in str(error)
            assert f.steps == missing + 3
            raised.append(missing)
    return raised


def test_a_long_unstable_gap_gives_the_sample_or_an_error():
    assert gaps_that_raise(design(UNSTABLE), [560, 996]) == [996]


@pytest.mark.parametrize("steps", [None, 1])
@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_which_of_them_does_not_depend_on_the_units(steps, unit):
    schedule = design(Model(A=4, C=1, Q=unit**2, R=unit**2), steps=steps)
    assert gaps_that_raise(schedule, [10, 18, 23, 35], unit) == [23, 35]


def test_so_does_a_gap_that_was_planned():
    observed = np.ones((1000, 1), bool)
    observed[3:999] = False
    f = Filter(design(UNSTABLE.replace(observed=observed)))
    with pytest.raises(DataError, match=r"Row 999 .* rounding"):
        f.run(np.full(1000, 1000.0))


@pytest.mark.parametrize("R", [0, 1e-40, 1e-12, 1])
@pytest.mark.parametrize("offset", [0, 1e12])
@pytest.mark.parametrize("outlier", [0, 1e30])
def test_no_false_alarm(R, offset, outlier):
    Y = offset + np.array([5, NAN, 0, 7, 0, 0, outlier, NAN, 0, 3] + [NAN] * 20 + [0] * 200)
    for model in (Model(**CV, Q=[0, 1], R=R), Model(A=1, C=1, Q=1, R=R)):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            x = Filter(design(model, steps=len(Y)), gaps=replan).run(Y)[-1]
        assert x[0] == pytest.approx(offset, abs=1e-2)


@pytest.mark.parametrize("gaps", ["stored", replan])
def test_data_that_contradicts_an_exact_model_is_warned_of_once(gaps):
    f = Filter(design(Model(A=1, C=1, Q=0, R=0), steps=3 if gaps == "stored" else 1), gaps=gaps)
    with pytest.warns(KalmanWarning, match=r"Row 1 \(step 2\) contradicts the model") as caught:
        f.run([1, 50, 90])
    assert [warning.message.row for warning in caught] == [1]


def test_data_that_agrees_with_an_exact_model_is_not():
    turn = np.array([[np.cos(0.1), np.sin(0.1)], [-np.sin(0.1), np.cos(0.1)]])
    twins = design(Model(A=1, C=[[1], [3]], Q=1, R=0), steps=300)
    t = np.arange(300)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Filter(design(Model(A=turn, C=[1, 0], Q=0, R=0), steps=300)).run(np.sin(0.1 * t))
        Filter(twins).run(np.outer(np.sin(t), [1, 3]))
    with pytest.warns(KalmanWarning, match="contradicts"):
        Filter(twins).run([[1, 3], [2, 6.1]])


def test_errors_and_warnings_keep_their_row_through_pickling(tracker):
    with pytest.raises(DataError) as error:
        Filter(tracker).run([[1, 1], [1, np.inf]])
    with pytest.warns(GapWarning) as caught:
        Filter(tracker).run([[1, 1], [1, 1], [NAN, NAN]])
    for notice, row in ((error.value, 1), (caught[0].message, 2)):
        copy = pickle.loads(pickle.dumps(notice))
        assert (type(copy), str(copy), copy.row) == (type(notice), str(notice), row)
        assert copy.fault == notice.fault
        assert "Row" not in copy.fault
    assert (DataError("text").row, DataError("text").fault) == (None, "text")

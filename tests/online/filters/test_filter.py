import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalman_offline import Model, design, replan
from kalman_online import DataError, Filter, GapWarning, KalmanError, ScheduleError, Status
from tests.oracles import CV, QC, assert_close, draw, random_case, random_model, textbook

pytestmark = pytest.mark.usefixtures("variant")
MODEL = random_model(np.random.default_rng(0), 2, 2)
Y = np.random.default_rng(1).integers(-9, 9, (100, 2)).astype(float)


@pytest.fixture(scope="module")
def schedule():
    return design(Model(**MODEL))


def unaligned(array):
    other = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    other[:] = array
    return other


FORMS = {
    "list": np.ndarray.tolist,
    "integer": lambda M: M.astype(np.int16),
    "float32": lambda M: M.astype(np.float32),
    "object": lambda M: M.astype(object),
    "read-only": lambda M: np.broadcast_to(M, M.shape),
    "strided": lambda M: M.repeat(2, axis=-1)[..., ::2],
    "backwards": lambda M: M[::-1].copy()[::-1],
    "fortran": np.asfortranarray,
    "unaligned": unaligned,
    "swapped": lambda M: M.astype(">f8"),
    "masked": np.ma.array,
    "pandas": lambda M: pd.DataFrame(M) if M.ndim == 2 else pd.Series(M),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_array_like_gives_the_same_bits(schedule, form):
    X = Filter(schedule).run(Y)
    assert np.array_equal(Filter(schedule).run(FORMS[form](Y)), X)
    assert np.array_equal(Filter(schedule).step(FORMS[form](Y[0])), X[0])


def test_masks_and_pandas_na_are_missing(schedule):
    holed = np.where(Y == 3, np.nan, Y)
    X = Filter(schedule, gaps=replan).run(holed)
    masked = np.ma.masked_equal(Y, 3)
    for given_as in (masked, list(masked), pd.DataFrame(holed).astype("Int64")):
        assert np.array_equal(Filter(schedule, gaps=replan).run(given_as), X)


def test_a_frame_with_the_model_s_names_is_read_by_name(schedule):
    frame = pd.DataFrame(Y[:, ::-1], columns=["Y2", "y1 "])
    assert np.array_equal(Filter(schedule).run(frame), Filter(schedule).run(Y))


def test_none_is_a_lost_sample(schedule):
    assert_close(Filter(schedule, gaps=replan).step(None), MODEL["A"] @ MODEL["x0"])


def test_one_row_and_no_rows(schedule):
    f = Filter(schedule)
    assert f.run(np.empty((0, 2))).shape == f.trace([]).x.shape == (0, 2)
    assert (f.run([[1, 2]]).shape, f.steps) == ((1, 2), 1)


def test_out_may_overlap_the_input_or_be_untidy(schedule):
    X, memory = Filter(schedule).run(Y), np.vstack([Y, Y[:1]])
    assert np.array_equal(Filter(schedule).run(memory[:-1], out=memory[1:]), X)
    for out in (np.empty_like(X), unaligned(0 * X), np.empty((2, 100)).T, np.empty(X.shape, ">f8")):
        assert Filter(schedule).run(Y, out=out) is out
        assert np.array_equal(out, X)
    for out in (
        np.empty((100, 3)),
        np.empty((100, 2), np.float32),
        np.broadcast_to(X, X.shape),
        [],
    ):
        with pytest.raises(DataError, match="out does not fit"):
            Filter(schedule).run(Y, out=out)


def test_results_are_fresh_and_reset_starts_again(schedule):
    f = Filter(schedule, x0=[5, 6])
    first = f.step(Y[0])
    assert_close(first, textbook(MODEL | {"x0": [5, 6]}, Y[:1]).x[0])
    f.step(Y[1])[:] = f.x[:] = 0
    assert f.x.all()
    f.reset()
    assert (f.steps, f.x.tolist()) == (0, [5, 6])
    assert np.array_equal(f.step(Y[0]), first)


@pytest.mark.parametrize(
    ("data", "u", "message"),
    [
        (Y.T, None, "Transpose it"),
        (Y[0], None, r"pass \[y\]"),
        ([[1, 2], [3, np.inf]], None, r"Row 1 \(step 5\): output y2 is inf"),
        ([[1, 2], [3]], None, "not an array of numbers"),
        ([["1", "2"]], None, "not an array of numbers"),
        ([[1, 2j]], None, "model is real"),
        (Y, Y, "has no inputs"),
        ([[1, 2], [1, np.nan]], None, 'Row 1 .* gaps is "raise"'),
    ],
)
def test_a_call_that_raises_leaves_the_filter_as_it_was(schedule, data, u, message):
    f = Filter(schedule, gaps="raise")
    f.run(Y[:3])
    before = f.checkpoint()
    with pytest.raises(DataError, match=message):
        f.run(data, u)
    with pytest.raises(DataError):
        f.step([np.inf, 0.0])
    assert f.checkpoint() == before


def test_inputs_must_be_given_and_known():
    f = Filter(design(Model(A=1, B=1, C=1, Q=1, R=1, inputs=["push"])))
    with pytest.raises(DataError, match=r"u is missing.*push"):
        f.step(1.0)
    with pytest.raises(DataError, match="input push is nan"):
        f.step(1.0, np.nan)


@pytest.mark.parametrize(
    "options", [{"gaps": "exact"}, {"gate": 0}, {"series": 0}, {"x0": [1]}, {"max_rejections": -1}]
)
def test_bad_options_are_named(schedule, options):
    with pytest.raises(KalmanError, match=f"^{next(iter(options))} "):
        Filter(schedule, **options)


def test_a_finite_schedule_runs_out():
    f = Filter(design(Model(**MODEL), steps=3))
    with pytest.raises(ScheduleError, match=r"step 4\) is past.*more steps.*replan"):
        f.run(Y)
    assert f.steps == 0


def test_stored_gains_predict_through_a_gap_and_warn_once(schedule):
    holed = Y.copy()
    holed[[40, 42]] = np.nan
    f = Filter(schedule)
    with pytest.warns(GapWarning, match="Row 40.*replan.*dropouts") as caught:
        trace = f.trace(holed)
    f.run(holed)
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert_close(trace.x[40], MODEL["A"] @ trace.x[39])
    assert_close(trace.x[41], trace.x_pred[41] + schedule.at(42).K @ trace.innovation[41])
    assert trace.status[39:42].tolist() == [0, Status.MISSING | Status.OFF_PLAN, Status.OFF_PLAN]
    assert np.isnan(trace.std[40:45]).all()
    assert_close(trace.x[-1], textbook(MODEL, holed).x[-1])
    assert np.isfinite(trace.std[-1]).all()


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
@given(st.integers(0, 2**32))
def test_the_first_partial_row_is_optimal_with_stored_gains(seed):
    model, data, U = random_case(seed)
    data[-1, np.random.default_rng(seed).random(data.shape[1]) < 0.5] = np.nan
    trace, exact = Filter(design(Model(**model))).trace(data, U), textbook(model, data, U)
    for name in ("x", "nis", "loglik"):
        assert_close(getattr(trace, name), getattr(exact, name))


def test_the_output_that_arrived_is_used():
    f = Filter(design(Model(A=np.eye(2), C=np.eye(2), Q=0, R=1, P0=1), steps=1))
    with pytest.warns(GapWarning):
        assert_close(f.step([2, np.nan]), [1, 0])


def test_the_gate_treats_an_outlier_as_missing(schedule):
    spiked, holed = Y / 20, Y / 20
    spiked[50], holed[50] = 100, np.nan
    trace = Filter(schedule, gaps=replan, gate=5).trace(spiked)
    assert_close(trace.x, textbook(MODEL, holed).x)
    assert np.flatnonzero(trace.status & Status.REJECTED).tolist() == [50]


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
@pytest.mark.parametrize("gaps", ["stored", replan])
def test_a_real_jump_does_not_lock_the_filter_out(gaps):
    f = Filter(design(Model(**CV, Q=0.01 * QC, R=1, P0=1)), gaps=gaps, gate=4, max_rejections=3)
    trace = f.trace([0] * 50 + [1000] * 150)
    assert np.flatnonzero(trace.status[:60] & Status.REJECTED).tolist() == [50, 51, 52]
    assert trace.x[-1, 0] == pytest.approx(1000)


@given(st.integers(0, 2**32), st.integers(0, 8))
def test_a_forecast_is_a_filter_without_samples(seed, done):
    model, data, U = random_case(seed)
    data[done:] = np.nan
    f = Filter(design(Model(**model)))
    f.run(data[:done], None if U is None else U[:done])
    before = f.checkpoint()
    forecast = f.forecast(12 - done, None if U is None else U[done:])
    assert_close(forecast, textbook(model, data, U).x[done:])
    assert f.checkpoint() == before


def test_a_forecast_past_the_model_s_end():
    with pytest.raises(ScheduleError, match="forecast for step 3"):
        Filter(design(Model(A=np.ones((2, 1, 1)), C=1, Q=1, R=1))).forecast(3)


def test_series_share_inputs_and_name_a_bad_row():
    rng = np.random.default_rng(0)
    model, data, U = random_model(rng, 2, 1, p=1), draw(rng, 3, 5, 1), draw(rng, 5, 1)
    f = Filter(design(Model(**model)), series=3)
    assert_close(f.step(data[:, 0], U[0])[2], textbook(model, data[2], U).x[0])
    assert_close(f.run(data[:, 1:], U[1:])[2], textbook(model, data[2], U).x[1:])
    assert f.forecast(5, U).shape == (3, 5, 2)
    data[1, 4] = np.inf
    with pytest.raises(DataError, match="Row 4 of series 1"):
        f.run(data, U)
    assert f.steps == 5

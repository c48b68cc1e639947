"""Models whose A and C are mostly zeros."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design, models, replan
from kalman_online import DataError, Filter, FilterBank
from kalman_online._core.provider import RowMatrices
from kalman_online._filters import audit
from kalman_online._kernel.plan import make_plan
from kalman_online._kernel.sparse import sparse_form
from tests.oracles import assert_close, draw, random_model, textbook

pytestmark = pytest.mark.usefixtures("variant")


def sparse_case(seed, rows=10):
    """A few diagonals, a long row and some stray entries, with any mix of features."""
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(45, 53), rng.integers(1, 4), rng.integers(3)
    is_complex = seed % 5 == 0
    length = [None, 3][seed % 2]
    model = random_model(rng, n, m, p, length, is_complex, "01"[seed % 3 == 0], offsets=True)
    is_entry = sum(np.eye(n, k=k) for k in rng.integers(-n, n, 3)) > 0
    is_entry[rng.integers(n), rng.integers(n) :] = True
    is_entry[rng.integers(n, size=4), rng.integers(n, size=4)] = True
    model["A"] = 3 * model["A"] * is_entry
    model["C"] = model["C"] * (rng.random((m, n)) < rng.choice([0.03, 0.9], (m, 1)))
    model["periodic"] = True
    if seed % 4 == 1:
        model["observed"] = rng.random((3, m)) < 0.7
    Y = draw(rng, rows, m, is_complex=is_complex)
    return model, Y, draw(rng, rows, p, is_complex=is_complex) if p else None


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_it_equals_a_textbook_filter_and_has_the_same_bits_in_every_call(seed):
    model, Y, U = sparse_case(seed)
    Y[7] = np.nan
    schedule = design(Model(**model), steps=len(Y))
    assert sparse_form(schedule) is not None
    trace = Filter(schedule, gaps=replan).trace(Y, U)
    exact = textbook(model, Y, U)
    for name in ("x", "x_pred", "loglik"):
        assert_close(getattr(trace, name), getattr(exact, name))

    assert np.array_equal(Filter(schedule, gaps=replan).run(Y, U), trace.x)
    f = Filter(schedule, gaps=replan, gate=1e9)
    assert np.array_equal(list(map(f.step, Y, [None] * len(Y) if U is None else U)), trace.x)
    as_planned = RowMatrices(np.full(len(Y), -1))
    keyed = FilterBank(schedule, gaps=replan).feed([0] * len(Y), Y, U, matrices=as_planned).trace
    assert np.array_equal([keyed.x[:8], keyed.x_pred[:8]], [trace.x[:8], trace.x_pred[:8]])


@pytest.fixture(scope="module")
def lagged():
    return design(models.lagged(models.kinematic(order=1, dims=2, q=1, r=1, dt=1), 10))


def test_a_lagged_tracker_holds_the_tracker_and_takes_few_entries(lagged):
    Y = draw(np.random.default_rng(0), 200, 2)
    tracker = design(models.kinematic(order=1, dims=2, q=1, r=1, dt=1))
    assert_close(Filter(lagged).run(Y)[2:, :4], Filter(tracker).run(Y)[2:])
    assert sparse_form(lagged).A.values.size < 2 * len(lagged.states)


def test_predict_and_update_have_the_bits_of_step(lagged):
    Y = draw(np.random.default_rng(0), 20, 2)
    f, trace = Filter(lagged), Filter(lagged).trace(Y)
    for t, y in enumerate(Y):
        assert np.array_equal([f.predict(), f.update(y)], [trace.x_pred[t], trace.x[t]])


def test_a_vast_sample_is_refused(lagged):
    Y = np.ones((30, 2))
    Y[20, 1] = 1e308
    with pytest.raises(DataError, match="Row 20"):
        Filter(lagged).run(Y)


def test_a_dense_model_stays_dense():
    model = Model(**random_model(np.random.default_rng(0), 40, 2))
    assert sparse_form(design(model, steps=1)) is None


def test_an_offset_does_not_make_sound_gains_look_unsafe():
    harmonics = [{"period": 365.25, "harmonics": 20, "variance": 0}]
    schedule = design(models.structural(level=0, seasons=harmonics).replace(d=100), steps=400)
    assert sparse_form(schedule) is not None
    assert audit._is_suspect(make_plan(schedule))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Filter(schedule)

"""What `kalman_offline` asks of a bank: rows' own matrices, outputs' deviations, skipped rows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_offline import Model, design, replan
from kalman_offline._series.output_std import fill_output_std
from kalman_online import DataError, FilterBank, KalmanError, Status
from kalman_online._core.provider import RowMatrices
from tests.oracles import CV, QC, H, assert_close, draw, random_case, random_model, textbook

pytestmark = pytest.mark.usefixtures("variant")


def by_step(value, axes, steps):
    return np.resize(value, (steps, *np.shape(value)[-axes:]))


@settings(max_examples=12)
@given(
    st.integers(0, 2**32),
    st.sampled_from([None, 3, 15]),
    st.sets(st.sampled_from("ACR"), min_size=1),
    st.booleans(),
)
def test_rows_own_matrices_equal_a_textbook_filter(seed, length, names, is_complex):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 3, 2, length=length, is_complex=is_complex)
    model["periodic"] = length == 3
    others = random_model(rng, 3, 2, length=4)
    given_stacks = {name: others[name] for name in names}
    keys, entry = rng.permutation(24) % 2, rng.integers(-2, 4, 24).clip(-1)
    Y = draw(rng, 24, 2, is_complex=is_complex)
    Y[rng.random((24, 2)) < 0.1] = np.nan
    Y[5], Y[17] = np.inf, 1e308

    bank = FilterBank(design(Model(**model)), gaps=replan)
    outcomes = [
        bank.feed(keys[i], Y[i], matrices=RowMatrices(entry[i], **given_stacks), skip_refused=True)
        for i in np.split(np.arange(24), [10])
    ]
    assert [[error.row for error in outcome.refused] for outcome in outcomes] == [[5], [7]]
    X = np.vstack([outcome.x for outcome in outcomes])
    assert np.isnan(X[[5, 17]]).all()
    for key in (0, 1):
        rows = np.setdiff1d(np.flatnonzero(keys == key), [5, 17])
        own = dict(model)
        for name in names:
            planned = by_step(model[name], 2, len(rows))
            own[name] = np.where(entry[rows, None, None] < 0, planned, others[name][entry[rows]])
        assert_close(X[rows], textbook(own, Y[rows]).x)


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (RowMatrices(np.array([0, 0])), "one entry"),
        (RowMatrices(np.array([1]), R=np.ones((1, 1, 1))), r"Give shape \(2, 1, 1\)"),
        (RowMatrices(np.array([0]), C=np.full((1, 1, 2), np.nan)), "C holds NaN"),
    ],
)
def test_matrices_that_do_not_fit_are_refused(matrices, message):
    schedule = design(Model(**CV, Q=QC, R=1))
    with pytest.raises(DataError, match=message):
        FilterBank(schedule, gaps=replan).feed(["a"], [1], matrices=matrices)
    with pytest.raises(KalmanError, match="gaps=replan"):
        FilterBank(schedule).feed(["a"], [1], matrices=matrices)


def with_output_std(bank, Y, U=None):
    return fill_output_std(bank.schedule, bank.feed([0] * len(Y), Y, U, output_std=True))


def output_std(C, P):
    return np.sqrt(abs(np.diagonal(C @ P @ H(C), axis1=1, axis2=2)))


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([0, 0.15]))
def test_outputs_deviations_equal_a_textbook_filter_s(seed, lost):
    model, Y, U = random_case(seed, lost=lost)
    outcome = with_output_std(FilterBank(design(Model(**model)), gaps=replan), Y, U)
    exact, C = textbook(model, Y, U), by_step(model["C"], 2, 12)
    assert_close(outcome.output_std_pred, output_std(C, exact.P_pred))
    assert_close(outcome.output_std_filt, output_std(C, exact.P))


def test_an_output_is_known_while_the_states_under_it_are_diffuse():
    observed = [[True, False, False], [True, True, True]]
    model = Model(A=np.diag([1, -1]), C=[[1, 1], [2, 2], [1, 0]], Q=1, R=4, observed=observed)
    outcome = with_output_std(FilterBank(design(model)), [[1, 2, 3]])
    assert np.isinf(outcome.trace.std).all()
    assert_close(outcome.output_std_pred, [[np.inf] * 3])
    assert_close(outcome.output_std_filt, [[2, 4, np.inf]])


def test_deviations_follow_the_table_and_are_nan_beyond_it():
    bank = FilterBank(design(Model(**CV, Q=QC, R=1), dropouts=2))
    outcome = with_output_std(bank, [1] * 40 + [np.nan] * 3 + [1] * 2)
    assert_close(outcome.output_std_filt[1:, 0], outcome.trace.std[1:, 0])
    assert_close(outcome.output_std_pred[40:42], outcome.output_std_filt[40:42])
    assert np.isnan(outcome.output_std_pred[42:]).all()
    assert outcome.gap.row == 42
    assert bank.feed([0, 1, 1], [1, 1, np.nan]).gap is None  # the table covers that


def test_every_call_tells_of_its_first_gap_and_a_skipped_row_starts_no_key():
    bank = FilterBank(design(Model(**CV, Q=QC, R=1)))
    for _ in range(2):
        outcome = bank.feed(list("abaa"), [1, np.inf, np.nan, np.nan], skip_refused=True)
        assert (outcome.gap.row, bank.keys) == (2, ["a"])
        assert outcome.trace.status[1] == Status.REJECTED


def test_a_selection_changes_nothing_until_it_is_merged():
    schedule = design(Model(**CV, Q=QC, R=1))
    bank, plain = FilterBank(schedule, gaps=replan), FilterBank(schedule, gaps=replan)
    for each in (bank, plain):
        each.run(list("abcc"), [1, 2, 3, np.nan])
        each.forget(["a"])
    assert bank.slots(["c", "z"]).tolist() == [1, -1]
    part = bank.select(["z", "c"])
    X = part.run([1, 0, 1], [4, 5, 6])
    assert bank.checkpoint() == plain.checkpoint()
    bank.merge(["z", "c"], part)
    assert np.array_equal(X, plain.run(list("czc"), [4, 5, 6]))
    assert bank.checkpoint() == plain.checkpoint()

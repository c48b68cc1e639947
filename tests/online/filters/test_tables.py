"""Tables whose columns, rows or dates are not in the order that the filter needs."""

import warnings

import numpy as np
import pytest

from kalman_offline import Model, design
from kalman_online import Filter, GapWarning, KalmanWarning, filter_frame

pd = pytest.importorskip("pandas")
DAYS = pd.date_range("2024-03-25", periods=10, tz="Europe/Berlin")


@pytest.fixture(scope="module")
def level():
    return design(Model(A=1, C=1, Q=1, R=1, states=["level"], outputs=["y"]))


def test_a_pyarrow_table_is_read_by_name():
    pa = pytest.importorskip("pyarrow")
    schedule = design(Model(A=np.eye(2), C=np.eye(2), Q=1, R=1, outputs=["east", "north"]))
    table = pa.table({"North": [2.0, 2.0], "east": [1, 1]})
    for data in (table, table.to_batches()[0]):
        np.testing.assert_allclose(Filter(schedule).run(data), [[1, 2], [1, 2]])


def test_an_unordered_categorical_sorts_by_value(level):
    dd = pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame({"t": [3, 4, 1, 2], "y": [30.0, 40, 10, 20]})
    expected = filter_frame(level, frame, order="t")["level"]
    lazy = dd.from_pandas(frame, npartitions=2).astype({"t": "category"})
    result = filter_frame(level, lazy, order="t").compute(scheduler="synchronous")
    assert result["level"].tolist() == expected.tolist()

    frame["t"] = pd.Categorical(frame["t"], categories=[3, 4, 1, 2], ordered=True)
    assert filter_frame(level, frame, order="t")["level"][0] == 30


@pytest.mark.parametrize(
    ("dates", "row", "message"),
    [
        (DAYS[::-1], 1, "before that of the row"),
        (DAYS.delete(4), 4, "left out"),
        (pd.period_range("2024-01", periods=6, freq="M").delete(2), 2, "left out"),
    ],
)
def test_dates_that_are_not_one_a_step_are_warned_of(level, dates, row, message):
    with pytest.warns(KalmanWarning, match=f"{message}.*estimate") as caught:
        filter_frame(level, pd.DataFrame({"y": 1.0}, dates))
    assert [(w.message.row, w.filename) for w in caught] == [(row, __file__)]


def test_so_are_those_of_the_order_column_key_by_key(level):
    frame = pd.DataFrame({"id": [0, 1] * 10, "t": DAYS.repeat(2), "y": 1.0})
    with pytest.warns(KalmanWarning, match="row 9: dates are left out"):
        filter_frame(level, frame.drop(7), by="id", order="t")


def test_regular_dates_are_not(level):
    months = pd.DatetimeIndex(list(pd.date_range("2024-01-01", periods=14, freq="MS")))
    keyed = pd.DataFrame({"id": [0] * 10 + [1] * 10, "y": 1.0}, DAYS.append(DAYS))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for dates in (pd.DatetimeIndex(list(DAYS)), months, pd.bdate_range("2024", periods=9)):
            filter_frame(level, pd.DataFrame({"y": 1.0}, dates))
        filter_frame(level, keyed, by="id")
        filter_frame(level, pd.DataFrame({"t": DAYS[::-1], "y": 1.0}), order="t")


def test_a_gap_is_named_by_the_frame_s_own_label(level):
    frame = pd.DataFrame({"t": [3, 2, 1], "y": [np.nan, 1, 1]}, list("abc"))
    with pytest.warns(GapWarning, match="row a: .*is missing") as caught:
        filter_frame(level, frame, order="t")
    assert caught[0].message.row == 0

"""From a whole table to its estimates."""

from __future__ import annotations

from typing import Any

from kalman_offline._series.options import MAX_GAP, Duration
from kalman_offline._series.source import Source, read_source
from kalman_offline._series.tables.finding import Labels
from kalman_offline._series.tables.kinds import as_table, is_dask
from kalman_offline._series.tables.request import Angles, read_request
from kalman_offline._series.tables.session import Session, time_of
from kalman_online import KalmanError
from kalman_online._core.record import is_count


def estimate(
    source: Source,
    data: Any,
    *,
    time: Labels | None = None,
    by: Labels | None = None,
    columns: Labels | None = None,
    smooth: bool = False,
    forecast: int = 0,
    gate: float | None = None,
    max_rejections: int = 5,
    gaps: str = "exact",
    time_unit: str | None = None,
    time_step: Duration | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
    max_gap: int = MAX_GAP,
    sort: bool = False,
    angle: Angles | None = None,
    missing: object = None,
    bad_rows: str = "stop",
    details: bool = True,
    predictions: bool = True,
) -> Any:
    """Filter or smooth a table, as `kalman run` does a file.

    Args:
        source: A Model, a Schedule, or the path of either.
        data: A pandas frame or series, a polars frame, a pyarrow table or record batch, a Dask
            frame, a dict of arrays, or an array. With `time`, its rows may come in any order.
        time: The column of times: numbers, dates or durations. A list names several, such as
            a date and a time of day, or a year, a month and a day. By default it is a pandas
            DatetimeIndex or PeriodIndex; without one, each row is one step.
        by: The column, or columns, whose values tell the series apart.
        columns: The columns of the outputs, and then perhaps of the inputs. By default they have
            the model's names, or are the only numeric ones.
        smooth: Estimate each row from all the rows of its series, later ones too.
        forecast: Add so many predicted rows for each series. Inputs keep their last value.
        gate: Reject a row whose √nis exceeds this.
        max_rejections: Accept outliers after so many rejections in a row.
        gaps: After a missing sample, compute "exact" gains, keep the "stored", or "raise".
        time_unit: That of numeric times, such as "ms" or "d". The default is seconds.
        time_step: Round intervals to this step: a number, a timedelta, or text such as "1month".
            The default is the model's `dt`, or the shortest common interval. Without it, a
            continuous model takes each interval exactly.
        date_order: "ymd", "dmy" or "mdy", for dates such as 03/04/2024.
        time_format: The spelling of any other times, as for `strptime`, such as "%H%M%S.%f".
        max_gap: Refuse a time that skips more steps than this.
        sort: Return the rows in the order of their times.
        angle: The measured column, or columns, of angles in degrees, which are unwrapped. For
            another period, give "heading:2pi" or {"hour": 24}.
        missing: A value, or several, that marks a missing sample as NaN does, such as -999.
            {"speed": 99} holds for one column.
        bad_rows: At a row that cannot be used, "stop" with an error, or "skip" it with a warning.
            The result then lacks that row.
        details: Add `<state>_std`, `nis` and `status`.
        predictions: Add `<output>_fit`, which is C x + D u + d, and `<output>_pred`, the output
            as predicted from earlier rows. Each has its `_std`; that of `_pred` includes R.

    Returns:
        The same kind of table (a frame for a series, a dict for an array, and a lazy frame for
        Dask): its rows in the order given and then the forecast rows, with a column for each
        state after its own. `_est` is added to a name that the data already has.

    Raises:
        DataError: A column is missing, a cell or a time cannot be used, or the table is of an
            unknown kind. Its `row` is the position of the row at fault, if there is one.
        KalmanError: An option is not valid.

    Example:
        >>> from kalman_offline import Model, estimate
        >>> walk = Model(A=1, C=1, Q=1, R=1, states=["level"], outputs=["y"])
        >>> result = estimate(walk, {"day": [1, 2, 4], "y": [3, 6, 5]}, time="day", forecast=1)
        >>> result["day"].tolist(), result["level"].round(2).tolist()
        ([1, 2, 4, 5], [3.0, 5.0, 5.0, 5.0])
    """
    wanted, options = read_request(
        time,
        by,
        columns,
        missing,
        time_step,
        gate=gate,
        max_rejections=max_rejections,
        gaps=gaps,
        time_unit=time_unit,
        date_order=date_order,
        time_format=time_format,
        max_gap=max_gap,
        sort=bool(sort),
        angle=angle,
        bad_rows=bad_rows,
        details=bool(details),
        predictions=bool(predictions),
    )
    if not is_count(forecast):
        raise KalmanError(f"forecast is {forecast!r}. Give a whole number of steps, 0 or more.")
    if smooth and gaps == "stored":
        raise KalmanError('Smoothing is exact through gaps. Leave out gaps="stored".')
    model = read_source(source)
    if is_dask(data):
        if sort:
            raise KalmanError("A Dask frame keeps its order. Leave out sort, and sort the result.")
        from kalman_offline._series.tables.distributed import Job, estimate_partitions

        return estimate_partitions(Job(model, wanted, options, smooth, int(forecast)), data)
    table = as_table(data)
    session = Session(model, wanted, options, time_of(table, wanted))
    return session.finish(table, smooth, int(forecast))[0]

"""Estimates for a table that arrives a batch at a time."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from kalman_offline._series.batch import Key
from kalman_offline._series.keys import plain
from kalman_offline._series.options import MAX_GAP, Duration
from kalman_offline._series.source import Source, read_source
from kalman_offline._series.tables.finding import Labels, listed
from kalman_offline._series.tables.kinds import as_table
from kalman_offline._series.tables.reading import key_values
from kalman_offline._series.tables.request import Angles, read_request, with_time
from kalman_offline._series.tables.session import Session, time_of
from kalman_online import DataError, KalmanError, ScheduleError
from kalman_online._core.record import is_count

FORMAT = "kalman-estimator"
VERSION = 1

_COUNTS = ("rows", "missing", "absent", "rejected", "bad", "covered")


class Estimator:
    """`estimate`, a batch at a time. A batch that raises leaves it as it was.

    It remembers each series, so the numbers do not depend on how the rows are cut into batches.
    If the model has no `dt`, give `time_step`, or the first batch decides it. Use an Estimator
    from one thread at a time.

    Args:
        source: A Model, a Schedule, or the path of either.
        time: The column, or columns, of times.
        by: The column, or columns, whose values tell the series apart.
        live: After `restore`, leave out the rows whose times the checkpoint already covers, so
            that a log can be replayed.
        forget_after: Drop a series after so long without a row, by the data's time. A row that is
            older than that, relative to the newest, is a bad row.

    The other arguments are as in `estimate`.

    Raises:
        KalmanError: An option is not valid.

    Example:
        >>> from kalman_offline import Estimator, Model
        >>> walk = Model(A=1, C=1, Q=1, R=1, states=["level"], outputs=["y"])
        >>> live = Estimator(walk, by="site")
        >>> live.feed({"site": ["a", "b"], "y": [3, 10]})["level"].round(2).tolist()
        [3.0, 10.0]
        >>> live.feed({"site": ["a"], "y": [6]})["level"].round(2).tolist()
        [5.0]
    """

    def __init__(
        self,
        source: Source,
        time: Labels | None = None,
        by: Labels | None = None,
        *,
        columns: Labels | None = None,
        gate: float | None = None,
        max_rejections: int = 5,
        gaps: str = "exact",
        time_unit: str | None = None,
        time_step: Duration | None = None,
        date_order: str | None = None,
        time_format: str | None = None,
        max_gap: int = MAX_GAP,
        angle: Angles | None = None,
        missing: object = None,
        bad_rows: str = "stop",
        live: bool = False,
        forget_after: Duration | None = None,
        details: bool = True,
        predictions: bool = True,
    ) -> None:
        self._wanted, self._options = read_request(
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
            angle=angle,
            bad_rows=bad_rows,
            live=bool(live),
            forget_after=forget_after,
            details=bool(details),
            predictions=bool(predictions),
        )
        self._source = read_source(source)
        # Without `time`, only the first batch shows whether an index of dates is the time.
        self._session: Session | None = None
        if self._wanted.time is None:
            with_time(self._options, "index").check()
        else:
            self._session = self._new_session(self._wanted.time)

    def feed(self, data: Any) -> Any:
        """Filter the next rows.

        Args:
            data: Any table that `estimate` takes, but for a Dask frame. Its rows may come in any
                order, but none may be earlier than the rows that its series has had.

        Returns:
            The same kind of table, with the columns that `estimate` adds.

        Raises:
            DataError: A column is missing, or a row cannot be used. No row has then been taken.
        """
        table = as_table(data)
        session = self._session or self._new_session(time_of(table, self._wanted))
        answer = session.feed(table)
        if len(table):
            self._session = session
        return answer

    def forecast(self, k: int) -> Any:
        """Predict the next k steps of every series, with the inputs held. Nothing moves.

        Args:
            k: The number of steps.

        Returns:
            Only the forecast rows, in a table like the latest batch; a dict if there has been none.

        Raises:
            DataError: The length of a step is not yet known.
        """
        if not is_count(k):
            raise KalmanError(f"k is {k!r}. Give a whole number of steps to forecast.")
        return self._current().forecast(int(k))

    def forget(self, keys: Iterable[Hashable]) -> None:
        """Drop some series. One that comes back starts from the prior.

        Args:
            keys: A value of the `by` column for each, or a tuple if there are several such
                columns. Keys that the Estimator does not hold are passed over.

        Raises:
            DataError: A key does not have one value for each `by` column.

        Example:
            >>> live = Estimator(Model(A=1, C=1, Q=1, R=1), by="site")
            >>> _ = live.feed({"site": ["a", "b"], "y1": [3, 10]})
            >>> live.forget(["a"])
            >>> live.keys
            ['b']
        """
        wanted = [_as_key(key, self._wanted.by) for key in listed(keys)]
        self._current().stream.forget(wanted)

    @property
    def keys(self) -> list[Hashable]:
        """The keys of the series that it holds, in the order in which those started."""
        keys = self._current().stream.keys
        return [key[0] if len(key) == 1 else key for key in keys]

    @property
    def counts(self) -> dict[str, int]:
        """So far: the `rows` answered, the `missing` samples, the `absent` steps, and the rows that
        were `rejected` by the gate, skipped as `bad`, or `covered` by a restored checkpoint."""
        tally = self._current().stream.tally
        return {name: tally[name] for name in _COUNTS}

    def checkpoint(self) -> dict[str, Any]:
        """Save the state of every series.

        Returns:
            Plain JSON data, for `restore`.

        Raises:
            DataError: A key is neither a number nor text.
        """
        session = self._current()
        header = {"format": FORMAT, "version": VERSION, "options": _settings(session)}
        return header | session.stream.checkpoint()

    def restore(self, state: Mapping[str, Any], *, carry_over: bool = False) -> None:
        """Continue, bit for bit, from a checkpoint that was made with the same model and options.

        Args:
            state: What `checkpoint` returned.
            carry_over: Keep the estimates of one from a retuned model with the same states.

        Raises:
            ScheduleError: It was not, or the checkpoint is damaged. Nothing has then changed.
        """
        _check_header(state)
        try:
            saved = state["options"]
            time = saved["index"] if self._wanted.time is None else self._wanted.time
            session = self._new_session(time)
            _check_settings(saved, _settings(session))
            session.stream.restore(state, carry_over)
        except KalmanError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise ScheduleError(
                f"The checkpoint is damaged ({error!r}). Use another, or start afresh."
            ) from None
        if self._session is not None:
            session.follow(self._session)
        if len(session.stream) or self._wanted.time is not None:
            self._session = session
        else:
            self._session = None

    def __repr__(self) -> str:
        series = 0 if self._session is None else len(self._session.stream)
        time = self._wanted.time if self._session is None else self._session.time
        names = f"states={list(self._source.states)}, outputs={list(self._source.outputs)}"
        if len(names) > 100:
            names = f"states={len(self._source.states)}, outputs={len(self._source.outputs)}"
        return f"Estimator({names}, time={time!r}, by={list(self._wanted.by)}, series={series})"

    def _new_session(self, time: Hashable | None) -> Session:
        return Session(self._source, self._wanted, self._options, time)

    def _current(self) -> Session:
        """Before the first rows, one that has no series."""
        return self._session or self._new_session("index")


def _as_key(key: object, by: tuple[Hashable, ...]) -> Key:
    values = listed(key)
    if len(values) != len(by):
        raise DataError(f"{key!r} is no key. Give one value for each of the columns by={list(by)}.")
    return tuple(map(_key_value, values))


def _key_value(value: Any) -> Any:
    """As a table's cell would give it."""
    if isinstance(value, datetime.datetime):
        utc = value.astimezone(datetime.UTC) if value.tzinfo else value
        value = np.datetime64(utc.replace(tzinfo=None))
    if isinstance(value, np.generic):
        value = key_values(np.array([value]))[0]
    return plain(value)


def _settings(session: Session) -> dict[str, Any]:
    """The options that give the saved keys and times their meaning."""
    options = session.stream.options
    is_named = session.wanted.time is not None
    return {
        "by": list(options.by),
        "time": options.time if is_named else None,
        "index": None if is_named else options.time,
        "time_unit": options.time_unit,
        "time_step": options.time_step,
        "exact intervals": session.stream.clock.is_exact,
    }


def _check_header(state: object) -> None:
    if not isinstance(state, Mapping) or state.get("format") != FORMAT:
        raise ScheduleError("This is no checkpoint of an Estimator. Pass what checkpoint() gave.")
    if state.get("version") != VERSION:
        raise ScheduleError(
            f"The checkpoint has version {state.get('version')!r}, and this release reads "
            f"{VERSION}. Upgrade kalman-gains."
        )


def _check_settings(saved: Mapping[str, Any], current: dict[str, Any]) -> None:
    for name, now in current.items():
        corrects_detected_step = name == "time_step" and saved[name] is None
        if saved[name] != now and not corrects_detected_step:
            raise ScheduleError(
                f"The checkpoint was made with {name}={saved[name]!r}, but this Estimator has "
                f"{now!r}. Give the same options as before, or start afresh."
            )

"""Estimates for a table that arrives a batch at a time."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from kalman_offline._series.options import MAX_GAP, Duration
from kalman_offline._series.source import Source, read_source
from kalman_offline._series.tables.kinds import as_table
from kalman_offline._series.tables.reading import Labels
from kalman_offline._series.tables.request import read_request, with_time
from kalman_offline._series.tables.session import Session, time_of
from kalman_online import KalmanError, ScheduleError
from kalman_online._core.record import is_count

FORMAT = "kalman-estimator"
VERSION = 1


class Estimator:
    """`estimate`, a batch at a time. A batch that raises leaves it as it was.

    It remembers each series, so the numbers do not depend on how the rows are cut into batches.
    If the model has no `dt`, give `time_step`, or the first batch decides it. Use an Estimator
    from one thread at a time.

    Args:
        source: A Model, a Schedule, or the path of either.
        time, by, columns, and the rest: As in `estimate`.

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
        time: Hashable | None = None,
        by: Labels | None = None,
        *,
        columns: Labels | None = None,
        gate: float | None = None,
        max_rejections: int = 5,
        gaps: str = "exact",
        time_unit: str | None = None,
        time_step: Duration | None = None,
        date_order: str | None = None,
        max_gap: int = MAX_GAP,
        missing: object = None,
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
            max_gap=max_gap,
            details=bool(details),
            predictions=bool(predictions),
        )
        self._source = read_source(source)
        # Without `time`, only the first batch shows whether an index of dates is the time.
        self._session: Session | None = None
        if time is None:
            with_time(self._options, "index").check()
        else:
            self._session = self._new_session(time)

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

        Returns:
            Only the forecast rows, in a table like the latest batch; a dict if there has been none.

        Raises:
            DataError: The length of a step is not yet known.
        """
        if not is_count(k):
            raise KalmanError(f"k is {k!r}. Give a whole number of steps to forecast.")
        return self._current().forecast(int(k))

    def checkpoint(self) -> dict[str, Any]:
        """Return the state of every series as plain JSON data, for `restore`."""
        session = self._current()
        header = {"format": FORMAT, "version": VERSION, "options": _settings(session)}
        return header | session.stream.checkpoint()

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue, bit for bit, from a checkpoint that was made with the same model and options.

        Raises:
            ScheduleError: It was not, or the checkpoint is damaged. Nothing has then changed.
        """
        _check_header(state)
        try:
            saved = state["options"]
            time = saved["index"] if self._wanted.time is None else self._wanted.time
            session = self._new_session(time)
            _check_settings(saved, _settings(session))
            session.stream.restore(dict(state))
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
        return f"Estimator({self._source!r}, time={time!r}, by={self._wanted.by}, series={series})"

    def _new_session(self, time: Hashable | None) -> Session:
        return Session(self._source, self._wanted, self._options, time)

    def _current(self) -> Session:
        """Before the first rows, one that has no series."""
        return self._session or self._new_session("index")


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

"""Decide which rows a service takes, when it must outlast bad rows, replays and idle series.

Whether a row is taken depends on those taken before it, so this goes row by row. The result is then
the same however the rows are cut into batches.

The *watermark* is the newest time less `forget_after`. A series whose last row is earlier has been
forgotten, and a row that is earlier has come too late.
"""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from kalman_offline._series.batch import TimedBatch
from kalman_offline._series.keys import Groups, number_values
from kalman_offline._series.options import Options
from kalman_offline._series.steps import rows_before
from kalman_offline._series.times.clock import Clock
from kalman_online import KalmanError
from kalman_online._core.record import Array


@dataclass(frozen=True)
class Watermarks:
    """Both are in the unit of the times."""

    now: float = -np.inf
    restored: float = -np.inf  # in a replay, the rows of forgotten series lie before this


@dataclass(frozen=True)
class Admission:
    """The rows that are taken. A key that is forgotten and comes back starts another series."""

    batch: TimedBatch  # whose series are numbered from 0 and each have a row; a key may repeat
    earlier: Array  # each series' record, which is blank for one that starts afresh
    watermark: float
    bad: dict[int, KalmanError] = field(default_factory=dict)  # by position
    covered: int = 0  # rows that the restored state already holds
    to_skip: Array | None = None  # the records' new field, for each of the whole batch's keys


def admit(
    batch: TimedBatch,
    earlier: Array,
    watermarks: Watermarks,
    clock: Clock,
    options: Options,
    skip: bool,
) -> Admission:
    """`earlier` has a record for each of the batch's keys. Without `skip`, a bad row raises."""
    if batch.time is not None:
        is_replay = watermarks.restored > -np.inf or earlier["is_replayed"].any()
        if options.forget_after or is_replay or (skip and _has_bad_interval(batch, earlier, clock)):
            return _Judge(batch, earlier, watermarks, clock, options).admit(skip)
    return Admission(*with_rows_only(batch, earlier), watermarks.now)


def with_rows_only(batch: TimedBatch, earlier: Array) -> tuple[TimedBatch, Array]:
    """The batch and the records without the keys that have lost all their rows."""
    if not batch.has_lost_rows:
        return batch, earlier
    numbers, series = number_values(batch.series.tolist())
    keys = [batch.keys[number] for number in numbers]
    return dataclasses.replace(batch, keys=keys, series=series), earlier[numbers]


def _has_bad_interval(batch: TimedBatch, earlier: Array, clock: Clock) -> bool:
    batch, earlier = with_rows_only(batch, earlier)
    before, is_first = rows_before(batch, earlier, Groups(batch.series))
    return bool(clock.is_refused(clock.seconds_between(batch.times, before), is_first).any())


@dataclass(slots=True)
class _Track:
    """Where one key stands."""

    time: list[float]
    has_started: bool
    is_replayed: bool  # it was restored, and has taken no row since
    to_skip: int  # rows at its time that the replay has yet to show
    series: int = -1  # its number among those that take rows


class _Judge:
    """Takes or refuses the rows of one batch, in their order."""

    def __init__(
        self,
        batch: TimedBatch,
        earlier: Array,
        watermarks: Watermarks,
        clock: Clock,
        options: Options,
    ) -> None:
        self._batch = batch
        self._earlier = earlier
        self._clock = clock
        self._options = options
        self._unit = clock.unit.as_integer_ratio()  # which rounds as the clock does
        self._shortest, self._longest = clock.limits()
        self._patience = (options.forget_after or np.inf) / float(clock.unit)
        self._watermark = watermarks.now
        self._restored_watermark = watermarks.restored
        fields = (earlier["time"], earlier["steps"] > 0, earlier["is_replayed"], earlier["to_skip"])
        self._tracks = list(map(_Track, *(values.tolist() for values in fields)))
        self._keys: list[int] = []  # of each series that takes rows
        self._starts_afresh: list[bool] = []

    def admit(self, skip: bool) -> Admission:
        batch = self._batch
        series = np.full(len(batch), -1)
        bad = {}
        covered = 0
        rows = zip(batch.series.tolist(), batch.times[:, :2].tolist(), strict=True)
        for row, (key, time) in enumerate(rows):
            track = self._tracks[key]
            change = (time[0] - track.time[0]) + (time[1] - track.time[1])
            if self._is_covered(track, time, change):
                covered += 1
                continue
            watermark = max(self._watermark, time[0] + time[1] - self._patience)
            is_afresh = not track.has_started or self._is_forgotten(track, watermark)
            fault = self._fault(time, change, is_afresh)
            if not fault:
                series[row] = self._take(key, time, is_afresh)
                self._watermark = watermark
            elif skip:
                bad[batch.origin.position(row)] = batch.time_error(row, fault)
            else:
                raise batch.time_error(row, fault)
        return self._admission(series, bad, covered)

    def _is_covered(self, track: _Track, time: list[float], change: float) -> bool:
        """Whether the restored state already holds the row. It then counts the row as shown."""
        if not track.has_started:
            return time[0] + time[1] < self._restored_watermark
        if not track.is_replayed or change > 0:
            return False
        if change == 0 and track.to_skip:
            track.to_skip -= 1
            return True
        return change < 0

    def _is_forgotten(self, track: _Track, watermark: float) -> bool:
        return self._patience < np.inf and track.time[0] + track.time[1] < watermark

    def _fault(self, time: list[float], change: float, is_afresh: bool) -> str:
        """What keeps a row from being taken, if anything."""
        seconds = change * self._unit[0] / self._unit[1]
        if not is_afresh and not self._shortest <= seconds < self._longest:
            return self._clock.fault_of(seconds)
        if self._patience == np.inf or self._watermark == -np.inf:
            return ""
        past_watermark = (time[0] + time[1] - self._watermark) * self._unit[0] / self._unit[1]
        patience = self._options.forget_after or 0.0
        if past_watermark < 0:
            return self._clock.wording.too_late(patience - past_watermark)
        if past_watermark >= self._longest + 2 * patience:
            return self._clock.wording.too_early(past_watermark - patience)
        return ""

    def _take(self, key: int, time: list[float], is_afresh: bool) -> int:
        """Move the key on to this time, and return the number of its series."""
        track = self._tracks[key]
        if is_afresh or track.series < 0:
            track.series = len(self._keys)
            self._keys.append(key)
            self._starts_afresh.append(is_afresh)
        track.time = time
        track.has_started = True
        track.is_replayed = False
        return track.series

    def _admission(self, series: Array, bad: dict[int, KalmanError], covered: int) -> Admission:
        taken = np.flatnonzero(series >= 0)
        keys = [self._batch.keys[key] for key in self._keys]
        batch = dataclasses.replace(self._batch.take(taken), keys=keys, series=series[taken])
        earlier = self._earlier[self._keys]
        earlier[self._starts_afresh] = np.zeros((), earlier.dtype)
        to_skip = np.array([track.to_skip for track in self._tracks]) if covered else None
        return Admission(batch, earlier, self._watermark, bad, covered, to_skip)

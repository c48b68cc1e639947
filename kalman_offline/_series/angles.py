"""Unwrap angles, so that a heading which passes north goes on from 359 to 361, and not to 1."""

from collections.abc import Sequence

import numpy as np

from kalman_offline._series.batch import TimedBatch
from kalman_offline._series.keys import Groups
from kalman_offline._series.options import Options
from kalman_online import DataError
from kalman_online._core.record import Array


def angle_fields(options: Options) -> list[tuple[str, type, tuple[int]]]:
    """What a series remembers of each angle: its last sample, if any, and the turns added to it."""
    shape = (len(options.angle),)
    return [("angle", float, shape), ("has_angle", bool, shape), ("turns", np.int64, shape)]


def angle_outputs(columns: Sequence[object], outputs: Sequence[object]) -> tuple[int, ...]:
    """Which output each of the angles' columns holds."""
    for column in columns:
        if column not in outputs:
            raise DataError(
                f"The angle {column!r} is not a measured column. "
                f"Name one of {', '.join(map(repr, outputs))}."
            )
        if columns.count(column) > 1:
            raise DataError(f"The angle {column!r} is named twice. Give it one period.")
    return tuple(map(outputs.index, columns))


def unwrapped(
    batch: TimedBatch, latest: Array, options: Options, is_rejected: Array | None = None
) -> tuple[Array, Array]:
    """Add whole turns to each sample, to bring it within half a turn of the series' one before.

    A rejected sample is passed over as one before. Returns Y and the series' new records. The turns
    are counted in whole numbers, so that no rounding depends on where a batch starts.
    """
    if not batch.angles:
        return batch.Y, latest
    groups = Groups(batch.series)
    Y = batch.Y.copy()
    after = latest.copy()
    for number, output in enumerate(batch.angles):
        period = options.angle[number].period
        samples = batch.Y[:, output].real
        is_used = ~np.isnan(samples)
        if is_rejected is not None:
            is_used &= ~is_rejected
        earlier = np.where(latest["has_angle"][:, number], latest["angle"][:, number], np.nan)
        reference = groups.latest(samples, is_used, earlier)
        wraps = _whole_turns(groups.previous(reference, earlier) - samples, period)
        turns = latest["turns"][batch.series, number] + groups.running_sum(wraps * is_used)
        Y[:, output] += period * (turns + wraps * ~is_used)
        after["angle"][:, number] = np.nan_to_num(reference[groups.last])
        after["has_angle"][:, number] = ~np.isnan(reference[groups.last])
        after["turns"][:, number] = turns[groups.last]
    return Y, after


def _whole_turns(change: Array, period: float) -> Array:
    """Zero where there is no change to go by, or a wild one that is for the filter to judge."""
    turns = np.rint(change / period)
    return np.where(abs(turns) < 2**31, turns, 0).astype(np.int64)

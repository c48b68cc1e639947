"""A filtered stream, checked and made ready to draw."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kalman_offline._model.shorthand import count
from kalman_offline.plot._canvas import LARGEST
from kalman_online import DataError, Status
from kalman_online._core.arrays import measurements, shaped
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace


@dataclass(frozen=True)
class Rows:
    """Arrays of one length. NaN stands for whatever was not given."""

    steps: Array
    time: Array  # numbers or dates
    Y: Array
    x: Array
    std: Array
    u: Array
    fit: Array
    fit_std: Array
    pred: Array
    pred_std: Array
    rejected: Array
    recorded: int  # the rows before the forecast


def read_rows(
    model: StateSpace,
    first_step: int,
    *,
    Y: ArrayLike,
    x: ArrayLike,
    time: ArrayLike | None = None,
    **optional: ArrayLike | None,
) -> Rows:
    """`optional` may hold `status`, and the other fields of Rows."""
    dtype = model.A.dtype
    x = shaped("x", x, dtype, (None,), model.states, "states")
    if not len(x):
        raise DataError("There are no rows to draw. Give at least one.")
    Y = measurements(model, Y, (None,))
    given = optional | {"Y": Y}

    def padded(name: str, noun: str, dtype: DTypeLike) -> Array:
        names = getattr(model, noun, (name,))
        if given.get(name) is None:
            return np.broadcast_to(np.array(np.nan, dtype), (len(steps), len(names)))
        table = shaped(name, given[name], np.dtype(dtype), (None,), names, noun)
        if len(table) > len(steps):
            raise DataError(
                f"{name} has {count(len(table), 'row')}, but x has only {len(steps):,}. "
                "Give the estimates of every row."
            )
        return np.pad(table, [(0, len(steps) - len(table)), (0, 0)], constant_values=np.nan)

    steps = first_step + np.arange(len(x))
    flags = np.nan_to_num(padded("status", "flags", float)[:, 0]).astype(int)
    return Rows(
        steps=steps,
        time=steps if time is None else _read_time(time, len(x)),
        Y=padded("Y", "outputs", dtype),
        x=x,
        std=padded("std", "states", float),
        u=padded("u", "inputs", dtype),
        fit=padded("fit", "outputs", dtype),
        fit_std=padded("fit_std", "outputs", float),
        pred=padded("pred", "outputs", dtype),
        pred_std=padded("pred_std", "outputs", float),
        rejected=flags & int(Status.REJECTED) != 0,
        recorded=len(Y),
    )


def require_drawable(name: str, values: Array) -> None:
    """Refuse a finite value that is too large for an axis. `values` has one entry for each row."""
    rows = np.flatnonzero(np.isfinite(values) & (abs(values) > LARGEST))
    if rows.size:
        row = int(rows[0])
        fault = (
            f"{name} reaches {values[row]:.3g}, but a picture's axes end at {LARGEST:g}. "
            "Use larger units, or mark that sample as missing."
        )
        raise DataError(f"Row {row}: {fault}", row=row, fault=fault)


def _read_time(time: ArrayLike, rows: int) -> Array:
    when = _numbers_or_dates(np.asarray(time))
    if when is None or when.shape != (rows,) or not np.isfinite(when).all():
        raise DataError(
            f"time must hold one number or date for each of the {rows:,} rows of x. "
            "Give that, or leave it out to count steps."
        )
    require_drawable("The time", when.astype(float))
    return when


def _numbers_or_dates(given: Array) -> Array | None:
    dtypes = ["datetime64[us]"] if given.dtype.kind == "M" else ["float64", "datetime64[us]"]
    for dtype in dtypes:
        try:
            return given.astype(dtype)
        except (TypeError, ValueError):
            continue
    return None

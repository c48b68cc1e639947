"""A whole series on the grid of its model's steps, where an absent row is a missing sample."""

import warnings
from collections.abc import Callable

import numpy as np

from kalman_offline._io.tables.choice import Choice
from kalman_offline._io.tables.samples import Samples, no_rows
from kalman_offline._io.tables.table import Table
from kalman_offline._model.continuous import discretise
from kalman_offline._model.model import Model, arguments
from kalman_offline._model.shorthand import count
from kalman_offline._series.clock import Clock, warn_of_jitter
from kalman_offline._series.options import TimeOptions
from kalman_offline._series.series import Rows, Series, joined
from kalman_online import DataError, Schedule
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_ABSENT_BYTES = 2**28  # for steps that the file does not even hold


class Grid:
    """Every step of one series, from its first row to its last."""

    def __init__(self, rows: Rows, step_bytes: int) -> None:
        self.places = rows.step - rows.step[0]
        self.absent = int(self.places[-1]) + 1 - len(self.places)
        if self.absent * (step_bytes + 64) > _ABSENT_BYTES:
            raise DataError(
                f"The times leave {self.absent:,} steps absent, too many to hold at once. "
                "Split the file at its long gaps, or check --time-unit and --time-step."
            )
        self.u = self.held(rows.u) if rows.u.shape[1] else None

    def spread(self, values: Array, filler: float = np.nan) -> Array:
        result = np.full((self.places[-1] + 1, *values.shape[1:]), filler, values.dtype)
        result[self.places] = values
        return result

    def held(self, values: Array) -> Array:
        return values.repeat(np.diff(self.places, append=self.places[-1] + 1), axis=0)


def at_step(model: Schedule | Model, step: float | None) -> Schedule | Model:
    """Sample a continuous model at the grid's step, so that its rates stay per second."""
    if not model.continuous or step is None or step == model.dt:
        return model
    warnings.warn(
        f"The model is sampled every {step:.9g} s, in place of its dt of {model.dt:.9g} s. "
        "Its rates are taken to be per second.",
        stacklevel=1,
    )
    A, B, b, Q = (stack[0] for stack in discretise(model.continuous, step))
    return Model(**arguments(model, A=A, B=B, b=b, Q=Q, dt=step, continuous=model.continuous))


def read_on_grid(
    table: Table,
    choice: Choice,
    time: int,
    model: StateSpace,
    options: TimeOptions,
    say: Callable[[str], None],
) -> Samples:
    """Read a table that holds one series, with a row for each step."""
    finer = " This model is continuous, so --time-step may be shorter." * bool(model.continuous)
    clock = Clock(model.dt, options, say, several="fit or check one series at a time", finer=finer)
    series = Series(model, table, choice, (), time, clock)
    parts = [(series.read(chunk), chunk.lines) for chunk in series.chunks()]
    if not parts:
        raise no_rows(table)
    rows, lines = joined([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
    grid = Grid(rows, rows.Y[0].nbytes + rows.u[0].nbytes)
    warn_of_jitter(int(rows.irregular.sum()), "or give a continuous model a shorter --time-step")
    held = " Steps without a row keep the last inputs." * bool(model.inputs and grid.absent)
    say(f"{count(len(lines), 'row')}, {count(grid.absent, 'absent step')}.{held}")
    names = [table.names[column] for column in choice.outputs]
    return Samples(grid.spread(rows.Y), grid.u, names, grid.held(lines), table)

"""Decide what each panel of a picture of estimates holds. Nothing here draws."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from kalman_offline._model.shorthand import count
from kalman_offline.plot._canvas import shown
from kalman_online import DataError, Status
from kalman_online._core.arrays import measurements, shaped
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, at_rows, time_stack


@dataclass(frozen=True)
class Rows:
    """A filtered stream, in arrays of one length. NaN stands for whatever was not given."""

    steps: Array
    Y: Array
    x: Array
    std: Array
    u: Array
    rejected: Array
    recorded: int  # the rows before the forecast


@dataclass(frozen=True)
class Panel:
    title: str
    estimate: Array
    std: Array
    measured: dict[str, Array]  # by output
    lost: Array


def read_rows(
    model: StateSpace,
    Y: ArrayLike,
    x: ArrayLike,
    std: ArrayLike | None,
    status: ArrayLike | None,
    u: ArrayLike | None,
    first_step: int,
) -> Rows:
    x = shaped("x", x, model.A.dtype, (None,), model.states, "states")
    if not len(x):
        raise DataError("There are no rows to draw. Give at least one.")

    def padded(name: str, value: ArrayLike | None, noun: str, dtype: DTypeLike) -> Array:
        names = getattr(model, noun, (name,))
        value = np.empty((0, len(names))) if value is None else value
        table = shaped(name, value, np.dtype(dtype), (None,), names, noun)
        if len(table) > len(x):
            raise DataError(
                f"{name} has {count(len(table), 'row')}, but x has only {len(x):,}. "
                "Give the estimates of every row."
            )
        return np.pad(table, [(0, len(x) - len(table)), (0, 0)], constant_values=np.nan)

    Y = measurements(model, Y, (None,))
    flags = np.nan_to_num(padded("status", status, "flags", float)[:, 0]).astype(int)
    return Rows(
        steps=first_step + np.arange(len(x)),
        Y=padded("Y", Y, "outputs", model.A.dtype),
        x=x,
        std=padded("std", std, "states", float),
        u=padded("u", u, "inputs", model.A.dtype),
        rejected=flags & int(Status.REJECTED) != 0,
        recorded=len(Y),
    )


def arrange(model: StateSpace, rows: Rows) -> list[Panel]:
    """One panel for each output that is no state, then one for each state; two if complex."""
    lost = np.isnan(rows.Y) & at_rows(model, "observed", rows.steps - 1)
    lost[rows.recorded :] = False
    homes = [_state_measured(model, j) for j in range(len(model.outputs))]
    unknown = np.full(len(rows.x), np.nan)
    panels = [
        Panel(shown(name), _output(model, rows, j), unknown, {name: rows.Y[:, j]}, lost[:, j])
        for j, name in enumerate(model.outputs)
        if homes[j] is None
    ]
    blind = lost.any(axis=1) & np.isnan(rows.Y).all(axis=1)
    for i, name in enumerate(model.states):
        own = [j for j, home in enumerate(homes) if home == i]
        measured = {model.outputs[j]: rows.Y[:, j] for j in own}
        gaps = np.asarray(lost[:, own].any(axis=1) if own else blind)
        panels.append(Panel(shown(name), rows.x[:, i], rows.std[:, i], measured, gaps))
    if np.iscomplexobj(rows.x):
        return [_part(panel, part) for panel in panels for part in ("real", "imaginary")]
    return panels


def _state_measured(model: StateSpace, output: int) -> int | None:
    """The state that this output equals at every step, but for its noise."""
    C = time_stack(model, "C")[:, output]
    state = int(abs(C[0]).argmax())
    is_shifted = time_stack(model, "D")[:, output].any() or time_stack(model, "d")[:, output].any()
    return None if is_shifted or (np.eye(1, C.shape[1], state) != C).any() else state


def _output(model: StateSpace, rows: Rows, j: int) -> Array:
    """Output j of C x + D u + d, which is NaN where it needs an input that was not given."""

    def row(name: str) -> Array:
        stack = time_stack(model, name)[:, j]
        return stack if len(stack) == 1 else stack[(rows.steps - 1) % len(stack)]

    D = row("D")
    feedthrough = np.where(D == 0, 0, D * rows.u).sum(axis=1)
    return np.asarray((row("C") * rows.x).sum(axis=1) + feedthrough + row("d"))


def _part(panel: Panel, part: str) -> Panel:
    """The real or imaginary part, each of which has half of a circular variance."""

    def take(values: Array) -> Array:
        return np.where(np.isnan(values), np.nan, values.real if part == "real" else values.imag)

    measured = {name: take(values) for name, values in panel.measured.items()}
    title = f"{panel.title}, {part}"
    return Panel(title, take(panel.estimate), panel.std / np.sqrt(2), measured, panel.lost)

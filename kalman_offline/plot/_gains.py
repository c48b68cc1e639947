"""A schedule's gains, and the sawtooth of its variances."""

from typing import TYPE_CHECKING

import numpy as np

from kalman_offline._linalg.covariance import variances
from kalman_offline.plot import _canvas
from kalman_offline.plot._canvas import BLUE, GREY, INK, ORANGE, PALETTE, shown
from kalman_offline.plot._thinning import envelope, extremes
from kalman_online import Schedule, ScheduleError
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TEETH = 100  # steps that can be told apart
_SETTLED = 0.01  # a relative difference from the tail that the eye no longer sees


def gains(schedule: Schedule) -> "Figure":
    """Draw, for each state, its gains K and its variances P(n|n-1) and P(n|n) against the step.

    A schedule that settles is drawn until a little after it has, with its steady level dashed.
    """
    if not isinstance(schedule, Schedule):
        raise ScheduleError(
            f"The gains to draw must be a Schedule, not {type(schedule).__name__}. "
            "Get one from design(model) or load(path)."
        )
    states = schedule.states[: _canvas.MOST_PANELS // 2]
    rows = _rows_to_show(schedule)
    predicted, filtered = variances(schedule.P_pred), variances(schedule.P_filt)
    observed = np.broadcast_to(
        at_rows(schedule, "observed", np.arange(len(rows))), (len(rows), len(schedule.outputs))
    )
    figure, cells = _canvas.grid(2 * len(states), 2 if len(states) <= 6 else 4, "step n")
    for i, name in enumerate(states):
        left, right = cells[2 * i : 2 * i + 2]
        _canvas.name_panel(left, f"{shown(name)}: gain")
        _draw_gains(left, schedule.K[rows, i], observed, schedule.outputs)
        _canvas.name_panel(right, f"{shown(name)}: variance")
        _draw_sawtooth(right, predicted[rows, i], filtered[rows, i])
        if schedule.cycle:
            tail = np.s_[-schedule.cycle :, i]
            for level in (predicted[tail].max(), filtered[tail].min()):
                right.axhline(level, color=INK, lw=0.8, ls=(0, (4, 3)), label="steady level")
    cells[0].set_xlim(0.5, len(rows) + 0.5)
    cells[0].xaxis.set_major_locator(
        _canvas.matplotlib("ticker").MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5])
    )
    total = len(schedule.states)
    note = f"The first {len(states)} of {total} states" if len(states) < total else ""
    return _canvas.finish(figure, note)


def _rows_to_show(schedule: Schedule) -> Array:
    """The row of each step to draw: the transient while it is visible, then some of the tail."""
    length, cycle = len(schedule.K), schedule.cycle
    if not cycle:
        return np.arange(length)
    start = length - cycle
    variance = np.hstack([variances(schedule.P_pred), variances(schedule.P_filt)])
    tail = variance[start + (np.arange(length) - start) % cycle]
    unsettled = ~np.isclose(variance, tail, rtol=_SETTLED, atol=0) & (tail > 0)
    transient = np.flatnonzero(unsettled.any(axis=1)).max(initial=0)
    steps = np.arange(max(10, transient * 4 // 3 + 2 * cycle))
    return np.where(steps < start, steps, start + (steps - start) % cycle)


def _draw_gains(axes: "Axes", K: Array, observed: Array, outputs: tuple[str, ...]) -> None:
    if np.isrealobj(K) and K.max() > 1000 * K.min() > 0:  # as for 1/n, which would hug the axes
        axes.set_yscale("log")
    for j, output in enumerate(outputs):
        rows = np.flatnonzero(observed[:, j])
        if not rows.size:
            continue
        label = f"K from {shown(output)}" if len(outputs) <= len(PALETTE) else "K from each output"
        parts = [(K[rows, j].real, "-", label)]
        if np.iscomplexobj(K):
            parts.append((K[rows, j].imag, ":", f"{label}, imaginary"))
        for values, line, text in parts:
            kept = extremes(values)
            axes.plot(
                rows[kept] + 1,
                values[kept],
                color=PALETTE[j % len(PALETTE)],
                linestyle=line,
                linewidth=1.4,
                marker="o" if len(rows) <= _MOST_TEETH else "",
                markersize=3,
                label=text,
            )


def _draw_sawtooth(axes: "Axes", predicted: Array, filtered: Array) -> None:
    """Prediction raises the variance from one step to the next, and correction drops it."""
    steps = np.arange(1, len(predicted) + 1)
    teeth = np.column_stack([predicted, filtered]).ravel()
    finite = teeth[np.isfinite(teeth)]
    if finite.size and finite.max() > 50 * finite.min() > 0:
        axes.set_yscale("log")
    is_short = len(steps) <= _MOST_TEETH
    if is_short:
        axes.plot(steps.repeat(2), teeth, color=GREY, linewidth=1)
    else:
        rows, lower, upper = envelope(filtered, predicted)
        axes.fill_between(steps[rows], lower, upper, color=GREY, alpha=0.25, linewidth=0)
    for values, color, label in ((predicted, ORANGE, "P(n|n−1)"), (filtered, BLUE, "P(n|n)")):
        kept = extremes(values)
        style = "o" if is_short else "-"
        axes.plot(steps[kept], values[kept], style, color=color, ms=3.2, lw=1.4, label=label)
    diffuse = steps[np.isinf(predicted)]
    if diffuse.size:
        diffuse = diffuse[extremes(diffuse)]
        axes.plot(
            diffuse,
            np.full(len(diffuse), 0.96),
            "^",
            color=ORANGE,
            markersize=5,
            transform=axes.get_xaxis_transform(),
            label="infinite (diffuse)",
        )
    axes.margins(y=0.12)

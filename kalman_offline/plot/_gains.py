"""A schedule's gains, and the sawtooth of its variances."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kalman_offline._linalg.covariance import variances
from kalman_offline.plot import _canvas
from kalman_offline.plot._canvas import ESTIMATED, GREY, INK, OUTPUT_COLORS, PREDICTED, shown
from kalman_offline.plot._parts import Part, parts
from kalman_offline.plot._ranges import padded_range
from kalman_offline.plot._thinning import envelope, extremes
from kalman_online import Schedule, ScheduleError
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TEETH = 100  # steps that can be told apart
_SETTLED = 0.01  # a relative difference from the tail that the eye no longer sees
_VAGUE = 1e6  # times the median variance: a step of the start-up, which sets no axis
_LARGEST = 1e200  # the ticks of a logarithmic axis reach far beyond its ends


def gains(schedule: Schedule) -> Figure:
    """Draw, for each state, its gains K and its variances P(n|n-1) and P(n|n) against the step.

    A schedule that settles is drawn until a little after it has, with its steady level dashed.
    A season of a structural model is drawn as one state.

    Args:
        schedule: What `design` or `load` returns.

    Returns:
        A matplotlib figure that pyplot does not know of.

    Raises:
        ScheduleError: If it is no schedule, or its numbers are too large to draw.
        KalmanError: If matplotlib is not installed.

    Example:
        >>> from kalman_offline import Model, design, plot
        >>> figure = plot.gains(design(Model(A=1, C=1, Q=1, R=4, states=["level"])))
        >>> [axes.get_title("left") for axes in figure.axes]
        ['level: gain', 'level: variance']
    """
    if not isinstance(schedule, Schedule):
        raise ScheduleError(
            f"The gains to draw must be a Schedule, not {type(schedule).__name__}. "
            "Get one from design(model) or load(path)."
        )
    all_parts = parts(schedule)
    kept = all_parts[: _canvas.MOST_PANELS // 2]
    rows = _rows_to_show(schedule)
    figure, cells = _canvas.grid(2 * len(kept), 2 if len(kept) <= 6 else 4, "step n")
    for part, left, right in zip(kept, cells[0::2], cells[1::2], strict=True):
        _draw_part(left, right, schedule, part, rows)
    cells[0].set_xlim(0.5, len(rows) + 0.5)
    cells[0].xaxis.set_major_locator(
        _canvas.matplotlib("ticker").MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5])
    )
    if len(kept) < len(all_parts):
        return _canvas.finish(figure, f"The first {len(kept)} of {len(all_parts)} states")
    return _canvas.finish(figure)


def _rows_to_show(schedule: Schedule) -> Array:
    """The row of each step to draw: the transient while it is visible, then some of the tail."""
    length = len(schedule.K)
    cycle = schedule.cycle
    if not cycle:
        return np.arange(length)
    start = length - cycle
    variance = np.hstack([variances(schedule.P_pred), variances(schedule.P_filt)])
    tail = variance[start + (np.arange(length) - start) % cycle]
    is_unsettled = ~np.isclose(variance, tail, rtol=_SETTLED, atol=0) & (tail > 0)
    transient = np.flatnonzero(is_unsettled.any(axis=1)).max(initial=0)
    steps = np.arange(max(10, transient * 4 // 3 + 2 * cycle))
    return np.where(steps < start, steps, start + (steps - start) % cycle)


def _draw_part(left: Axes, right: Axes, schedule: Schedule, part: Part, rows: Array) -> None:
    predicted = _variance(schedule.P_pred, part)
    filtered = _variance(schedule.P_filt, part)
    K = (part.weights @ schedule.K[:, part.states])[rows]
    is_start_up = _is_vague(predicted[rows])
    settled = np.r_[predicted[rows][~is_start_up], abs(K).ravel()]
    if (settled[np.isfinite(settled)] > _LARGEST).any():
        raise ScheduleError(
            f"The variance or gain of {part.name!r} exceeds {_LARGEST:g}, which is too large to "
            "draw. Use larger units."
        )
    _canvas.name_panel(left, f"{shown(part.name)}: gain")
    _draw_gains(left, K, schedule)
    _fit_gains(left, K, is_start_up)
    _canvas.name_panel(right, f"{shown(part.name)}: variance")
    _draw_sawtooth(right, predicted[rows], filtered[rows], is_start_up)
    if schedule.cycle:
        tail = np.s_[-schedule.cycle :]
        for level in (predicted[tail].max(), filtered[tail].min()):
            right.axhline(level, color=INK, lw=0.8, ls=(0, (4, 3)), label="steady level")


@np.errstate(over="ignore", invalid="ignore")
def _variance(P: Array, part: Part) -> Array:
    """w P wᴴ at each step. It counts as infinite while one of the part's states is diffuse."""
    own = P[:, part.states[:, None], part.states]
    variance = (part.weights @ own @ part.weights.conj()).real
    return np.where(np.isinf(variances(own)).any(axis=1), np.inf, variance)


def _is_vague(variance: Array) -> Array:
    """The steps of the start-up. The diffuse ones count only if they lead into a vague stretch."""
    is_finite = np.isfinite(variance)
    if not is_finite.any():
        return np.zeros(len(variance), bool)
    usual = np.quantile(variance[is_finite], 0.5, method="lower") or np.inf
    is_vague = is_finite & (variance / _VAGUE > usual)
    last_vague = int(np.flatnonzero(is_vague).max(initial=-1))
    return np.arange(len(variance)) <= last_vague


def _draw_gains(axes: Axes, K: Array, schedule: Schedule) -> None:
    observed = np.broadcast_to(at_rows(schedule, "observed", np.arange(len(K))), K.shape)
    has_colors = len(schedule.outputs) <= len(OUTPUT_COLORS)
    for j in np.flatnonzero(observed.any(axis=0)):
        rows = np.flatnonzero(observed[:, j])
        label = f"K from {shown(schedule.outputs[j])}" if has_colors else "K from each output"
        color = OUTPUT_COLORS[j if has_colors else 0]
        _draw_gain(axes, rows, K[rows, j].real, color, "-", label)
        if np.iscomplexobj(K):
            _draw_gain(axes, rows, K[rows, j].imag, color, ":", f"{label}, imaginary")


def _draw_gain(axes: Axes, rows: Array, gain: Array, color: str, line: str, label: str) -> None:
    kept = extremes(gain)
    marker = "o" if len(rows) <= _MOST_TEETH else ""
    axes.plot(
        rows[kept] + 1, gain[kept], color=color, ls=line, lw=1.4, marker=marker, ms=3, label=label
    )


def _fit_gains(axes: Axes, K: Array, is_start_up: Array) -> None:
    if np.isrealobj(K) and K.max() > 1000 * K.min() > 0:  # as for 1/n, which would hug the axes
        axes.set_yscale("log")
    elif is_start_up.any():
        settled = K[~is_start_up].ravel()
        axes.set_ylim(padded_range(np.r_[settled.real, settled.imag]))


def _draw_sawtooth(axes: Axes, predicted: Array, filtered: Array, is_start_up: Array) -> None:
    """Prediction raises the variance from one step to the next, and correction drops it."""
    steps = np.arange(1, len(predicted) + 1)
    _fit_variances(axes, np.r_[predicted[~is_start_up], filtered[~is_start_up]])
    if len(steps) <= _MOST_TEETH:
        style = "o"
        teeth = np.column_stack([predicted, filtered]).ravel()
        axes.plot(steps.repeat(2), teeth, color=GREY, linewidth=1)
    else:
        style = "-"
        rows, lower, upper = envelope(filtered, predicted)
        axes.fill_between(steps[rows], lower, upper, color=GREY, alpha=0.25, linewidth=0)
    curves = ((predicted, PREDICTED, "P(n|n−1)"), (filtered, ESTIMATED, "P(n|n)"))
    for values, color, label in curves:
        kept = extremes(values)
        axes.plot(steps[kept], values[kept], style, color=color, ms=3.2, lw=1.4, label=label)
    diffuse = steps[np.isinf(predicted)]
    if diffuse.size:
        diffuse = diffuse[extremes(diffuse)]
        axes.plot(
            diffuse,
            np.full(len(diffuse), 0.96),
            "^",
            color=PREDICTED,
            markersize=5,
            transform=axes.get_xaxis_transform(),
            label="infinite (diffuse)",
        )


def _fit_variances(axes: Axes, settled: Array) -> None:
    settled = settled[np.isfinite(settled)]
    if settled.size and settled.max() > 50 * settled.min() > 0:
        axes.set_yscale("log")
        axes.set_ylim(np.exp(padded_range(np.log(settled))).tolist())
    else:
        axes.set_ylim(padded_range(settled))

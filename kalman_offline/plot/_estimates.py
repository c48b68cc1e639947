"""Measurements, estimates and their bands, with gaps and rejected samples marked."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline.plot import _canvas
from kalman_offline.plot._canvas import BLUE, GREY, INK, ORANGE, RED, shown
from kalman_offline.plot._panels import Panel, arrange, read_rows
from kalman_offline.plot._thinning import bin_starts, cloud, dot_style, envelope, extremes
from kalman_online import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIGMAS = 2


def estimates(
    schedule: StateSpace,
    Y: ArrayLike,
    x: ArrayLike,
    std: ArrayLike | None = None,
    status: ArrayLike | None = None,
    time: ArrayLike | None = None,
    time_label: str | None = None,
    *,
    u: ArrayLike | None = None,
    first_step: int = 1,
) -> "Figure":
    """Draw each state's estimate `x` in a band of ±2 `std`, with the measurements `Y`.

    An output that is one of the states is drawn over it. Any other has its own panel, with the
    estimate C x + D u + d. `status` marks the rejected rows, and rows of `x` past the end of `Y`
    are a forecast. `time` holds numbers or dates, one for each row of `x`; without it the axis
    counts steps from `first_step`, which also aligns a resumed stream with a time-varying model.
    """
    rows = read_rows(schedule, Y, x, std, status, u, first_step)
    panels = arrange(schedule, rows)
    kept = panels[: _canvas.MOST_PANELS]
    when = rows.steps if time is None else _read_time(time, len(rows.steps))
    columns = int(np.ceil(np.sqrt(len(kept) / 4)))
    label = time_label or ("step n" if time is None else "time")
    figure, cells = _canvas.grid(len(kept), columns, label)
    if when.dtype.kind == "M":
        dates = _canvas.matplotlib("dates")
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        cells[0].xaxis.set_major_locator(locator)
        cells[0].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        when = dates.date2num(when)
    edges = _edges(when)
    for axes, panel in zip(cells, kept, strict=True):
        _canvas.name_panel(axes, panel.title)
        limits = _limits(panel, rows.rejected)
        axes.set_ylim(limits)
        _draw_measurements(axes, when, panel, rows.rejected, limits)
        _draw_estimate(axes, when, panel, limits)
        _draw_gaps(axes, edges, panel.lost)
        if rows.recorded < len(when):
            axes.axvline(edges[rows.recorded], color=GREY, lw=1, ls="--", label="forecast begins")
    if edges.min() < edges.max():
        cells[0].set_xlim(edges.min(), edges.max())
    note = f"The first {len(kept)} of {len(panels)} panels" if len(kept) < len(panels) else ""
    return _canvas.finish(figure, note)


def _read_time(time: ArrayLike, rows: int) -> Array:
    given = np.asarray(time)
    if given.shape == (rows,):
        for dtype in ("datetime64[us]",) if given.dtype.kind == "M" else (float, "datetime64[us]"):
            try:
                when: Array = given.astype(dtype)
            except (TypeError, ValueError):
                continue
            if np.isfinite(when).all():
                return when
    raise DataError(
        f"time must hold one number or date for each of the {rows:,} rows of x. "
        "Give that, or leave it out to count steps."
    )


def _edges(when: Array) -> Array:
    """Where each row's stretch of the axis begins, and where the last one ends."""
    padded = np.pad(when.astype(float), 1, mode="reflect", reflect_type="odd")
    return np.asarray((padded[:-1] + padded[1:]) / 2)


def _limits(panel: Panel, rejected: Array) -> tuple[float, float]:
    """A range for the data and the usual band, which no outlier or vague prior stretches."""
    known = np.isfinite(panel.std)
    margin = _SIGMAS * np.quantile(panel.std[known], 0.9) if known.any() else 0
    spread = np.fmin(_SIGMAS * np.nan_to_num(panel.std, posinf=0), margin)
    values = np.concatenate(
        [panel.estimate - spread, panel.estimate + spread]
        + [measured[~rejected] for measured in panel.measured.values()]
    )
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    pad = 0.08 * (high - low) or 0.1 * abs(high) or 1
    return float(low - pad), float(high + pad)


def _draw_estimate(axes: "Axes", when: Array, panel: Panel, limits: tuple[float, float]) -> None:
    if np.isnan(panel.estimate).all():
        return
    kept = extremes(panel.estimate)
    marker = "o" if len(kept) == 1 else ""
    width = 1.4 if len(kept) == len(when) else 0.8
    axes.plot(
        when[kept], panel.estimate[kept], color=BLUE, lw=width, marker=marker, label="estimate"
    )
    if not np.isnan(panel.std).all():
        # A diffuse band must be finite to be drawn: it ends well outside the panel.
        spread = np.minimum(_SIGMAS * panel.std, 10 * (limits[1] - limits[0]))
        rows, lower, upper = envelope(panel.estimate - spread, panel.estimate + spread)
        axes.fill_between(
            when[rows], lower, upper, color=BLUE, alpha=0.18, linewidth=0, label=f"±{_SIGMAS}σ"
        )


def _draw_measurements(
    axes: "Axes", when: Array, panel: Panel, rejected: Array, limits: tuple[float, float]
) -> None:
    colors = (INK, *_canvas.PALETTE[2:5])
    inset = 0.03 * (limits[1] - limits[0])
    for k, (name, values) in enumerate(panel.measured.items()):
        kept = cloud(np.where(rejected, np.nan, values))
        axes.plot(
            when[kept],
            values[kept],
            color=colors[k % len(colors)],
            label="measured" if len(panel.measured) == 1 else f"measured: {shown(name)}",
            zorder=1.5,
            **dot_style(len(kept)),
        )
        kept = cloud(np.where(rejected, values, np.nan))
        if kept.size:
            at_most_the_edge = values[kept].clip(limits[0] + inset, limits[1] - inset)
            axes.plot(
                when[kept],
                at_most_the_edge,
                "x",
                color=RED,
                markersize=5.5 if len(kept) < 200 else 2.5,
                rasterized=len(kept) >= 200,
                label="rejected",
            )


def _draw_gaps(axes: "Axes", edges: Array, lost: Array) -> None:
    """Shade each bin by the share of its rows that were lost, over a tick that one row earns."""
    starts = bin_starts(len(lost))
    bounds = np.r_[starts, len(lost)]
    share = np.add.reduceat(lost, starts, dtype=float) / np.diff(bounds)
    runs = np.flatnonzero(np.diff(share, prepend=-1))  # equal neighbours join, to leave no seams
    left, right = edges[bounds[runs]], edges[np.r_[bounds[runs[1:]], len(lost)]]
    marked = share[runs] > 0
    if not marked.any():
        return
    spans = list(zip(left[marked], (right - left)[marked], strict=True))
    across = axes.get_xaxis_transform()
    shades = _canvas.matplotlib("colors").to_rgba_array(ORANGE, 0.16 * share[runs][marked])
    axes.broken_barh(spans, (0, 1), transform=across, facecolors=shades, linewidth=0, zorder=0.8)
    axes.broken_barh(spans, (0, 0.02), transform=across, color=ORANGE, lw=0.6, label="missing")

"""Draw the panels of a picture of estimates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kalman_offline.plot import _canvas
from kalman_offline.plot._canvas import ESTIMATED, GREY, INK, MISSING, PREDICTED, REJECTED, shown
from kalman_offline.plot._panels import Curve, Panel
from kalman_offline.plot._ranges import is_usual, padded_range, usual_spread
from kalman_offline.plot._rows import Rows, require_drawable
from kalman_offline.plot._thinning import bin_starts, cloud, dot_style, envelope, extremes
from kalman_online._core.record import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIGMAS = 2
_TINT = 0.22  # of a band's colour, the rest being white
_MOST_IN_A_COLUMN = 6
_MOST_CLOSE_UPS = 3
_SHORT_FORECAST = 0.1  # of the rows; it then gets a close-up
_CLOSE_UP_HISTORY = 3  # times the forecast's length
_MANY_CROSSES = 200


@dataclass(frozen=True)
class _View:
    """The stretch of the rows that a panel shows, and where they lie on its x axis."""

    rows: slice
    when: Array
    recorded: int  # how many of them come before the forecast
    rejected: Array
    has_dates: bool

    @classmethod
    def of(cls, rows: Rows, first: int = 0) -> _View:
        has_dates = rows.time.dtype.kind == "M"
        when = rows.time[first:]
        if has_dates:
            when = _canvas.matplotlib("dates").date2num(when)
        return cls(np.s_[first:], when, rows.recorded - first, rows.rejected[first:], has_dates)

    @property
    def edges(self) -> Array:
        """Where each row's stretch of the axis begins, and where the last one ends."""
        padded = np.pad(self.when.astype(float), 1, mode="reflect", reflect_type="odd")
        return np.asarray((padded[:-1] + padded[1:]) / 2)

    def cut(self, curve: Curve) -> Curve:
        start_up = max(0, curve.start_up - self.rows.start)
        return Curve(curve.mean[self.rows], curve.std[self.rows], start_up)


def draw(panels: list[Panel], rows: Rows, x_label: str, note: str = "") -> Figure:
    kept = panels[: _canvas.MOST_PANELS]
    if len(kept) < len(panels):
        note = f"The first {len(kept)} of {len(panels)} panels" + (note and f". {note}")
    horizon = len(rows.x) - rows.recorded
    close_ups = []
    if 0 < horizon < _SHORT_FORECAST * len(rows.x):
        close_ups = [panel for panel in kept if panel.prediction][:_MOST_CLOSE_UPS]
    columns = int(np.ceil(np.sqrt(len(kept) / _MOST_IN_A_COLUMN)))
    figure, cells = _canvas.grid(len(kept), columns, x_label, close_ups=len(close_ups))
    colors = _output_colors(kept)
    _draw_group(cells[: len(kept)], kept, _View.of(rows), colors)
    if close_ups:
        first = max(0, rows.recorded - max(_CLOSE_UP_HISTORY * horizon, 12))
        _draw_group(cells[len(kept) :], close_ups, _View.of(rows, first), colors, ": forecast")
    return _canvas.finish(figure, note)


def _output_colors(panels: list[Panel]) -> dict[str, str]:
    """Outputs that share a panel each get a colour, if there are enough for all of them."""
    shared = [name for panel in panels if len(panel.measured) > 1 for name in panel.measured]
    names = list(dict.fromkeys(shared))
    if len(names) > len(_canvas.OUTPUT_COLORS):
        return {}
    return dict(zip(names, _canvas.OUTPUT_COLORS, strict=False))


@np.errstate(over="ignore", invalid="ignore")  # a band may be too wide for a number
def _draw_group(
    cells: list[Axes], panels: list[Panel], view: _View, colors: dict[str, str], suffix: str = ""
) -> None:
    """Draw panels that share their x axis."""
    edges = view.edges
    for axes, panel in zip(cells, panels, strict=True):
        _canvas.name_panel(axes, panel.title + suffix)
        axes.set_ylim(_limits(panel, view))
        _draw_measurements(axes, view, panel, colors)
        _draw_estimate(axes, view, view.cut(panel.estimate))
        if panel.prediction:
            _draw_prediction(axes, view, view.cut(panel.prediction))
        _draw_gaps(axes, edges, panel.missing[view.rows])
        if view.recorded < len(view.when):
            axes.axvline(edges[view.recorded], color=GREY, lw=1, ls="--", label="forecast begins")
    if view.has_dates:
        dates = _canvas.matplotlib("dates")
        locator = dates.AutoDateLocator(minticks=3, maxticks=10)
        cells[0].xaxis.set_major_locator(locator)
        cells[0].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    if edges.min() < edges.max():
        cells[0].set_xlim(edges.min(), edges.max())


def _limits(panel: Panel, view: _View) -> tuple[float, float]:
    """A range for the accepted samples, and for each curve's usual band after its start-up."""
    series = [np.where(view.rejected, np.nan, y[view.rows]) for y in panel.measured.values()]
    for curve in filter(None, (panel.estimate, panel.prediction)):
        mean, std, start_up = view.cut(curve)
        is_settled = np.arange(len(mean)) >= start_up
        spread = usual_spread(np.where(is_settled, _SIGMAS * std, np.nan), view.recorded)
        settled = np.where(is_settled, mean, np.nan)
        series += [settled, settled - spread, settled + spread]
    for values in series:
        require_drawable(panel.title, values)
    return padded_range(np.concatenate(series))


def _draw_estimate(axes: Axes, view: _View, curve: Curve) -> None:
    _draw_line(axes, view.when, _visible(axes, curve), ESTIMATED, "estimate", zorder=2)
    _draw_band(axes, view.when, curve, ESTIMATED, f"±{_SIGMAS}σ", zorder=0.3)


def _draw_prediction(axes: Axes, view: _View, curve: Curve) -> None:
    """The prediction lies under the estimate, but over it in the forecast, where they are equal."""
    mean = _visible(axes, curve)
    past = np.s_[: view.recorded]
    future = np.s_[view.recorded :]
    _draw_line(axes, view.when[past], mean[past], PREDICTED, "predicted", zorder=1.8, weight=0.6)
    _draw_line(axes, view.when[future], mean[future], PREDICTED, "predicted", zorder=2.2)
    _draw_band(axes, view.when, curve, PREDICTED, f"predicted ±{_SIGMAS}σ", zorder=0.2)


def _visible(axes: Axes, curve: Curve) -> Array:
    """The mean, without the swings of its start-up, which would only scribble across the panel."""
    low, high = axes.get_ylim()
    is_beyond = (curve.mean < low) | (curve.mean > high)
    is_start_up = np.arange(len(curve.mean)) < curve.start_up
    if not (is_start_up & is_beyond).any():
        return curve.mean
    return np.where(is_start_up & (is_beyond | ~is_usual(curve.std)), np.nan, curve.mean)


def _draw_line(
    axes: Axes, when: Array, values: Array, color: str, label: str, zorder: float, weight: float = 1
) -> None:
    if np.isnan(values).all():
        return
    kept = extremes(values)
    width = weight * np.interp(np.log10(len(values)), [2.5, 3.3], [1.5, 0.8])
    marker = "o" if len(kept) == 1 else ""
    axes.plot(
        when[kept], values[kept], color=color, lw=width, marker=marker, label=label, zorder=zorder
    )


def _draw_band(
    axes: Axes, when: Array, curve: Curve, color: str, label: str, zorder: float
) -> None:
    """A band is opaque, so that two of them make no third colour. The grid lies over it."""
    if np.isnan(curve.std).all():
        return
    # A band must be finite to be drawn, so a diffuse one ends well outside the panel.
    low, high = axes.get_ylim()
    outside = (low - 10 * (high - low), high + 10 * (high - low))
    is_diffuse = np.isinf(curve.std)
    lower = np.where(is_diffuse, -np.inf, curve.mean - _SIGMAS * curve.std).clip(*outside)
    upper = np.where(is_diffuse, np.inf, curve.mean + _SIGMAS * curve.std).clip(*outside)
    rows, lower, upper = envelope(lower, upper)
    tint = 1 - _TINT * (1 - np.array(_canvas.matplotlib("colors").to_rgb(color)))
    axes.fill_between(when[rows], lower, upper, color=tint, lw=0, label=label, zorder=zorder)


def _draw_measurements(axes: Axes, view: _View, panel: Panel, colors: dict[str, str]) -> None:
    for name, all_values in panel.measured.items():
        values = all_values[view.rows]
        kept = cloud(np.where(view.rejected, np.nan, values))
        axes.plot(
            view.when[kept],
            values[kept],
            color=colors.get(name, INK),
            label=f"measured: {shown(name)}" if name in colors else "measured",
            zorder=1.5,
            **dot_style(len(kept)),
        )
        _draw_rejected(axes, view.when, np.where(view.rejected, values, np.nan))


def _draw_rejected(axes: Axes, when: Array, values: Array) -> None:
    """Those beyond the panel are drawn at its edge."""
    kept = cloud(values)
    if not kept.size:
        return
    low, high = axes.get_ylim()
    inset = 0.03 * (high - low)
    is_crowded = len(kept) >= _MANY_CROSSES
    axes.plot(
        when[kept],
        values[kept].clip(low + inset, high - inset),
        "x",
        color=REJECTED,
        markersize=2.5 if is_crowded else 5.5,
        rasterized=is_crowded,
        label="rejected",
    )


def _draw_gaps(axes: Axes, edges: Array, missing: Array) -> None:
    """Shade each bin by the share of its rows that are missing, over a tick that one row earns."""
    if not missing.any():
        return
    starts = bin_starts(len(missing))
    share = np.add.reduceat(missing, starts, dtype=float) / np.diff(starts, append=len(missing))
    runs = np.flatnonzero(np.diff(share, prepend=-1))  # equal neighbours join, to leave no seams
    bounds = edges[np.r_[starts[runs], len(missing)]]
    is_marked = share[runs] > 0
    spans = list(zip(bounds[:-1][is_marked], np.diff(bounds)[is_marked], strict=True))
    across = axes.get_xaxis_transform()
    shades = _canvas.matplotlib("colors").to_rgba_array(MISSING, 0.16 * share[runs][is_marked])
    axes.broken_barh(spans, (0, 1), transform=across, facecolors=shades, linewidth=0, zorder=0.8)
    axes.broken_barh(spans, (0, 0.02), transform=across, color=MISSING, lw=0.6, label="missing")

"""The evidence behind a consistency check."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from kalman_offline.plot import _canvas
from kalman_offline.plot._canvas import GREY, INK, REJECTED, shown
from kalman_offline.plot._rows import require_drawable
from kalman_offline.plot._thinning import cloud, dot_style
from kalman_online._core.record import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from kalman_offline._calibration.check import Check

_LAGS = 30
_EXPECTED = "a right model (bands: 95%)"


def innovations(result: Check) -> Figure:
    """Draw each output's normalised innovations, their distribution and their autocorrelation.

    Of complex innovations, both parts are drawn at unit variance.

    Args:
        result: What `check` returns.

    Returns:
        A matplotlib figure that pyplot does not know of.

    Raises:
        DataError: If an innovation is too large to draw.
        KalmanError: If matplotlib is not installed.

    Example:
        >>> from kalman_offline import Model, check, plot, simulate
        >>> model = Model(A=0.8, C=1, Q=0.36, R=1, P0=1)
        >>> plot.innovations(check(model, simulate(model, 500, seed=0).y)).get_suptitle()
        'The model passes'
    """
    outputs = result.outputs[: _canvas.MOST_PANELS // 3]
    figure, cells = _canvas.grid(3 * len(outputs), 3, "", shared=False)
    for j in range(len(outputs)):
        _draw_output(cells[3 * j : 3 * j + 3], result, j)
    labels = ("step n", "normalised innovation", "lag, in samples")
    for axes, label in zip(cells[-3:], labels, strict=True):
        _canvas.label_x(axes, label)
    failed = dict.fromkeys(each.test for each in result.findings if not each.ok)
    note = "The model passes" if result.ok else f"The model fails: {', '.join(failed)}"
    if len(outputs) < len(result.outputs):
        note += f" (the first {len(outputs)} of {len(result.outputs)} outputs are shown)"
    return _canvas.finish(figure, note)


def _draw_output(cells: list[Axes], result: Check, j: int) -> None:
    series, histogram, correlation = cells
    output = result.outputs[j]
    z = result.innovations[:, j]
    require_drawable(f"The innovation of {output!r}", z)
    parts = z[None]
    if np.iscomplexobj(z):
        parts = np.where(np.isnan(z), np.nan, np.sqrt(2) * np.array([z.real, z.imag]))
    _draw_series(series, parts)
    _draw_histogram(histogram, parts[np.isfinite(parts)])
    _draw_correlation(correlation, z[np.isfinite(z)])
    _canvas.name_panel(series, shown(output))
    verdicts = {each.test: each.ok for each in result.findings if each.output == output}
    _name_by_verdicts(histogram, verdicts, ("size", "bias"))
    _name_by_verdicts(correlation, verdicts, ("whiteness",))


def _name_by_verdicts(axes: Axes, verdicts: dict[str, bool], tests: tuple[str, ...]) -> None:
    own = {test: verdicts[test] for test in tests if test in verdicts}
    text = ", ".join(f"{test} {'ok' if is_ok else 'FAILS'}" for test, is_ok in own.items())
    _canvas.name_panel(axes, text, INK if all(own.values()) else REJECTED)


def _draw_series(axes: Axes, parts: Array) -> None:
    axes.axhspan(-2, 2, color=GREY, alpha=0.22, linewidth=0, label=_EXPECTED)
    for values in parts:
        kept = cloud(values)
        axes.plot(kept + 1, values[kept], color=INK, label="the data", **dot_style(len(kept)))
    axes.set_xlim(0, parts.shape[1] + 1)
    axes.locator_params("x", nbins=5)


def _draw_histogram(axes: Axes, values: Array) -> None:
    reach = max(4, np.quantile(abs(values), 0.99) * 1.2 if values.size else 0)
    points = np.union1d(np.linspace(-4, 4, 161), [-reach, reach])
    normal = np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi)
    axes.fill_between(points, normal, color=GREY, alpha=0.22, linewidth=0)
    if values.size:
        bins = int(np.clip(np.sqrt(values.size), 12, 60))
        counts, edges = np.histogram(values, bins, (-reach, reach))
        axes.stairs(counts / values.size / np.diff(edges), edges, color=INK, linewidth=1.1)


def _draw_correlation(axes: Axes, z: Array) -> None:
    from kalman_offline._calibration.consistency import FEWEST, autocorrelation

    if len(z) < FEWEST:
        return
    rho = autocorrelation(z, min(_LAGS, len(z) // 4))
    if np.iscomplexobj(z):
        rho = abs(rho)
        band = np.array([0, 1.73])  # Rayleigh's 95% point
    else:
        band = np.array([-1.96, 1.96])
    axes.axhspan(*band / np.sqrt(len(z)), color=GREY, alpha=0.22, linewidth=0)
    lags = np.arange(1, len(rho) + 1)
    axes.vlines(lags, 0, rho, color=INK, linewidth=1)
    axes.plot(lags, rho, "o", color=INK, markersize=2.8)
    axes.locator_params("x", integer=True, nbins=6)

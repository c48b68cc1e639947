"""The evidence behind a consistency check."""

from typing import TYPE_CHECKING

import numpy as np

from kalman_offline.plot import _canvas
from kalman_offline.plot._canvas import BLUE, INK, RED, shown
from kalman_offline.plot._thinning import cloud, dot_style
from kalman_online._core.record import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from kalman_offline._calibration.check import Check

_LAGS = 30
_EXPECTED = "a right model (bands: 95%)"


def innovations(result: "Check") -> "Figure":
    """Draw each output's normalised innovations, their distribution and their autocorrelation.

    `result` comes from `check`. Of complex innovations, both parts are drawn at unit variance.
    """
    outputs = result.outputs[: _canvas.MOST_PANELS // 3]
    figure, cells = _canvas.grid(3 * len(outputs), 3, "", shared=False)
    for j, output in enumerate(outputs):
        z = result.innovations[:, j]
        parts = np.sqrt(2) * np.array([z.real, z.imag]) if np.iscomplexobj(z) else z[None]
        parts = np.where(np.isnan(z), np.nan, parts)
        series, histogram, correlation = cells[3 * j : 3 * j + 3]
        _draw_series(series, parts)
        _draw_histogram(histogram, parts[~np.isnan(parts)])
        _draw_correlation(correlation, z[~np.isnan(z)])
        _canvas.name_panel(series, shown(output))
        own = [each for each in result.findings if each.output == output]
        for axes, tests in ((histogram, ("size", "bias")), (correlation, ("whiteness",))):
            found = [each for each in own if each.test in tests]
            text = ", ".join(f"{each.test} {'ok' if each.ok else 'FAILS'}" for each in found)
            _canvas.name_panel(axes, text, INK if all(each.ok for each in found) else RED)
    labels = ("step n", "normalised innovation", "lag, in samples")
    for axes, label in zip(cells[-3:], labels, strict=True):
        _canvas.label_x(axes, label)
    failed = dict.fromkeys(each.test for each in result.findings if not each.ok)
    note = "The model passes" if result.ok else f"The model fails: {', '.join(failed)}"
    if len(outputs) < len(result.outputs):
        note += f" (the first {len(outputs)} of {len(result.outputs)} outputs are shown)"
    return _canvas.finish(figure, note)


def _draw_series(axes: "Axes", parts: Array) -> None:
    axes.axhspan(-2, 2, color=BLUE, alpha=0.18, linewidth=0, label=_EXPECTED)
    for values in parts:
        kept = cloud(values)
        axes.plot(kept + 1, values[kept], color=INK, label="the data", **dot_style(len(kept)))
    axes.set_xlim(0, parts.shape[1] + 1)
    axes.locator_params("x", nbins=5)


def _draw_histogram(axes: "Axes", values: Array) -> None:
    reach = max(4, np.quantile(abs(values), 0.99) * 1.2 if values.size else 0)
    points = np.union1d(np.linspace(-4, 4, 161), [-reach, reach])
    normal = np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi)
    axes.fill_between(points, normal, color=BLUE, alpha=0.18, linewidth=0)
    if values.size:
        bins = int(np.clip(np.sqrt(values.size), 12, 60))
        counts, edges = np.histogram(values, bins, (-reach, reach))
        axes.stairs(counts / values.size / np.diff(edges), edges, color=INK, linewidth=1.1)


def _draw_correlation(axes: "Axes", z: Array) -> None:
    from kalman_offline._calibration.consistency import FEWEST, autocorrelation

    if len(z) < FEWEST:
        return
    rho = autocorrelation(z, min(_LAGS, len(z) // 4))
    is_complex = np.iscomplexobj(z)
    rho = abs(rho) if is_complex else rho
    bound = (1.73 if is_complex else 1.96) / np.sqrt(len(z))  # Rayleigh's or Gauss's 95% point
    axes.axhspan(0 if is_complex else -bound, bound, color=BLUE, alpha=0.18, linewidth=0)
    lags = np.arange(1, len(rho) + 1)
    axes.vlines(lags, 0, rho, color=INK, linewidth=1)
    axes.plot(lags, rho, "o", color=INK, markersize=2.8)
    axes.locator_params("x", integer=True, nbins=6)

"""Measurements, estimates and their bands, with gaps and rejected samples marked."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from kalman_offline.plot._drawing import draw
from kalman_offline.plot._panels import arrange
from kalman_offline.plot._rows import read_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def estimates(
    schedule: Any,
    Y: Any = None,
    x: ArrayLike | None = None,
    std: ArrayLike | None = None,
    status: ArrayLike | None = None,
    time: Any = None,
    time_label: str | None = None,
    *,
    u: ArrayLike | None = None,
    first_step: int = 1,
    fit: ArrayLike | None = None,
    fit_std: ArrayLike | None = None,
    pred: ArrayLike | None = None,
    pred_std: ArrayLike | None = None,
    by: Any = None,
    columns: Any = None,
) -> Figure:
    """Draw the measurements, and each estimate and prediction in a band of ±2 deviations.

    Give the result of `estimate`, as `estimates(model, result)` or `estimates(result)`. Or give
    arrays, as `estimates(model, Y, x, std, status)`.

    Each state has a panel, and so has each season of a structural model. An output that equals a
    state is drawn over it, and any other has its own panel.

    Args:
        schedule: The `Model` or `Schedule`.
        Y: The result of `estimate`, or the measurements.
        x: The estimates. Its rows past the end of `Y` are a forecast.
        std: Their standard deviations.
        status: The flags of `Filter.trace`, which mark the rejected rows.
        time: Numbers or dates, one for each row of `x`. For a result, the name of its column of
            times, which by default is an index or a column of dates.
        time_label: The label of the x axis.
        u: The inputs, if D needs them.
        first_step: The step of the first row, which aligns a time-varying model.
        fit: The fitted outputs. By default they are C x + D u + d.
        fit_std: Their standard deviations.
        pred: The outputs as predicted from earlier rows.
        pred_std: Their standard deviations.
        by: A result's key columns, as given to `estimate`. Its first series is drawn.
        columns: A result's measured columns, as given to `estimate`.

    Returns:
        A matplotlib figure that pyplot does not know of.

    Raises:
        DataError: If the arrays or columns do not fit the model, or a value is too large to draw.
        KalmanError: If matplotlib is not installed.

    Example:
        >>> from kalman_offline import estimate, models, plot
        >>> model = models.structural(slope=0.01, outputs=["sales"])
        >>> result = estimate(model, {"sales": [3, 5, 4, 7, 8]}, forecast=2)
        >>> figure = plot.estimates(model, result)
        >>> [axes.get_title("left") for axes in figure.axes]
        ['level', 'slope']
    """
    note = ""
    if x is None:
        from kalman_offline.plot._results import read_result

        if Y is None:  # the result is the only argument
            drawing = read_result(None, schedule, time, by, columns)
        else:
            drawing = read_result(schedule, Y, time, by, columns)
        model, arrays, label, note = drawing
    else:
        model = schedule
        arrays = {"Y": Y, "x": x, "std": std, "status": status, "time": time, "u": u}
        arrays |= {"fit": fit, "fit_std": fit_std, "pred": pred, "pred_std": pred_std}
        label = "step n" if time is None else "time"
    rows = read_rows(model, first_step, **arrays)
    return draw(arrange(model, rows), rows, time_label or label, note)

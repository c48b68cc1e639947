"""Decide what each panel of a picture of estimates holds. Nothing here draws."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalman_offline._model.components import own_states
from kalman_offline.plot._canvas import shown
from kalman_offline.plot._parts import Part, parts
from kalman_offline.plot._ranges import start_up_rows
from kalman_offline.plot._rows import Rows
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, at_rows, time_stack

_NO_STATE = -1
_LEAST_GRACE = 0.5  # of a sensor's usual interval, by which a sample may be late
_JITTERS = 3  # and so many times its jitter, if that is more


class Curve(NamedTuple):
    mean: Array
    std: Array  # NaN where it is unknown
    start_up: int  # how many of the first rows the data has not yet determined


@dataclass(frozen=True)
class Panel:
    title: str
    estimate: Curve
    prediction: Curve | None  # of the output, if the panel has just one
    measured: dict[str, Array]  # by output
    missing: Array


@np.errstate(over="ignore", invalid="ignore")  # what overflows is left out of the picture
def arrange(model: StateSpace, rows: Rows) -> list[Panel]:
    """One panel for each output that is no state, then one for each part; two if complex."""
    missing = _missing(model, rows)
    measured_states = _measured_states(model)
    panels = []
    for part in parts(model):
        outputs = np.flatnonzero(np.isin(measured_states, part.states)).tolist()
        panels.append(_state_panel(model, rows, part, outputs, missing))
    # An output's estimate is good at each sample, but wild in any gap until the states are known.
    start_up = max(panel.estimate.start_up for panel in panels)
    other_outputs = np.flatnonzero(measured_states == _NO_STATE).tolist()
    panels = [_output_panel(model, rows, j, missing, start_up) for j in other_outputs] + panels
    if np.iscomplexobj(rows.x):
        return [_half(panel, half) for panel in panels for half in ("real", "imaginary")]
    return panels


def _output_panel(model: StateSpace, rows: Rows, j: int, missing: Array, start_up: int) -> Panel:
    name = model.outputs[j]
    fit = rows.fit[:, j]
    if np.isnan(fit).all():
        fit = _output(model, rows, j)
    estimate = _without_early_band(_curve(fit, rows.fit_std[:, j], rows, start_up))
    prediction = _prediction(rows, j, start_up)
    return Panel(shown(name), estimate, prediction, {name: rows.Y[:, j]}, missing[:, j])


def _state_panel(
    model: StateSpace, rows: Rows, part: Part, outputs: list[int], missing: Array
) -> Panel:
    mean = rows.x[:, part.states] @ part.weights
    std = rows.std[:, part.states] @ abs(part.weights)
    estimate = _curve(mean, std, rows)
    if len(part.states) > 1:  # then that sum is only a bound, since it lacks the covariances
        estimate = estimate._replace(std=np.full(len(std), np.nan))
    prediction = _prediction(rows, outputs[0]) if len(outputs) == 1 else None
    if outputs:
        gaps = missing[:, outputs].any(axis=1)
    else:
        gaps = missing.any(axis=1) & np.isnan(rows.Y).all(axis=1)
    measured = {model.outputs[j]: rows.Y[:, j] for j in outputs}
    return Panel(shown(part.name), estimate, prediction, measured, np.asarray(gaps))


def _curve(mean: Array, std: Array, rows: Rows, least_start_up: int = 0) -> Curve:
    recorded = slice(rows.recorded or None)
    return Curve(mean, std, max(least_start_up, start_up_rows(mean[recorded], std[recorded])))


def _prediction(rows: Rows, j: int, least_start_up: int = 0) -> Curve | None:
    if np.isnan(rows.pred[:, j]).all():
        return None
    return _without_early_band(_curve(rows.pred[:, j], rows.pred_std[:, j], rows, least_start_up))


def _without_early_band(curve: Curve) -> Curve:
    """The states' bands show the start-up. An output's would only hide its samples."""
    is_start_up = np.arange(len(curve.std)) < curve.start_up
    return curve._replace(std=np.where(is_start_up, np.nan, curve.std))


def _missing(model: StateSpace, rows: Rows) -> Array:
    """The samples that were due and did not come, by row and output."""
    is_empty = np.isnan(rows.Y[: rows.recorded])
    missing = is_empty & at_rows(model, "observed", rows.steps[: rows.recorded] - 1)
    time = rows.time[: rows.recorded].astype(float)
    # Where most rows have a sample of some sensor, a row without any is missing one.
    is_blank = is_empty.all(axis=1)
    is_blank &= is_blank.sum() < len(is_empty) / 2
    has_no_plan = time_stack(model, "observed").all(axis=0)
    for j in np.flatnonzero(has_no_plan & missing.any(axis=0)):
        missing[:, j] &= is_blank | _is_overdue(time, ~is_empty[:, j])
    return np.pad(missing, [(0, len(rows.x) - rows.recorded), (0, 0)])


def _is_overdue(time: Array, has_sample: Array) -> Array:
    """Whether each row lies in an interval that is long for this sensor, however slow that is."""
    sampled = np.unique(time[has_sample])
    if len(sampled) < 3:
        return np.ones(len(time), bool)
    # A missing sample only lengthens an interval, so the short ones tell the jitter.
    short, usual = np.quantile(np.diff(sampled), [0.05, 0.5])
    grace = max(_LEAST_GRACE * usual, _JITTERS * (usual - short))
    # At either end, half an interval stands for the time to the sample that lies beyond the data.
    bounds = np.r_[time.min() - usual / 2, sampled, time.max() + usual / 2]
    interval = np.diff(bounds)[np.searchsorted(sampled, time)]
    return np.asarray((interval > usual + grace) & ~np.isin(time, sampled))


def _measured_states(model: StateSpace) -> Array:
    return np.array([_measured_state(model, j) for j in range(len(model.outputs))])


def _measured_state(model: StateSpace, j: int) -> int:
    """The state that output j equals at every step, but for its noise."""
    C = time_stack(model, "C")[:, j] * own_states(model)
    state = int(abs(C[0]).argmax())
    is_shifted = time_stack(model, "D")[:, j].any() or time_stack(model, "d")[:, j].any()
    if is_shifted or (np.eye(1, C.shape[1], state) != C).any():
        return _NO_STATE
    return state


def _output(model: StateSpace, rows: Rows, j: int) -> Array:
    """Output j of C x + D u + d, which is NaN where it needs an input that was not given."""

    def row(name: str) -> Array:
        stack = time_stack(model, name)[:, j]
        return stack if len(stack) == 1 else stack[(rows.steps - 1) % len(stack)]

    def product(weights: Array, values: Array) -> Array:
        return np.asarray(np.where(weights == 0, 0, weights * values).sum(axis=1))

    C = row("C") * own_states(model)
    return np.asarray(product(C, rows.x) + product(row("D"), rows.u) + row("d"))


def _half(panel: Panel, half: str) -> Panel:
    """The real or imaginary part, each of which has half of a circular variance."""
    take = np.real if half == "real" else np.imag

    def of_values(values: Array) -> Array:
        return np.where(np.isnan(values), np.nan, take(values))

    def of_curve(curve: Curve) -> Curve:
        return Curve(of_values(curve.mean), curve.std / np.sqrt(2), curve.start_up)

    return Panel(
        title=f"{panel.title}, {half}",
        estimate=of_curve(panel.estimate),
        prediction=of_curve(panel.prediction) if panel.prediction else None,
        measured={name: of_values(values) for name, values in panel.measured.items()},
        missing=panel.missing,
    )

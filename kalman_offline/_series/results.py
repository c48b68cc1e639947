"""The estimates of some rows, and the columns that they become."""

from dataclasses import dataclass, replace

import numpy as np

from kalman_offline._series.matrices import lacks_entry, matrix_at
from kalman_offline._series.options import Options
from kalman_online import Status
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

FORECAST = 16  # a flag beside those of Status

_FLAGS = {
    "forecast": FORECAST,
    "rejected": Status.REJECTED,
    "missing": Status.MISSING,
    "partial": Status.PARTIAL,
    "off_plan": Status.OFF_PLAN,
}


def _word(status: int) -> str:
    """A row with several flags is called by the first."""
    return next((word for word, flag in _FLAGS.items() if status & flag), "ok")


STATUS_WORDS = [_word(status) for status in range(FORECAST + 1)]


@dataclass(frozen=True)
class Estimates:
    """The last four have a column for each output, or none if no predictions are wanted."""

    x: Array
    std: Array
    nis: Array
    status: Array
    fit: Array  # C x + D u + d
    fit_std: Array  # without R
    pred: Array  # the same from x(n|n-1)
    pred_std: Array  # with R

    @property
    def rejected(self) -> Array:
        return np.asarray(self.status & int(Status.REJECTED) > 0)


@dataclass(frozen=True)
class StatusColumn:
    codes: Array  # indices into STATUS_WORDS


def column_names(model: StateSpace, options: Options, taken: list[object]) -> list[str]:
    """The names of `columns`. One that is `taken` by the data gets the suffix _est."""
    wanted = list(model.states)
    if options.details:
        wanted += [f"{state}_std" for state in model.states]
        wanted += ["nis", "status"]
    if options.predictions:
        for suffix in ("fit", "fit_std", "pred", "pred_std"):
            wanted += [f"{output}_{suffix}" for output in model.outputs]
    used = set(taken)
    names = []
    for name in wanted:
        while name in used:
            name += "_est"
        used.add(name)
        names.append(name)
    return names


def columns(estimates: Estimates, options: Options) -> list[Array | StatusColumn]:
    """The columns that follow the data's own. What nothing has informed yet is left empty."""
    lacks_samples = estimates.status & int(Status.MISSING | Status.PARTIAL | FORECAST) > 0
    x = _unless(lacks_samples[:, None] & np.isinf(estimates.std), estimates.x)
    result: list[Array | StatusColumn] = list(x.T)
    if options.details:
        result += [*estimates.std.T, estimates.nis, StatusColumn(estimates.status)]
    if options.predictions:
        fit = _unless(np.isinf(estimates.fit_std), estimates.fit)
        pred = _unless(np.isinf(estimates.pred_std), estimates.pred)
        result += [*fit.T, *estimates.fit_std.T, *pred.T, *estimates.pred_std.T]
    return result


def no_estimates(model: StateSpace, predictions: bool) -> Estimates:
    """Those of no rows."""
    states = np.empty((0, len(model.states)), model.A.dtype)
    outputs = np.empty((0, len(model.outputs) * predictions), model.A.dtype)
    status = np.empty(0, np.uint8)
    return Estimates(
        states, states.real, np.empty(0), status, outputs, outputs.real, outputs, outputs.real
    )


def outputs_of(
    model: StateSpace, step: Array, matrices: RowMatrices | None, x: Array, u: Array
) -> Array:
    """C x + D u + d, row by row. Unlike matmul's, einsum's rounding is the same in any batch."""
    C, D, d = (matrix_at(model, name, step, matrices) for name in "CDd")
    return np.asarray(np.einsum("...ij,...j->...i", C, x) + np.einsum("...ij,...j->...i", D, u) + d)


def without_unknown_outputs(model: StateSpace, estimates: Estimates, entries: Array) -> Estimates:
    """An output has no value in a row that lacks its C, and no `pred_std` in one that lacks R."""
    if not entries.size or not estimates.fit.size:
        return estimates
    lacks_C = lacks_entry(model, entries, "C")
    return replace(
        estimates,
        fit=_unless(lacks_C, estimates.fit),
        fit_std=_unless(lacks_C, estimates.fit_std),
        pred=_unless(lacks_C, estimates.pred),
        pred_std=_unless(lacks_entry(model, entries), estimates.pred_std),
    )


def _unless(is_unknown: Array, values: Array) -> Array:
    return np.where(is_unknown, np.nan, values) if is_unknown.any() else values

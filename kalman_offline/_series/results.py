"""The estimates of some rows, and the columns that they become."""

from dataclasses import dataclass

import numpy as np

from kalman_offline._series.options import Options
from kalman_online import Status
from kalman_online._core.provider import RowMatrices
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, at_rows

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


def no_estimates(model: StateSpace, options: Options) -> Estimates:
    """Those of no rows."""
    states = np.empty((0, len(model.states)), model.A.dtype)
    outputs = np.empty((0, len(model.outputs) * options.predictions), model.A.dtype)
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


def matrix_at(model: StateSpace, name: str, step: Array, matrices: RowMatrices | None) -> Array:
    """A matrix at each step, or just one if it is constant."""
    own = at_rows(model, name, step)
    given = getattr(matrices, name, None)
    if matrices is None or given is None:
        return own
    values = np.array(np.broadcast_to(own, (len(step), *given.shape[1:])))
    is_given = matrices.entry >= 0
    values[is_given] = given[matrices.entry[is_given]]
    return values


def _unless(is_unknown: Array, values: Array) -> Array:
    return np.where(is_unknown, np.nan, values) if is_unknown.any() else values

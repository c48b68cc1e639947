"""Maximum-likelihood estimates of a model's parameters (Durbin and Koopman 2012, chapter 7)."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._calibration.evidence import require_variation
from kalman_offline._calibration.outliers import check_gate, outlier_notes, rejected_steps, without
from kalman_offline._calibration.result import Fit
from kalman_offline._calibration.search.boundary import Boundary, obstacle
from kalman_offline._calibration.search.objective import Objective
from kalman_offline._calibration.search.quasi_newton import newton_step
from kalman_offline._calibration.search.rounds import Maximum, maximise
from kalman_offline._calibration.search.uncertainty import uncertainty
from kalman_offline._calibration.trial import Trial
from kalman_offline._calibration.unknowns.base import Unknowns
from kalman_offline._calibration.unknowns.choice import (
    Bounds,
    Free,
    Function,
    Start,
    read_free,
    unknowns_of_model,
)
from kalman_offline._calibration.unknowns.parameters import Parameters
from kalman_offline._model.model import Model
from kalman_offline._model.shorthand import count
from kalman_offline._series.options import MAX_GAP, Duration
from kalman_offline._series.recording import Recording
from kalman_offline._series.source import Source
from kalman_offline._series.tables.finding import Labels
from kalman_offline._series.tables.recorded import recording_of
from kalman_offline._series.tables.request import Angles, read_request
from kalman_offline._support.progress import progress
from kalman_online import DataError, ModelError
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows

_SAMPLES_EACH = 4  # the fewest for each unknown
_MOST_REFITS = 10  # without the rows that a gate rejects
_SHARES_OF_THE_WAY = (0.8, 0.4)  # from the start to an obstacle, at which to start again

_STILL_RISING = (
    "The fit did not converge: the likelihood was still rising when the search stopped. "
    "Free fewer parameters, give other starting values, or record more data."
)
_NOISELESS = (
    "The fit did not converge: the likelihood rises without end as a variance goes to zero, "
    "because the model can match some of the data exactly. Check for a column that is computed, "
    "copied or free of noise, or fix R and fit only Q."
)


def fit(
    model: Source | Callable[..., Model],
    Y: Any,
    u: ArrayLike | None = None,
    free: Free | None = None,
    *,
    start: Start | None = None,
    bounds: Bounds | None = None,
    gate: float | None = None,
    time: Labels | None = None,
    by: Labels | None = None,
    columns: Labels | None = None,
    time_unit: str | None = None,
    time_step: Duration | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
    max_gap: int = MAX_GAP,
    sort: bool = False,
    angle: Angles | None = None,
    missing: object = None,
    bad_rows: str = "stop",
) -> Fit:
    """Find the parameters under which the data is most likely, and their standard errors.

    Of a model, it fits the numbers that the model's file marks with `{fit = ...}`, or else Q and
    R. A structural model has one variance for each component. The starting values of variances do
    not matter, but a zero among others stays zero. It warns if the search does not converge, if
    a parameter ends on a boundary or is not determined by the data, or if outliers rule the fit.

    Args:
        model: A Model, a Schedule, or the path of either. Or a function that takes the parameters
            as keywords, and returns a Model.
        Y: The samples, (T, m), with NaN for a missing one; or any table that `estimate` takes.
        u: The inputs, (T, p), unless they are columns of the table.
        free: "Q", "R" or both, to fit only those. Or a mapping from each to its form: "diagonal",
            "full", or "scale" for one factor on the given matrix. By default a diagonal one stays
            diagonal; any other Q is scaled, and any other R is full.
        start: The starting values, by name. Of a function, these are the parameters that are
            fitted; by default, its arguments whose defaults are floats.
        bounds: (lower, upper) for some parameters, by name, with None for no bound.
        gate: Leave out the rows that the fitted filter rejects with this gate, such as 4.
        time: The column of times, or the name of the index ("index" if it has none). Without it,
            each row is one step.
        by: The column, or columns, that tell the series apart. One model is fitted to them all.
        columns, time_unit, time_step, date_order, time_format, max_gap, angle, missing, bad_rows:
            As in `estimate`.
        sort: Changes nothing, since rows are always taken in the order of their times.

    Returns:
        A Fit, with the fitted `model`, its `parameters`, their `stderr`, `aic` and `bic`.

    Raises:
        DataError: The data cannot be read, is constant, or is too short.
        ModelError: `free`, `start` or `bounds` is not valid, or the start makes no model.

    Example:
        >>> from kalman_offline import Model, fit, simulate
        >>> def signal(phi, q):
        ...     return Model(A=phi, C=1, Q=q, R=1, P0="stationary")
        >>> y = simulate(signal(0.8, 2), 2000, seed=0).y
        >>> result = fit(signal, y, start={"phi": 0.5, "q": 1}, bounds={"phi": (-1, 1)})
        >>> round(result.parameters["phi"], 1), round(result.stderr["phi"], 2)
        (0.8, 0.02)
    """
    forms = read_free(free)
    check_gate(gate)
    wanted, options = read_request(
        time,
        by,
        columns,
        missing,
        time_step,
        time_unit=time_unit,
        date_order=date_order,
        time_format=time_format,
        max_gap=max_gap,
        sort=sort,
        angle=angle,
        bad_rows=bad_rows,
    )
    if not callable(model):
        recording = recording_of(model, Y, u, wanted, options)
        return fit_recording(
            recording, lambda kept: unknowns_of_model(kept, forms, start, bounds), gate
        )
    if forms is not None:
        raise ModelError("free is for a model. Name the function's free parameters in start.")
    build = Function(model)
    parameters = build.parameters(start, bounds)
    recording = recording_of(build.at_start(parameters), Y, u, wanted, options)
    return fit_recording(recording, lambda kept: Parameters(kept, parameters, build), gate)


def fit_recording(
    recording: Recording, unknowns_of: Callable[[Recording], Unknowns], gate: float | None = None
) -> Fit:
    """`fit`, once the data has become steps.

    Outliers inflate the first fit, which hides the smaller ones. So fit and gate take turns, until
    the gate rejects rows that a fit has already gone without.
    """
    kept = recording
    result = _most_likely(kept, unknowns_of(kept))
    tried = [np.zeros(len(recording.Y), bool)]
    while gate is not None and result.converged and len(tried) <= _MOST_REFITS:
        is_rejected = rejected_steps(recording.of(result.model), gate)
        if any(np.array_equal(is_rejected, each) for each in tried):
            break
        tried.append(is_rejected)
        kept = without(recording, is_rejected)
        result = _most_likely(kept, unknowns_of(kept))

    notes = result.notes
    if result.converged:
        notes += tuple(outlier_notes(kept.of(result.model)))
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return dataclasses.replace(result, notes=notes, rejected=int(tried[-1].sum()))


def _most_likely(recording: Recording, unknowns: Unknowns) -> Fit:
    with progress("Fitting", unit=" trials") as advance, np.errstate(all="ignore"):
        loglik = Objective(unknowns, advance)
        _require_evidence(loglik, recording.Y)
        maximum = _search(loglik)
        failure = _failure(loglik, maximum)
        if failure:
            theta = maximum.theta
            stderr = np.full(len(theta), np.nan)
            notes = [failure]
        else:
            theta, stderr, notes = _refined(loglik, maximum)
        fitted = unknowns.model_at(theta)
        loglik.adapt_to(theta)
        total = loglik(theta)
    return Fit(
        model=fitted,
        loglik=total,
        converged=not failure,
        forms=unknowns.forms,
        notes=tuple(notes),
        parameters=dict(zip(unknowns.names, unknowns.values(theta).tolist(), strict=True)),
        stderr=dict(zip(unknowns.names, stderr.tolist(), strict=True)),
        aic=2 * len(theta) - 2 * total,
        bic=float(np.log(_count_samples(recording))) * len(theta) - 2 * total,
    )


def _search(loglik: Objective) -> Maximum:
    """A search that runs into invalid models, such as a unit root, starts again short of them."""
    maximum = maximise(loglik, loglik.typical)
    for share in _SHARES_OF_THE_WAY:
        way = (maximum.theta - loglik.typical) * loglik.unknowns.is_plain
        guess = loglik.typical + share * way
        if obstacle(loglik, maximum) is None or not loglik.is_valid(guess):
            break
        maximum = max(maximum, maximise(loglik, guess), key=lambda each: each.loglik)
    return maximum


def _refined(loglik: Objective, maximum: Maximum) -> tuple[Array, Array, list[str]]:
    """The exact place of the maximum, the standard errors there, and any doubts about them."""
    boundary = Boundary(loglik, maximum)
    stderr, doubts, axes = uncertainty(loglik, boundary.theta, maximum.errors, boundary.is_held)
    return newton_step(loglik, boundary.theta, axes), stderr, boundary.notes + doubts


def _require_evidence(loglik: Objective, Y: Array) -> None:
    size = len(loglik.unknowns.names)
    if loglik.samples < _SAMPLES_EACH * size:
        raise DataError(
            f"Too few samples: the data gives {count(loglik.samples, 'innovation')}, and a fit of "
            f"{count(size, 'number')} needs {_SAMPLES_EACH * size:,}. Record more, or free fewer."
        )
    require_variation(Y)
    for output, name in loglik.unknowns.outputs_with_own_noise().items():
        if np.count_nonzero(~np.isnan(Y[:, output])) > 1:
            require_variation(Y[:, [output]], f"The output {name}")


def _failure(loglik: Objective, maximum: Maximum) -> str | None:
    """Why the search has not found a maximum, if it has not."""
    if _fits_rounding(loglik, maximum):
        return _NOISELESS
    note = obstacle(loglik, maximum)
    if note is None and not maximum.converged:
        return _STILL_RISING
    return note


def _fits_rounding(loglik: Objective, maximum: Maximum) -> bool:
    """Whether other rounding errors in the data would matter, as they do to no real noise."""
    theta = maximum.theta
    system, series = loglik.trial(theta)
    rng = np.random.default_rng(0)
    rounded = []
    for data, given in zip(series, loglik.unknowns.trial(theta).series, strict=True):
        largest = np.fmax.reduce(abs(given.Y), initial=0)  # before any centring
        errors = rng.uniform(-8, 8, data.Y.shape) * np.finfo(float).eps * largest
        rounded.append(data._replace(Y=data.Y + errors))
    change = loglik.of_trial(Trial(system, rounded)) - maximum.loglik
    return not abs(change) < loglik.samples / 10


def _count_samples(recording: Recording) -> int:
    is_observed = at_rows(recording.model, "observed", recording.step_numbers())
    return int(np.count_nonzero(is_observed & ~np.isnan(recording.Y)))

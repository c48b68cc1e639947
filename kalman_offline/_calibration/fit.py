"""Maximum-likelihood estimates of Q and R (Durbin and Koopman 2012, chapter 7)."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._calibration.boundary import at_the_boundary
from kalman_offline._calibration.evidence import require_samples, require_variation
from kalman_offline._calibration.objective import Objective
from kalman_offline._calibration.search import maximise
from kalman_offline._calibration.unknowns import FORMS, Unknowns, covariance_of
from kalman_offline._estimation import likelihood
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

Free = str | Iterable[str] | Mapping[str, str | None]

_SAMPLES_EACH = 4  # the fewest for each unknown
_DECADES = 130  # either side of 1, that a deviation may lie

_STILL_RISING = (
    "The fit did not converge: the likelihood was still rising when the search stopped. "
    "Free fewer variances, or record more data."
)
_NOISELESS = (
    "The fit did not converge: the likelihood rises without end as a variance goes to zero, "
    "because the model can match some of the data exactly. Check for a column that is computed, "
    "copied or free of noise, or fix R and fit only Q."
)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`.

    Attributes:
        model: The fitted model.
        loglik: Its log-likelihood, summed over the series.
        converged: Whether the search reached a maximum.
        forms: How each free covariance was fitted: "diagonal", "full" or "scale".
        notes: The warnings that the fit gave.

    Example:
        >>> from kalman_offline import Model, fit
        >>> fit(Model(A=0, C=1, Q=0, R=1, P0=0), [3, -3, 3, -3], free="R").forms
        {'R': 'diagonal'}
    """

    model: Model
    loglik: float
    converged: bool
    forms: dict[str, str]
    notes: tuple[str, ...]

    def summary(self) -> str:
        """Return the free covariances and the log-likelihood, as `kalman fit` prints them."""
        lines = [_describe(self.model, name, form) for name, form in self.forms.items()]
        return "\n".join([*lines, f"log-likelihood = {self.loglik:.4f}"])

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "did not converge"
        lines = [_describe(self.model, name, self.forms.get(name, "given")) for name in "QR"]
        return "\n".join([f"Fit: {verdict}, log-likelihood = {self.loglik:.4f}", *lines])


def fit(
    model: Source,
    Y: Any,
    u: ArrayLike | None = None,
    free: Free = ("Q", "R"),
    *,
    time: Labels | None = None,
    by: Labels | None = None,
    columns: Labels | None = None,
    time_unit: str | None = None,
    time_step: Duration | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
    max_gap: int = MAX_GAP,
    angle: Angles | None = None,
    missing: object = None,
) -> Fit:
    """Find the Q, R or both under which the data is most likely.

    Their starting values do not matter, but a zero among other variances stays zero. Of a
    continuous model, such as a kinematic one, the density of the noise is fitted. It warns if the
    search does not converge, or if a variance goes to zero or has no effect.

    Args:
        model: A Model, a Schedule, or the path of either.
        Y: The samples, (T, m), with NaN for a missing one; or any table that `estimate` takes.
        u: The inputs, (T, p), unless they are columns of the table.
        free: "Q", "R" or both, or a mapping from each to its form: "diagonal", "full", or "scale"
            for one factor on the given matrix. By default a diagonal one stays diagonal; any
            other Q is scaled, and any other R is full.
        time: The column of times, or the name of the index ("index" if it has none). Without it,
            each row is one step.
        by: The column, or columns, that tell the series apart. One model is fitted to them all.
        columns, time_unit, time_step, date_order, time_format, max_gap, angle, missing: As
            in `estimate`.

    Returns:
        A Fit, whose `model` has the fitted covariances.

    Raises:
        DataError: The data cannot be read, is constant, or is too short.
        ModelError: `free` names what cannot be fitted.

    Example:
        >>> from kalman_offline import Model, fit, simulate
        >>> y = simulate(Model(A=1, C=1, Q=2, R=5), 500, seed=0).y
        >>> result = fit(Model(A=1, C=1, Q=1, R=1), y)
        >>> result.converged, bool(4 < result.model.R.item() < 6)
        (True, True)
    """
    forms = _read_free(free)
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
        angle=angle,
    )
    return fit_recording(recording_of(model, Y, u, wanted, options), forms)


def fit_recording(recording: Recording, free: Mapping[str, str | None]) -> Fit:
    """`fit`, once the data has become steps."""
    require_samples(recording.Y)
    with progress("Fitting", unit=" trials") as advance, np.errstate(all="ignore"):
        unknowns = Unknowns(recording, _read_free(free))
        _require_usable_units(unknowns)
        loglik = Objective(unknowns, recording, advance)
        _require_evidence(unknowns, recording.Y, loglik.samples)
        start = max(_starts(unknowns, loglik), key=loglik)
        theta, converged = maximise(loglik, start, unknowns.pivots, loglik.samples)
        rounded = Objective(unknowns, _rounded_otherwise(recording), advance)
        fits_more_than_rounding = abs(rounded(theta) - loglik(theta)) < loglik.samples / 10
        if not fits_more_than_rounding:
            converged = False
            notes = [_NOISELESS]
        elif converged:
            theta, notes = at_the_boundary(loglik, theta, unknowns)
        else:
            notes = [_STILL_RISING]
        fitted = unknowns.model_at(theta)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    total = sum(likelihood.loglik(fitted, *series) for series in recording.of(fitted).series())
    forms = {part.name: part.form for part in unknowns.parts}
    return Fit(fitted, total, converged, forms, tuple(notes))


def _read_free(free: object) -> dict[str, str | None]:
    """The form of Q and then of R, if they are free. None stands for the default form."""
    is_several = isinstance(free, Iterable) and not isinstance(free, str)
    names: list[object] = list(free) if is_several else [free]  # type: ignore[call-overload]
    if not names or not all(isinstance(name, str) and name in ("Q", "R") for name in names):
        raise ModelError(
            f'free is {free!r}, but only Q and R can be fitted. Give "Q", "R" or both.'
        )
    given = free if isinstance(free, Mapping) else {}
    forms = {name: given.get(name) for name in ("Q", "R") if name in names}
    for name, form in forms.items():
        if form not in (None, *FORMS):
            raise ModelError(f"The form of {name} is {form!r}. Give one of {', '.join(FORMS)}.")
    return forms


def _require_usable_units(unknowns: Unknowns) -> None:
    for part in unknowns.parts:
        if (abs(np.log10(part.units)) > _DECADES).any():
            raise DataError("The data is too large or too small to square. Give it in other units.")


def _require_evidence(unknowns: Unknowns, Y: Array, samples: int) -> None:
    size = len(unknowns.diagonal)
    if samples < _SAMPLES_EACH * size:
        raise DataError(
            f"Too few samples: the data gives {count(samples, 'innovation')}, and a fit of "
            f"{count(size, 'number')} needs {_SAMPLES_EACH * size:,}. Record more, or free fewer."
        )
    require_variation(Y)
    for part, row in unknowns.entries:
        is_sensor_variance = part.name == "R" and part.form != "scale"
        if is_sensor_variance and np.count_nonzero(~np.isnan(Y[:, row])) > 1:
            require_variation(Y[:, [row]], f"The output {unknowns.model.outputs[row]}")


def _starts(unknowns: Unknowns, loglik: Objective) -> Iterator[Array]:
    """The given variances, and the data's own at many ratios of Q to R."""
    yield unknowns.given
    is_first = np.array([part is unknowns.parts[0] for part, _ in unknowns.entries])
    for ratio in 10.0 ** np.arange(1, -7, -1):
        theta = unknowns.diagonal * np.where(is_first, ratio, 1)
        if not is_first.all():  # a factor on both Q and R is one on the innovations' variance
            mean_square = np.nansum(abs(loglik.innovations(theta)) ** 2) / loglik.samples
            theta *= np.sqrt(mean_square) or 1
        yield theta


def _rounded_otherwise(recording: Recording) -> Recording:
    """The data with other rounding errors, which no real noise is small enough to notice."""
    Y = recording.Y
    errors = np.random.default_rng(0).uniform(-8, 8, Y.shape) * np.finfo(float).eps
    return dataclasses.replace(recording, Y=Y + errors * np.fmax.reduce(abs(Y)))


def _describe(model: Model, name: str, form: str) -> str:
    matrix = covariance_of(model, name)
    remarks = [form]
    if matrix.ndim == 3:
        matrix = matrix[0]
        remarks.append("at step 1")
    if name == "Q" and model.continuous:
        remarks.append("a density in continuous time")
    if form == "diagonal":
        matrix = np.diagonal(matrix).real
    if matrix.size == 1:
        matrix = matrix.reshape(()).real
    text = np.array2string(
        matrix, separator=", ", prefix=f"{name} = ", formatter={"all": "{:.6g}".format}
    )
    return f"{name} = {text}  ({', '.join(remarks)})"

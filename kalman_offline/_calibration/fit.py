"""Maximum-likelihood estimates of Q and R."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._calibration.evidence import require_samples, require_variation
from kalman_offline._calibration.objective import Objective
from kalman_offline._calibration.search import (
    PLAUSIBLE,
    TENFOLD,
    UNNOTICED,
    Loglik,
    maximise,
    moved,
)
from kalman_offline._calibration.unknowns import FORMS, Unknowns
from kalman_offline._estimation import likelihood
from kalman_offline._estimation.recording import as_model
from kalman_offline._model.model import Model, arguments
from kalman_offline._model.shorthand import count
from kalman_offline._support.progress import progress
from kalman_online import DataError, ModelError, Schedule
from kalman_online._core.arrays import inputs, measurements
from kalman_online._core.record import Array

_SAMPLES_EACH = 4  # the fewest for each unknown
_DECADES = 130  # either side of 1, that a deviation may lie


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted `model`, its `loglik`, and whether the search `converged`.

    `forms` says how each free covariance was fitted, and `notes` repeats the warnings.
    """

    model: Model
    loglik: float
    converged: bool
    forms: dict[str, str]
    notes: tuple[str, ...]


def fit(
    model: Model | Schedule,
    Y: ArrayLike,
    u: ArrayLike | None = None,
    free: str | Iterable[str] | Mapping[str, str | None] = ("Q", "R"),
) -> Fit:
    """Find the Q, R or both under which the data is most likely. Their given size is no matter.

    `free` names them, or maps each to a form: "diagonal", "full", or "scale" for one factor on the
    given matrix. By default a diagonal one stays diagonal; any other Q is scaled, and any other R
    is full. A zero beside other variances stays zero. Of a continuous model, such as a kinematic
    one, the density of the noise is fitted.

    Warns if the search does not converge, or a variance goes to zero or is not in the data.
    """
    source, forms = as_model(model), _read_free(free)
    model = source if isinstance(source, Model) else Model(**arguments(source))
    Y = measurements(model, Y, (None,))
    u = inputs(model, u, (len(Y),)) if model.inputs or u is not None else None
    require_samples(Y)
    with progress("Fitting", unit=" trials") as advance, np.errstate(all="ignore"):
        unknowns = Unknowns(model, forms, np.where(np.isinf(Y), np.nan, Y))
        if any((abs(np.log10(part.units)) > _DECADES).any() for part in unknowns.parts):
            raise DataError("The data is too large or too small to square. Give it in other units.")
        loglik = Objective(unknowns, Y, u, advance)
        _require_evidence(unknowns, Y, loglik.samples)
        start = max(_starts(unknowns, loglik), key=loglik)
        theta, converged = maximise(loglik, start, unknowns.pivots, loglik.samples)
        rounded = Objective(unknowns, _rounded(Y), u, advance)
        notes = [] if converged else [_RESTLESS]
        if not abs(rounded(theta) - loglik(theta)) < loglik.samples / 10:
            converged, notes = False, [_NOISELESS]
        if converged:
            theta, notes = _at_the_boundary(loglik, theta, unknowns)
        fitted = unknowns.model_at(theta)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    chosen = {part.name: part.form for part in unknowns.parts}
    return Fit(fitted, likelihood.loglik(fitted, Y, u), converged, chosen, tuple(notes))


_RESTLESS = (
    "The fit did not converge: the likelihood was still rising when the search stopped. "
    "Free fewer variances, or record more data."
)
_NOISELESS = (
    "The fit did not converge: the likelihood rises without end as a variance goes to zero, "
    "because the model can match some of the data exactly. Check for a column that is computed, "
    "copied or free of noise, or fix R and fit only Q."
)


def _read_free(free: object) -> dict[str, str | None]:
    names = list(free) if isinstance(free, Iterable) and not isinstance(free, str) else [free]
    if not names or any(not isinstance(name, str) or name not in ("Q", "R") for name in names):
        raise ModelError(
            f'free is {free!r}, but only Q and R can be fitted. Give "Q", "R" or both.'
        )
    forms = {
        name: free[name] if isinstance(free, Mapping) else None
        for name in ("Q", "R")
        if name in names
    }
    for name, form in forms.items():
        if form is not None and form not in FORMS:
            raise ModelError(f"The form of {name} is {form!r}. Give one of {', '.join(FORMS)}.")
    return forms


def _require_evidence(unknowns: Unknowns, Y: Array, samples: int) -> None:
    size = len(unknowns.diagonal)
    if samples < _SAMPLES_EACH * size:
        raise DataError(
            f"Too few samples: the data gives {count(samples, 'innovation')}, and a fit of "
            f"{count(size, 'number')} needs {_SAMPLES_EACH * size:,}. Record more, or free fewer."
        )
    require_variation(Y)
    for part, row in unknowns.entries:
        if part.name == "R" and part.form != "scale" and (~np.isnan(Y[:, row])).sum() > 1:
            require_variation(Y[:, [row]], f"The output {unknowns.model.outputs[row]}")


def _starts(unknowns: Unknowns, loglik: Objective) -> Iterator[Array]:
    """The given variances, and the data's own at many ratios of Q to R."""
    yield unknowns.given
    is_first = np.array([part is unknowns.parts[0] for part, _ in unknowns.entries])
    for ratio in 10.0 ** np.arange(1, -7, -1):
        theta = unknowns.diagonal * np.where(is_first, ratio, 1)
        if not is_first.all():  # a factor on both Q and R is one on the innovations' variance
            theta *= np.sqrt(np.nansum(abs(loglik.innovations(theta)) ** 2) / loglik.samples) or 1
        yield theta


def _rounded(Y: Array) -> Array:
    """Y with other rounding errors, which no real noise is small enough to notice."""
    errors = np.random.default_rng(0).uniform(-8, 8, Y.shape) * np.finfo(float).eps
    return np.asarray(Y + errors * np.fmax.reduce(abs(Y)))


def _at_the_boundary(loglik: Loglik, theta: Array, unknowns: Unknowns) -> tuple[Array, list[str]]:
    """Make exactly zero the variances that the likelihood cannot tell from it, and say so."""
    height, given, notes = loglik(theta), unknowns.given, []

    def is_as_good(trial: Array) -> bool:
        return -10 * UNNOTICED < loglik(trial) - height < PLAUSIBLE

    for k in np.unique(unknowns.pivots):
        part, row = unknowns.entries[k]
        name, whole_row = part.label(row), unknowns.pivots == k
        if is_as_good(zeroed := moved(theta, whole_row, 0)):
            if all(is_as_good(moved(zeroed, k, each)) for each in (1e3, given[k])):
                theta = moved(zeroed, k, given[k])
                notes.append(
                    f"{name} has no effect on this data, so it keeps its given value. "
                    "Record an output that shows it."
                )
                continue
            theta, bound = zeroed, 1e3
            while bound > 1e-30 and loglik(moved(theta, k, bound)) < height - PLAUSIBLE:
                bound /= TENFOLD
            notes.append(
                f"{name} went to zero: the data shows none of this noise. If there is some, record "
                f"more, or set it yourself: up to {(bound * part.units[row]) ** 2:.1g}"
                f"{' times the given one' if part.form == 'scale' else ''} fits nearly as well."
            )
        elif whole_row.sum() > 1 and is_as_good(zeroed := moved(theta, k, 0)):
            theta = zeroed
            notes.append(
                f"{part.name} is singular: the part of {name} that the noises before it do not "
                'share went to zero. If that cannot be, record more, or fit a "diagonal".'
            )
    return theta, notes

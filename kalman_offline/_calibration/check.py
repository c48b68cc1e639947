"""Does the data bear out the model? If it does, the normalised innovations are white noise."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._calibration.evidence import require_samples, require_variation
from kalman_offline._estimation.likelihood import innovations
from kalman_offline._estimation.recording import as_model
from kalman_offline._model.model import Model
from kalman_offline._model.shorthand import count
from kalman_online import DataError, ModelError, Schedule
from kalman_online._core.arrays import measurements
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, at_rows

FALSE_ALARMS = 0.001  # how often a right model fails, all tests together


@dataclass(frozen=True)
class Finding:
    """One test of one output: "size", "bias", "whiteness" or "independence"."""

    test: str
    output: str
    samples: int
    value: float  # 1 for size if the model is right, otherwise 0
    p_value: float
    ok: bool


@dataclass(frozen=True, eq=False)
class Check:
    """The verdict `ok`, the findings behind it, and advice in plain words."""

    ok: bool
    findings: tuple[Finding, ...]
    advice: tuple[str, ...]
    outputs: tuple[str, ...]
    innovations: Array = field(repr=False)  # (T, m), normalised; NaN where there is none


def check(schedule: Schedule | Model, Y: ArrayLike, u: ArrayLike | None = None) -> Check:
    """Test the size, bias, whiteness and independence of a model's normalised innovations.

    The innovations are the full Kalman filter's, so gaps and partial rows leave the tests exact.
    A right model passes 99.9% of the time.
    """
    from kalman_offline._calibration import consistency  # these two load SciPy
    from kalman_offline._calibration.advice import advise

    model = as_model(schedule)
    Y = measurements(model, Y, (None,))
    require_samples(Y)
    Z = innovations(model, Y, u)
    _require_doubt(model, Y, Z)
    columns = dict(zip(model.outputs, Z.T, strict=True))
    samples = {output: z[~np.isnan(z)] for output, z in columns.items()}
    if (most := max(map(len, samples.values()))) < consistency.FEWEST:
        raise DataError(
            f"Too few samples: the data gives at most {count(most, 'innovation')} for an output, "
            f"and the tests need {consistency.FEWEST}. Record more; some hundreds make them sharp."
        )
    require_variation(Y)

    results = []
    for (output, z), *pair in zip(samples.items(), *consistency.independence(Z), strict=True):
        if len(z):
            results.append(("size", output, consistency.size(z)))
        if len(z) >= consistency.FEWEST:
            results.append(("bias", output, consistency.bias(z)))
            results.append(("whiteness", output, consistency.whiteness(z)))
        if not np.isnan(pair[0]):
            results.append(("independence", output, (float(pair[0]), float(pair[1]))))
    level = FALSE_ALARMS / len(results)
    findings = tuple(
        Finding(test, output, len(samples[output]), value, p_value, ok=p_value >= level)
        for test, output, (value, p_value) in results
    )
    advice: list[str] = []
    for output, z in columns.items():
        failed = {
            each.test: each.value for each in findings if each.output == output and not each.ok
        }
        advice += (f"{output}: {sentence}" for sentence in advise(z, failed, level))
    return Check(all(each.ok for each in findings), findings, tuple(advice), model.outputs, Z)


def _require_doubt(model: StateSpace, Y: Array, Z: Array) -> None:
    """A sample that the model holds to be certain has no innovation, and must not pass unseen."""
    untested = ~np.isnan(Y) & at_rows(model, "observed", np.arange(len(Y))) & np.isnan(Z)
    if untested.sum() > len(model.states):  # the most that a diffuse prior takes
        raise ModelError(
            f"The model holds {model.outputs[untested.sum(axis=0).argmax()]} to be known exactly "
            "before it is measured, so its samples cannot be tested. Give it a variance in R."
        )

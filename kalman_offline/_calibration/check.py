"""Does the data bear out the model? If it does, the normalised innovations are white noise.

These are the consistency tests of Bar-Shalom, Li and Kirubarajan (2001, section 5.4).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._calibration.evidence import require_samples, require_variation
from kalman_offline._calibration.outliers import (
    check_gate,
    describe_rejected,
    rejected_steps,
    without,
)
from kalman_offline._calibration.trial import bounded, innovations, trial_of
from kalman_offline._model.shorthand import count
from kalman_offline._series.options import MAX_GAP, Duration
from kalman_offline._series.recording import Recording
from kalman_offline._series.source import Source
from kalman_offline._series.tables.finding import Labels
from kalman_offline._series.tables.recorded import recording_of
from kalman_offline._series.tables.request import Angles, read_request
from kalman_online import DataError, ModelError
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows

FALSE_ALARMS = 0.001  # how often a right model fails, all tests together


@dataclass(frozen=True)
class Finding:
    """One test of one output.

    Attributes:
        test: "size", "bias", "whiteness" or "independence".
        output: The output's name.
        samples: How many innovations it has.
        value: The test's figure, which for a right model is 1 for size and otherwise 0.
        p_value: The chance of a figure as extreme, if the model is right.
        ok: Whether the test is passed.

    Example:
        >>> from kalman_offline import Model, check
        >>> size = check(Model(A=0, C=1, Q=0, R=1, P0=0), [2, -2] * 50).findings[0]
        >>> size.test, size.value, size.ok
        ('size', 4.0, False)
    """

    test: str
    output: str
    samples: int
    value: float
    p_value: float
    ok: bool


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The result of `check`.

    Attributes:
        ok: Whether the model passes every test.
        findings: Each test of each output.
        advice: What the failures suggest, in plain words.
        outputs: The outputs' names.
        innovations: Normalised, with a row for each step, one series after another, and a column
            for each output. NaN stands where there is none.
        rejected: How many rows the gate left out.

    Example:
        >>> from kalman_offline import Model, check
        >>> check(Model(A=0, C=1, Q=0, R=1, P0=0), [2, -2] * 50).advice[0]
        'y1: The innovations are 4× larger in variance than the model expects: R or Q is too small.'
    """

    ok: bool
    findings: tuple[Finding, ...]
    advice: tuple[str, ...]
    outputs: tuple[str, ...]
    innovations: Array
    rejected: int = 0

    def summary(self) -> str:
        """Return the findings, the verdict and the advice, as `kalman check` prints them."""
        width = max(map(len, ("output", *self.outputs)))
        row = f"{{:{width}}}  {{:12}}  {{:>9}}  {{:>9}}  {{:>8}}  {{:>8}}  {{}}".format
        lines = [row("output", "test", "samples", "value", "expected", "p", "").rstrip()]
        for each in self.findings:
            expected = int(each.test == "size")
            figures = (f"{each.samples:,}", f"{each.value:#.3g}", expected, f"{each.p_value:.2g}")
            lines.append(row(each.output, each.test, *figures, "ok" if each.ok else "FAILS"))
        lines += describe_rejected(self.rejected)
        return "\n".join([*lines, "", self._verdict(), *self.advice])

    def __repr__(self) -> str:
        passed = sum(each.ok for each in self.findings)
        headline = f"Check: {self._verdict()} It passes {passed} of {len(self.findings)} tests."
        return "\n".join([headline, *describe_rejected(self.rejected), *self.advice])

    def _verdict(self) -> str:
        if self.ok:
            return "PASS: the model fits the data."
        return "FAIL: the model does not fit the data."


class _Result(NamedTuple):
    test: str
    output: str
    samples: int
    value: float
    p_value: float


def check(
    schedule: Source,
    Y: Any,
    u: ArrayLike | None = None,
    *,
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
) -> Check:
    """Test the size, bias, whiteness and independence of a model's normalised innovations.

    The innovations are the full Kalman filter's, so gaps and partial rows leave the tests exact.
    A right model passes 99.9% of the time.

    Args:
        schedule: A Model, a Schedule, or the path of either. Only the model is judged.
        Y: The samples, (T, m), with NaN for a missing one; or any table that `estimate` takes.
        u: The inputs, (T, p), unless they are columns of the table.
        gate: Leave out the rows that the filter rejects with this gate, such as 4.
        time: The column of times, or the name of the index ("index" if it has none). Without it,
            each row is one step.
        by: The column, or columns, that tell the series apart. Their innovations are pooled.
        columns, time_unit, time_step, date_order, time_format, max_gap, angle, missing, bad_rows:
            As in `estimate`.
        sort: Changes nothing, since rows are always taken in the order of their times.

    Returns:
        A Check, with the verdict `ok`, the `findings` behind it, and `advice`.

    Raises:
        DataError: The data cannot be read, is constant, or is too short.
        ModelError: The model holds an output to be known before it is measured.

    Example:
        >>> from kalman_offline import Model, check, simulate
        >>> walk = Model(A=1, C=1, Q=1, R=1)
        >>> y = simulate(walk, 500, seed=0).y
        >>> check(walk, y).ok, check(walk, 3 * y).ok
        (True, False)
    """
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
    return check_recording(recording_of(schedule, Y, u, wanted, options), gate)


def check_recording(recording: Recording, gate: float | None = None) -> Check:
    """`check`, once the data has become steps."""
    model = recording.model
    require_samples(recording.Y)
    is_rejected = rejected_steps(recording, gate)
    recording = without(recording, is_rejected)
    white, certain = innovations(bounded(trial_of(recording)))
    Z = white.view(model.A.dtype)
    _require_doubt(recording, Z, certain)
    _require_enough(Z)
    require_variation(recording.Y)
    results = list(_tests(model.outputs, Z))
    level = FALSE_ALARMS / len(results)  # Bonferroni's correction
    findings = tuple(Finding(*result, ok=result.p_value >= level) for result in results)
    advice = tuple(_advice(model.outputs, Z, findings, level))
    ok = all(each.ok for each in findings)
    return Check(ok, findings, advice, model.outputs, Z, int(is_rejected.sum()))


def _tests(outputs: tuple[str, ...], Z: Array) -> Iterator[_Result]:
    from kalman_offline._calibration import consistency  # which loads SciPy

    correlations, p_values = consistency.independence(Z)
    for j, output in enumerate(outputs):
        z = Z[~np.isnan(Z[:, j]), j]
        if len(z):
            yield _Result("size", output, len(z), *consistency.size(z))
        if len(z) >= consistency.FEWEST:
            yield _Result("bias", output, len(z), *consistency.bias(z))
            yield _Result("whiteness", output, len(z), *consistency.whiteness(z))
        if not np.isnan(correlations[j]):
            yield _Result(
                "independence", output, len(z), float(correlations[j]), float(p_values[j])
            )


def _advice(
    outputs: tuple[str, ...], Z: Array, findings: tuple[Finding, ...], level: float
) -> Iterator[str]:
    from kalman_offline._calibration.advice import advise

    failures = [each for each in findings if not each.ok]
    for output, z in zip(outputs, Z.T, strict=True):
        failed = {each.test: each.value for each in failures if each.output == output}
        for sentence in advise(z, failed, level):
            yield f"{output}: {sentence}"


def _require_enough(Z: Array) -> None:
    from kalman_offline._calibration.consistency import FEWEST

    most = int((~np.isnan(Z)).sum(axis=0).max())
    if most < FEWEST:
        raise DataError(
            f"Too few samples: the data gives at most {count(most, 'innovation')} for an output, "
            f"and the tests need {FEWEST}. Record more; some hundreds make them sharp."
        )


def _require_doubt(recording: Recording, Z: Array, certain: int) -> None:
    """A sample that the model holds to be certain has no innovation, and must not pass unseen."""
    model = recording.model
    known_from_priors = len(model.states) * len(recording.starts)  # at most
    if certain // (1 + np.iscomplexobj(Z)) <= known_from_priors:
        return
    is_used = ~np.isnan(recording.Y) & at_rows(model, "observed", recording.step_numbers())
    untested = (is_used & np.isnan(Z)).sum(axis=0)
    raise ModelError(
        f"The model holds {model.outputs[untested.argmax()]} to be known exactly before it is "
        "measured, so its samples cannot be tested. Give it a variance in R."
    )

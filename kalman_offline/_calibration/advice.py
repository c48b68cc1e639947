"""What failed consistency tests mean, in plain words."""

from collections.abc import Iterator

import numpy as np

from kalman_offline._calibration import consistency
from kalman_offline._calibration.outliers import FEW, OUTLIER
from kalman_offline._model.shorthand import count
from kalman_online._core.record import Array

_STANDS_OUT = 7  # times the root mean square, which no Gaussian sample reaches


def advise(column: Array, failed: dict[str, float], level: float) -> Iterator[str]:
    """Explain one output's normalised innovations, given the values of the tests they failed."""
    z = column[~np.isnan(column)]
    if len(z) < consistency.FEWEST:
        yield (
            f"With {count(len(z), 'innovation')}, bias and whiteness cannot be tested. "
            "Record more of this output."
        )
    if "size" in failed:
        yield _on_size(column, z, failed["size"], level)
    if "bias" in failed:
        yield (
            f"The innovations are biased: their mean is {failed['bias']:.2g}σ. The model lacks an "
            "offset, a drift or an input: add b, d or a state for it."
        )
    if "whiteness" in failed:
        yield _on_whiteness(z, level)
    if "independence" in failed:
        yield (
            f"The innovations have a correlation of {failed['independence']:.2g} with an earlier "
            "output's. The two share noise in a way that the model does not say: check R and Q, "
            "off the diagonal too."
        )


def _on_size(column: Array, z: Array, power: float, level: float) -> str:
    if power < 1:
        ratio = f"{_times(1 / power)} smaller in variance" if power else "all zero, far smaller"
        return f"The innovations are {ratio} than the model expects: R or Q is too large."
    row = int(np.nanargmax(abs(column)))
    largest = f"{abs(column[row]):.3g}σ, at step {row + 1:,}"
    usual = z[abs(z) <= OUTLIER]
    outliers = len(z) - len(usual)
    if 0 < outliers <= FEW * len(z) and consistency.size(usual)[1] >= level:
        return (
            f"The innovations have the right size but for {count(outliers, 'outlier')}; the "
            f"largest is {largest}. Reject outliers with a gate, as in gate=4 (--gate 4). If "
            "they come at the very start, the prior is wrong: correct it, or leave it out."
        )
    cause = "R or Q is too small"
    if abs(column[row]) > _STANDS_OUT * np.sqrt(power):
        cause = f"one is {largest}, so look for an outlier there. If there is none, {cause}"
    return (
        f"The innovations are {_times(power)} larger in variance than the model expects: {cause}."
    )


def _on_whiteness(z: Array, level: float) -> str:
    density, p_value = consistency.slow_power(z)
    if p_value >= level:
        cause = (
            "the model lacks some dynamics, such as an oscillation, or the ratio of Q to R is wrong"
        )
    elif density > 1:
        cause = (
            "the estimate lags the data. Q is too small beside R, or the model lacks some slow "
            "dynamics"
        )
    else:
        cause = (
            "the estimate chases the noise. Q is too large beside R, or stands in for dynamics "
            "that the model lacks, such as a season"
        )
    return f"The innovations are correlated in time: {cause}."


def _times(ratio: float) -> str:
    needs_three_digits = ratio < 2 or 99 < ratio < 999
    return f"{ratio:.3g}×" if needs_three_digits else f"{ratio:.2g}×"

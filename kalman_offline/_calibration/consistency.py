"""Tests of whether samples z are white Gaussian noise of zero mean and unit variance.

Each returns a figure that a person can read, and the chance of one as extreme if they are.
Complex samples are circular: two real ones of half the variance.
"""

import numpy as np
from scipy import fft, special

from kalman_online._core.record import Array

FEWEST = 20  # samples that can show a correlation
_LAGS = 10


def size(z: Array) -> tuple[float, float]:
    """The mean square, which is χ² over its degrees of freedom."""
    freedom = _parts(z) * len(z)
    mean_square = _energy(z) / len(z)
    chi2 = freedom * mean_square
    smaller_tail = np.minimum(special.chdtr(freedom, chi2), special.chdtrc(freedom, chi2))
    return mean_square, 2 * float(smaller_tail)


def bias(z: Array) -> tuple[float, float]:
    """The mean (its magnitude, if complex), by Student's test, which a wrong size cannot upset."""
    mean = z.mean()
    parts = _parts(z)
    spread = _energy(z - mean) / _energy(z) if z.any() else 1
    p_value = special.betainc(parts * (len(z) - 1) / 2, parts / 2, min(spread, 1))
    return float(_readable(mean)), float(p_value)


def whiteness(z: Array) -> tuple[float, float]:
    """The strongest autocorrelation (its magnitude, if complex).

    The test of Ljung and Box (1978) finds a few large correlations. A slow filter that is mistuned
    leaves many small ones instead, which show as too much or too little power at low frequencies.
    """
    rho = autocorrelation(z, min(_LAGS, len(z) // 10))
    lags = np.arange(1, len(rho) + 1)
    parts = _parts(z)
    statistic = len(z) * (len(z) + 2 / parts) * (abs(rho) ** 2 / (len(z) - lags)).sum()
    p_ljung_box = special.chdtrc(parts * len(rho), parts * statistic)
    _, p_slow = slow_power(z)
    p_value = 2 * min(p_ljung_box, p_slow)  # Bonferroni's bound
    strongest = rho[abs(rho).argmax()]
    return float(_readable(strongest)), min(float(p_value), 1.0)


def slow_power(z: Array) -> tuple[float, float]:
    """The power density, over the average, in the lowest band that is least like white noise.

    The bands are the first 2, 4, 8, ... cosines after the mean. The cosine transform of white
    noise is white noise, so a band's share of the power is exactly beta-distributed.
    """
    power = abs(np.asarray(fft.dct(z, norm="ortho"))[1:]) ** 2
    if not power.any():
        return 1.0, 1.0
    widths = 2 ** np.arange(1, int(np.log2(len(power))))
    share = np.minimum(np.cumsum(power)[widths - 1] / power.sum(), 1)
    inside = _parts(z) * widths / 2
    outside = _parts(z) * (len(power) - widths) / 2
    tails = np.minimum(
        special.betainc(inside, outside, share), special.betainc(outside, inside, 1 - share)
    )
    band = tails.argmin()
    p_value = min(2 * len(widths) * float(tails[band]), 1.0)
    return float(share[band] * len(power) / widths[band]), p_value


def independence(Z: Array) -> tuple[Array, Array]:
    """Each column's strongest correlation with an earlier one, over the rows that have both.

    Both results are NaN for a column that shares too few rows with every earlier one.
    """
    present = ~np.isnan(Z)
    Z = np.where(present, Z, 0)
    shared = present.T.astype(float) @ present
    energy = (abs(Z) ** 2).T @ present  # of column i, in the rows that have column j
    pairs = np.tril((shared >= FEWEST) & (energy > 0) & (energy.T > 0), -1)
    rho = np.where(pairs, Z.T @ Z.conj(), 0) / np.sqrt(np.where(pairs, energy * energy.T, 1))
    half = _parts(Z) / 2
    unexplained = np.clip(1 - abs(rho) ** 2, 0, 1)
    tails = special.betainc(half * np.maximum(shared - 1, 1), half, unexplained)
    strongest = rho[np.arange(len(rho)), tails.argmin(axis=1)]
    tested = np.where(pairs.any(axis=1), pairs.sum(axis=1), np.nan)
    values = np.where(tested > 0, _readable(strongest), np.nan)
    return values, np.minimum(tested * tails.min(axis=1), 1)


def autocorrelation(z: Array, lags: int) -> Array:
    """The sample autocorrelation about the mean, at the lags 1 to `lags`."""
    z = z - z.mean()
    sums = np.array([np.vdot(z[:-lag], z[lag:]) for lag in range(1, lags + 1)])
    return np.asarray(sums / (_energy(z) or 1))


def _energy(z: Array) -> float:
    return float(np.vdot(z, z).real)


def _readable(value: Array) -> Array:
    """A real figure keeps its sign, and a complex one becomes its magnitude."""
    return abs(value) if np.iscomplexobj(value) else value


def _parts(z: Array) -> int:
    """The real numbers in each sample."""
    return 2 if np.iscomplexobj(z) else 1

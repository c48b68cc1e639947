"""What every design returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline.wiener._arguments import read_signal
from kalman_online._core.record import Array

_FASTER_BY_FFT = 500  # taps
_SHOWN = 6  # coefficients in a repr


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class WienerFilter:
    """A linear filter, with the mean-square error of its estimate.

    Args:
        b: The numerator's coefficients, as `scipy.signal.lfilter` takes them.
        a: The denominator's. It is [1] for an FIR filter.
        delay: How many samples late `lfilter(b, a, x)` is. Only a noncausal filter has a delay.
        mse: The mean-square error, E |d - d̂|².

    Example:
        >>> from kalman_offline import Model, wiener
        >>> wiener.causal(Model(A=0.8, C=1, Q=0.36, R=1))
        WienerFilter(b=[0.375], a=[1, -0.5], delay=0, mse=0.375)
    """

    b: Array
    a: Array = field(default_factory=lambda: np.ones(1))
    delay: int = 0
    mse: float

    def apply(self, x: ArrayLike) -> Array:
        """Filter a signal, which counts as zero beyond both its ends.

        Args:
            x: One sample a step, without gaps.

        Returns:
            The estimate, aligned with `x`: the delay is taken out.

        Raises:
            DataError: If `x` is not one signal, or a sample is missing or infinite.

        Example:
            >>> from kalman_offline import Model, wiener
            >>> wiener.causal(Model(A=0.8, C=1, Q=0.36, R=1)).apply([8, 0, 0]).round(6).tolist()
            [3.0, 1.5, 0.75]
        """
        from scipy.signal import lfilter, oaconvolve

        x = read_signal("x", x)
        if not x.size:
            return x
        padded = np.pad(x, (0, self.delay))
        is_long_fir = len(self.a) == 1 and len(self.b) > _FASTER_BY_FFT
        if is_long_fir:
            late = oaconvolve(padded, self.b / self.a)
        else:
            late = lfilter(self.b, self.a, padded)
        return np.asarray(late[self.delay : len(padded)])

    def __repr__(self) -> str:
        coefficients = f"b={_briefly(self.b)}, a={_briefly(self.a)}"
        return f"WienerFilter({coefficients}, delay={self.delay}, mse={self.mse:.4g})"


def _briefly(coefficients: Array) -> str:
    shown = [f"{value:.4g}" for value in coefficients[:_SHOWN]]
    if len(coefficients) > _SHOWN:
        shown.append(f"... {len(coefficients):,} in all")
    return f"[{', '.join(shown)}]"

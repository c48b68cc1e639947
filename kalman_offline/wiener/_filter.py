"""What every design returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline.wiener._arguments import read_signal
from kalman_online._core.record import Array

_FASTER_BY_FFT = 500  # taps


@dataclass(frozen=True, eq=False, kw_only=True)
class WienerFilter:
    """`lfilter(b, a, x)` is the estimate, `delay` samples late, with mean-square error `mse`."""

    b: Array
    a: Array = field(default_factory=lambda: np.ones(1))
    delay: int = 0
    mse: float

    def apply(self, x: ArrayLike) -> Array:
        """Return the estimate, aligned with `x`, which counts as zero beyond both its ends."""
        from scipy.signal import lfilter, oaconvolve

        x = read_signal("x", x)
        if not x.size:
            return x
        padded = np.pad(x, (0, self.delay))
        if len(self.a) == 1 and len(self.b) > _FASTER_BY_FFT:
            late = oaconvolve(padded, self.b / self.a)
        else:
            late = lfilter(self.b, self.a, padded)
        return np.asarray(late[self.delay : len(padded)])

"""The one square-root recursion behind design, replanning, smoothing and fitting."""

import dataclasses
from typing import Any

import numpy as np

from kalman_offline._riccati import reference
from kalman_offline._riccati.system import Data, Rows, System, at
from kalman_online import backend
from kalman_online._core.real import padded_columns
from kalman_online._core.record import Array

try:
    from kalman_offline._riccati import _native
except ImportError:  # the build found no compiler
    _native = None  # type: ignore[assignment]

_LAPACK_WINS = 160  # from so many states and outputs together


class Recursion:
    """Runs a system's loops: compiled if it is small, and on LAPACK if it is large."""

    def __init__(self, system: System) -> None:
        self.system = system
        (self.m, self.n), q = system.C.shape[1:], system.noise.shape[2]
        self._packed = None
        if _native and backend() != "numpy":
            self._packed = (
                *(backend(), self.n, self.m, q, system.prior.shape[1] - self.n),
                *map(padded_columns, (system.A, system.noise, system.C, system.sensor)),
                np.ascontiguousarray(system.observed),
                *(system.starts_predicted, system.is_singular, system.log_base),
            )
        is_compiled = self._packed and self.n + self.m < _LAPACK_WINS
        self._loops: Any = _native if is_compiled else reference
        self._subject = self._packed if is_compiled else system

    def start(self) -> Array:
        """The prior's root, transposed as every root here is: one of its columns a row."""
        return np.array(self.system.prior.T, order="C")

    def empty_rows(self, count: int) -> Rows:
        n, m = self.n, self.m
        shapes = [(n, m), (n, n), (n, n), (m, m), (m, m), ()]
        return Rows(*(np.empty((count, *shape)) for shape in shapes))

    def fill(
        self,
        rows: Rows,
        first: int,
        root: Array,
        gains: Array | None = None,
        roots: Array | None = None,
    ) -> Rows:
        """Fill the rows that follow `first` steps, and carry `root` through them, in place.

        `gains` is a stack to use instead of the optimal ones. `roots` takes each row's root.
        """
        self._loops.design(self._subject, first, root, gains, rows, roots)
        return rows

    def sweep(
        self, data: Data, white: Array | None = None, X: Array | None = None, P: Array | None = None
    ) -> float:
        """Return the data's log-likelihood; fill in its whitened innovations or smoothed states."""
        if data.entry is not None:
            stacks = {name: getattr(self.system, name) for name in ("A", "noise", "C", "sensor")}
            by_row = {name: at(M, data.entry + 1) for name, M in stacks.items() if len(M) > 1}
            expanded = Recursion(dataclasses.replace(self.system, **by_row))  # type: ignore[arg-type]
            return expanded.sweep(data._replace(entry=None), white, X, P)
        log_norm, nis = self._loops.sweep(self._subject, self.start(), data, white, X, P)
        return float(log_norm - (nis if self.system.is_complex else nis / 2))

    def provider(self, roots: Array, scale: Array, log_norm: Array, cycle: int) -> object:
        """The compiled form of `Replanner.provide`, if there is one."""
        return self._packed and _native.provider(self._packed, roots, scale, log_norm, cycle)

    @property
    def rows_at_a_time(self) -> int:
        """About a tenth of a second's work, after which progress is shown and Ctrl-C heard."""
        overhead = 10**6 if self._loops is reference else 10**3
        return max(1, 3 * 10**8 // ((self.n + self.m) ** 3 + overhead))

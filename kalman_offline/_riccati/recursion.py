"""The one square-root recursion behind design, replanning, smoothing and fitting."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kalman_offline._riccati import reference, structure
from kalman_offline._riccati.records import Data, Factor, Results, Rows, System, Totals
from kalman_offline._riccati.score import ForwardPass, Score, backward, by_prior
from kalman_online import DataError, backend
from kalman_online._core.real import padded_columns
from kalman_online._core.record import Array

try:
    from kalman_offline._riccati import _native
except ImportError:  # the build found no compiler
    _native = None  # type: ignore[assignment]

_LAPACK_WINS = 160  # from so many states and outputs together
# The smoother keeps so many numbers of the forward pass, and so many for each row. Past that, it
# filters parts of the data a second time.
_TRAIL = 2**23
_TRAIL_A_ROW = 64
_SWAMPED = (
    "Over the gap before this row, the prediction has grown so vast that its rounding outweighs "
    "the sample. Split the data at that gap."
)


class Recursion:
    """Runs a system's loops: compiled if it is small, and on LAPACK if it is large.

    Factors go in and out as `Factor.pack` stores them.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.m, self.n = system.C.shape[1:]
        self._compiled = None
        if _native and backend() != "numpy":
            self._compiled = _for_compiled_code(system)
        self._loops: Any = reference
        self._subject: object = system
        if self._compiled and self.n + self.m < _LAPACK_WINS:
            self._loops = _native
            self._subject = self._compiled

    def start(self) -> Array:
        """The prior's factor."""
        prior = self.system.prior
        return Factor(prior[:, : self.n], prior[:, self.n :]).pack()

    def empty_rows(self, count: int) -> Rows:
        n = self.n
        m = self.m
        shapes = [(n, m), (n, n), (n, n), (m, m), (m, m), ()]
        return Rows(*(np.empty((count, *shape)) for shape in shapes))

    def factors(self, first: int, chol_P: Array, factors: Array) -> None:
        """Fill in the factors alone of the rows that follow `first` steps."""
        count = len(factors)
        K = np.empty((count, self.n, self.m))
        whitener = np.empty((count, self.m, self.m))
        rows = Rows(K, None, None, None, whitener, np.empty(count))  # type: ignore[arg-type]
        self.fill(rows, first, chol_P, factors=factors)

    def fill(
        self,
        rows: Rows,
        first: int,
        chol_P: Array,
        gains: Array | None = None,
        factors: Array | None = None,
    ) -> Rows:
        """Fill the rows that follow `first` steps, and carry `chol_P` through them, in place.

        `gains` is a stack to use instead of the optimal ones. `factors` takes each row's factor.
        """
        self._loops.design(self._subject, first, chol_P, gains, rows, factors)
        return rows

    def run(self, data: Data, results: Results) -> Totals:
        """Filter the data, and fill the results that are wanted."""
        budget = _TRAIL + _TRAIL_A_ROW * len(data.Y)
        if self._compiled and self.system.slack:  # LAPACK does not use the structure
            totals = Totals(*_native.sweep(self._compiled, self.start(), data, results, budget))
        else:
            totals = Totals(*self._loops.sweep(self._subject, self.start(), data, results, budget))
        if totals.swamped_row >= 0:
            raise DataError(
                f"Row {totals.swamped_row}: {_SWAMPED}", row=totals.swamped_row, fault=_SWAMPED
            )
        return totals

    def loglik(self, totals: Totals) -> float:
        weight = 1 if self.system.is_complex else 1 / 2
        return float(totals.log_norm - weight * totals.nis)

    def sweep(
        self, data: Data, white: Array | None = None, X: Array | None = None, P: Array | None = None
    ) -> float:
        """Return the data's log-likelihood; fill in its whitened innovations or smoothed states."""
        return self.loglik(self.run(data, Results(white, X, P=P)))

    def score(self, data: Data, pairs: Array) -> tuple[Totals, Score]:
        """Filter the data, and find the score of some entries of blockdiag(G Q Gᵀ, R).

        `pairs` has the row and the column of each entry.
        """
        steps = len(data.Y)
        K = np.empty((steps, self.n, self.m))
        whitener = np.empty((steps, self.m, self.m))
        innovation = np.empty((steps, self.m))
        totals = self.run(data, Results(K=K, whitener=whitener, innovation=innovation))
        white = np.einsum("tij,tj->ti", whitener, innovation)
        if self.system.is_complex:  # a real part has half the variance that the real form shows
            white *= np.sqrt(2)
        time_index = np.arange(steps, dtype=np.int64) if data.entry is None else data.entry + 1

        terms = np.empty((steps, len(pairs)))
        first = np.empty((1 + self.n, self.n))
        forward = ForwardPass(K, whitener, white, time_index)
        self._backward(forward, np.ascontiguousarray(pairs, np.int64), terms, first)
        if self.system.starts_predicted:  # no noise enters before the first sample
            terms[0, pairs[:, 0] < self.n] = 0
        return totals, Score(terms, time_index, by_prior(self.system, time_index[0], first))

    @cached_property
    def _backward(self) -> Callable[[ForwardPass, Array, Array, Array], None]:
        system = self.system
        dual = replace(system, A=system.A.swapaxes(1, 2), G_chol_Q=system.C.swapaxes(1, 2))
        if self._compiled and (self._loops is _native or system.slack):
            return partial(_native.score, _for_compiled_code(dual))
        return partial(backward, dual)

    def provider(self, factors: Array, scale: Array, log_norm: Array, cycle: int) -> object:
        """The compiled form of `Replanner.provide`, if there is one."""
        if self._compiled is None:
            return None
        return _native.provider(self._compiled, factors, scale, log_norm, cycle)

    @property
    def rows_at_a_time(self) -> int:
        """About a tenth of a second's work, after which progress is shown and Ctrl-C heard."""
        overhead = 10**6 if self._loops is reference else 10**3
        return max(1, 3 * 10**8 // ((self.n + self.m) ** 3 + overhead))


def _for_compiled_code(system: System) -> tuple[object, ...]:
    """The system as `read_system` in c/binding.c takes it."""
    m, n = system.C.shape[1:]
    sizes = (n, m, system.G_chol_Q.shape[2], system.prior.shape[1] - n, system.slack)
    stacks = map(padded_columns, (system.A, system.G_chol_Q, system.C, system.chol_R))
    patterns = map(structure.pattern, (system.A, system.C))
    observed = np.ascontiguousarray(system.observed)
    flags = (system.starts_predicted, system.is_singular)
    return (backend(), *sizes, *stacks, *patterns, observed, *flags, system.log_base, system.bound)

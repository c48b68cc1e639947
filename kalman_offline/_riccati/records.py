"""What the recursion works on and what it gives. c/recursion.h mirrors these records.

Everything is real: a complex model becomes a real one of twice the size, as in the runtime.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kalman_online._core.record import Array


class Bound(NamedTuple):
    """The finite prior that takes the place of an ill-conditioned diffuse one; see bound.py."""

    inverse: Array  # 1 / the prior deviation of each state
    per_gain: Array  # what |C| / noise raises that to, for a state whose C is not known beforehand
    process_noise: Array  # the part of that noise, for each output, that is not √R
    negligible: Array  # for each output, then each state: a share of the bound that counts as none
    trigger: float  # the share of the bound that an exact diffuse step may reach; 0 for none
    forgotten: float  # with less than this share of every deviation, the prior is not followed


@dataclass(frozen=True, eq=False)
class System:
    """A model's matrices and factors, stacked in time. A constant is a stack of one."""

    A: Array
    G_chol_Q: Array  # G √Q, a factor of the process noise's covariance
    C: Array
    chol_R: Array  # √R
    observed: Array
    prior: Array  # n finite columns F, then d diffuse ones D, for P = F Fᵀ + ∞ D Dᵀ
    starts_predicted: bool  # the prior is P1, so the first step does not predict
    is_singular: bool  # R is, so an output may be known exactly from the others
    is_complex: bool
    bound: Bound | None = None
    slack: int = 0  # columns that a factor may gain before it is made triangular again

    @property
    def log_base(self) -> float:
        """Each real output adds -(log_base + log variance) / 2 to log_norm."""
        return float(np.log(np.pi if self.is_complex else 2 * np.pi))

    @property
    def period(self) -> int:
        return max(map(len, (self.A, self.G_chol_Q, self.C, self.chol_R, self.observed)))


class Factor(NamedTuple):
    """A square-root factor of a covariance: P = F Fᵀ + ∞ D Dᵀ.

    Once a bound has replaced the diffuse prior, P = F Fᵀ, and D is the part of that error which
    comes from the prior. It then only tells which states are still as good as diffuse.
    """

    finite: Array
    diffuse: Array
    is_bounded: bool = False

    @staticmethod
    def unpack(packed: Array) -> "Factor":
        n = packed.shape[1]
        if len(packed) == n:
            return Factor(packed.T, np.zeros((n, 0)))
        return Factor(packed[:n].T, packed[n:-1].T, bool(packed[-1, 0]))

    def pack(self) -> Array:
        """As it is stored: one column a row, and if D has any, a last row for `is_bounded`."""
        n, d = self.diffuse.shape
        flag = self.is_bounded * np.eye(min(d, 1), n)
        return np.ascontiguousarray(np.vstack([self.finite.T, self.diffuse.T, flag]))


def to_memory(system: System, chol_P: Factor) -> Array:
    """What a replanning filter keeps. It has room for a wide factor, as c/recursion.h explains."""
    packed = chol_P.pack()
    if not system.slack:
        return packed.ravel()
    n = len(system.prior)
    room = n * max(n + system.slack - len(packed), 0) + 1
    return np.concatenate([packed.ravel(), np.zeros(room)])


def from_memory(system: System, memory: Array) -> Factor:
    n = len(system.prior)
    d = system.prior.shape[1] - n
    extra = int(memory[-1]) if system.slack else 0
    if extra:
        return Factor(memory[: n * (n + extra)].reshape(-1, n).T, np.zeros((n, d)))
    return Factor.unpack(memory[: n * (n + d + (d > 0))].reshape(-1, n))


class Rows(NamedTuple):
    """Consecutive steps of the recursion, as a schedule holds them."""

    K: Array
    P_pred: Array
    P_filt: Array
    S: Array
    whitener: Array
    log_norm: Array


class Data(NamedTuple):
    """A recorded series, with its known terms worked out."""

    Y: Array  # y - D u - d, or NaN
    drive: Array  # a stack of B u + b
    mean: Array
    mean_is_predicted: bool
    entry: Array | None = None  # of RowMatrices, for a system `with_row_matrices`


class Results(NamedTuple):
    """The arrays that a pass over the data fills, one row a step. None is not wanted."""

    white: Array | None = None  # the whitened innovations
    X: Array | None = None  # the smoothed states, without which the rest are not filled
    std: Array | None = None
    P: Array | None = None
    output_std: Array | None = None  # of C x
    K: Array | None = None  # these three go together
    whitener: Array | None = None
    innovation: Array | None = None  # 0 where the sample is missing


class Totals(NamedTuple):
    """What a pass over the data adds up."""

    log_norm: float
    nis: float
    certain: int  # samples that the model holds to be known before they are measured
    swamped_row: int  # where the rounding of a vast prediction swamped a sample, or -1
    updates: int  # steps at which the covariance was not at a fixed point


def at(stack: Array, steps: int | Array) -> Array:
    """The matrices of some steps. Time wraps round each stack."""
    matrices: Array = stack[steps % len(stack)]
    return matrices

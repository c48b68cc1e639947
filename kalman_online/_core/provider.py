"""What a filter needs to leave its schedule: a provider of gains, and perhaps other matrices."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from kalman_online._core.record import Array


class RowMatrices(NamedTuple):
    """Matrices that the data decides, such as those of uneven intervals, for the rows of one call.

    Each is a stack of finite matrices, and row t takes entry `entry[t]` of every stack. None stands
    for the schedule's own matrix at that row's step. An entry of -1 marks a row that is as the
    schedule planned it.
    """

    entry: Array
    A: Array | None = None
    B: Array | None = None
    b: Array | None = None
    Q: Array | None = None  # of the noise on the states: G Q Gᴴ
    C: Array | None = None
    D: Array | None = None
    d: Array | None = None
    R: Array | None = None


def with_own_first(own: Array, given: Array | None) -> Array:
    """A stack of the schedule's own matrix and then the given ones, as a kernel indexes them."""
    return own if given is None else np.concatenate([own[:1], given])


class Gain(NamedTuple):
    """What one step needs of the covariance recursion, in real form."""

    K: Array
    whitener: Array
    std: Array  # of each state, after the step
    log_norm: float
    # √diag(C P Cᴴ), without R, for every output, seen or not; inf where that output is diffuse.
    output_std_pred: Array | None = None
    output_std_filt: Array | None = None


class GainProvider(Protocol):
    """Supplies the gains of a filter that has left its plan, as `kalman_offline.replan` does."""

    @property
    def memory_size(self) -> int:
        """How many numbers each filter keeps for the provider."""

    def provide(
        self, steps: int, slice: int, row: int, seen: Array, memory: Array | None
    ) -> tuple[Gain, Array, bool]:
        """Return the next step's gain, the next memory, and whether the plan then holds again.

        Args:
            steps: How many the filter has taken.
            slice: The step's time index into the model's matrices.
            row: The schedule's row for this step, had the filter kept to it.
            seen: Which outputs arrived.
            memory: What the last call returned, or None if the filter was on its plan.
        """

    def covariance(self, memory: Array) -> Array | None:
        """The real form of P(n|n) after the step that left this memory, with inf as in P_filt."""
        return None

    def with_matrices(self, matrices: RowMatrices) -> GainProvider:
        """The same provider, for which time index i + 1 stands for entry i of the matrices.

        They include every matrix that varies in the model, so None stands for a constant.
        """

    def capsule(self) -> object:
        """The same as compiled code (see c/provider.h), or None."""

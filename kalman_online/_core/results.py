"""What a filter reports of the rows that it took."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import NamedTuple

from kalman_online._core.errors import GapWarning, KalmanError, KalmanWarning
from kalman_online._core.record import Array


class Status(enum.IntFlag):
    """The flags in `Trace.status`. A row without any went as planned.

    Attributes:
        MISSING: None of the row's samples arrived.
        PARTIAL: Some did, but not all.
        REJECTED: The gate refused them.
        OFF_PLAN: The estimate's covariance is not that of the schedule's own row.

    Example:
        >>> Status.MISSING in Status(9)
        True
    """

    MISSING = 1
    PARTIAL = 2
    REJECTED = 4
    OFF_PLAN = 8


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """What a filter did, one row a step.

    Attributes:
        x: The estimate x(n|n).
        x_pred: The prediction x(n|n-1).
        innovation: The sample less its prediction; NaN for a missing output.
        std: Each state's deviation; NaN while stored gains recover from a gap, inf while diffuse.
        nis: The normalised innovation, squared; NaN for a row without samples.
        loglik: The row's term of the log-likelihood.
        status: `Status` flags.

    Example:
        >>> from kalman_offline import Model, design
        >>> from kalman_online import Filter
        >>> Filter(design(Model(A=1, C=1, Q=1, R=1))).trace([3, 6]).nis
        array([0., 3.])
    """

    x: Array
    x_pred: Array
    innovation: Array
    std: Array
    nis: Array
    loglik: Array
    status: Array

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name}: {value.shape}" for name, value in vars(self).items())
        return f"Trace({shapes})"


class Outcome(NamedTuple):
    """What `FilterBank.feed` returns: the results that were asked for, and what it did not say."""

    x: Array
    trace: Trace | None
    # √diag(C P Cᴴ), without R, of the predicted and the filtered covariance; inf if diffuse. They
    # are NaN unless a provider gave the row's gain.
    output_std_pred: Array | None
    output_std_filt: Array | None
    P_index: Array | None  # 2 i for P_filt of the stored entry i, 2 i + 1 for its P_pred; or < 0
    gap: GapWarning | None  # the first that stored gains met
    notes: list[KalmanWarning]  # the first of each other kind of warning
    refused: list[KalmanError]  # one for each skipped row, whose results are NaN

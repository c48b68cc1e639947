"""Refuse data that can tell nothing about a model."""

import numpy as np

from kalman_online import DataError
from kalman_online._core.record import Array


def require_samples(Y: Array) -> None:
    if np.isnan(Y).all():
        raise DataError(
            "The data is empty or wholly missing. Check that these are the right columns."
        )


def require_variation(Y: Array, subject: str = "The data") -> None:
    first = Y[np.isnan(Y).argmin(axis=0), np.arange(Y.shape[1])]
    if not (abs(Y - first) > 0).any():
        raise DataError(
            f"{subject} is constant, so it shows no noise to hold the model against. "
            "Check that these are the right columns, and that the sensor is not stuck."
        )

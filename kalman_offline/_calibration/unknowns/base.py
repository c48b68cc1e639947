"""What the search needs to know of θ, whatever it stands for."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kalman_offline._calibration.trial import Trial
from kalman_offline._model.model import Model
from kalman_online import ModelError
from kalman_online._core.record import Array


class NoModel(ModelError):
    """Some values of the parameters make no valid model."""


class Coordinate(NamedTuple):
    """One entry of θ.

    A *deviation* is the square root of a variance, in a unit that the data suggests: at 1, that
    noise would alone explain an output's change in a step. So no unit of the data affects it, and
    a variance of zero is an ordinary point.
    """

    name: str  # of the parameter that it sets
    start: float
    noise: str | None  # "Q" or "R" for a deviation, and otherwise None
    pivot: int | None = None  # for a covariance, the place in θ of the deviation in its row
    lower: float = -np.inf
    upper: float = np.inf


class Unknowns(ABC):
    """The coordinates of θ, also as arrays, and the model at any θ."""

    def __init__(self, coordinates: Sequence[Coordinate], forms: dict[str, str]) -> None:
        self.coordinates = coordinates
        self.forms = forms  # of the covariances that are fitted as a whole
        self.names = [each.name for each in coordinates]
        self.start = np.array([each.start for each in coordinates], float)
        self.lower = np.array([each.lower for each in coordinates])
        self.upper = np.array([each.upper for each in coordinates])
        self.is_deviation = np.array([each.noise is not None for each in coordinates])
        self.pivots = np.array(
            [k if each.pivot is None else each.pivot for k, each in enumerate(coordinates)]
        )
        self.is_plain = ~self.is_deviation[self.pivots]  # neither a deviation nor a covariance

    def with_deviations(self, theta: Array, deviations: float | Array) -> Array:
        """θ with these deviations in the place of its own, as far as the bounds allow."""
        return np.clip(np.where(self.is_deviation, deviations, theta), self.lower, self.upper)

    def outputs_with_own_noise(self) -> dict[int, str]:
        """The names of the outputs, by index, whose variance in R is known to be a parameter."""
        return {}

    @abstractmethod
    def values(self, theta: Array) -> Array:
        """The parameters in the user's own terms, in the order of `names`."""

    @abstractmethod
    def model_at(self, theta: Array) -> Model:
        """The model, in the form that it was given in."""

    @abstractmethod
    def trial(self, theta: Array) -> Trial:
        """The model and the data as the recursion takes them, with no bound. Raises NoModel."""

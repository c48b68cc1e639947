"""Builders of common models. Each takes further arguments of `Model` as keywords."""

from kalman_offline.models._arma import arma, armax
from kalman_offline.models._foreign import from_filterpy, from_system
from kalman_offline.models._lagged import lagged
from kalman_offline.models._sampled import from_continuous, kinematic

__all__ = [
    "arma",
    "armax",
    "from_continuous",
    "from_filterpy",
    "from_system",
    "kinematic",
    "lagged",
]

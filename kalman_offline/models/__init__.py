"""Builders of common models. Most take further arguments of `Model` as keywords."""

from kalman_offline.models._arma import arma, armax
from kalman_offline.models._correlated import correlated
from kalman_offline.models._foreign import from_filterpy, from_system
from kalman_offline.models._lagged import lagged
from kalman_offline.models._sampled import from_continuous, kinematic
from kalman_offline.models._structural import structural

__all__ = [
    "arma",
    "armax",
    "correlated",
    "from_continuous",
    "from_filterpy",
    "from_system",
    "kinematic",
    "lagged",
    "structural",
]

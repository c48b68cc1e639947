"""The part of a recovery table that serves rows from only some of the sensors."""

from dataclasses import dataclass

import numpy as np

from kalman_online._core.record import Array, Record, require
from kalman_online._core.statespace import StateSpace

MAX_SENSORS = 4
MAX_OUTAGE = 2**16 - 1  # where a filter stops counting the rows that a sensor has missed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PartialGains(Record):
    """A gain and a successor for each node and each pattern of missing sensors but none and all.

    A sensor is a group of outputs that go missing together, and a pattern has bit s set if sensor
    s is missing. Each array but the first is indexed by [pattern - 1, node].
    """

    sensor_of_output: Array
    K: Array  # with a zero column for each missing output
    P_filt: Array
    whitener: Array
    log_norm: Array
    after: Array
    is_covered: Array  # false where that successor is too far from the true covariance

    def _check(self, model: StateSpace, nodes: int) -> None:
        n = len(model.states)
        m = len(model.outputs)
        self._freeze("sensor_of_output", np.int64, (m,))
        sensors = np.unique(self.sensor_of_output)
        are_numbered = np.array_equal(sensors, np.arange(len(sensors)))
        require(are_numbered and 2 <= len(sensors) <= MAX_SENSORS, "its sensors are not valid")

        each = (2 ** len(sensors) - 2, nodes)
        self._freeze("K", model.A.dtype, (*each, n, m))
        self._freeze("P_filt", model.A.dtype, (*each, n, n), infinite=True)
        self._freeze("whitener", model.A.dtype, (*each, m, m))
        self._freeze("log_norm", np.float64, each)
        self._freeze("after", np.int64, each)
        self._freeze("is_covered", np.bool_, each)
        require(self.after.min() >= 0 and self.after.max() < nodes, "after leads out of the table")

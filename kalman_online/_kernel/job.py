"""What a kernel is given besides its plan: the filters' states, and a job of rows.

c/kernel.h mirrors these records, in the same order.
"""

from __future__ import annotations

import enum
import functools
from typing import NamedTuple

import numpy as np

from kalman_online._core.partial import MAX_SENSORS
from kalman_online._core.record import Array

NEVER = 2**61  # the wait of a filter whose stored gains may never settle
ORDINARY = 1e200  # no gain makes a sample or an input of this size overflow
LARGEST = 1e301  # a larger one may take the estimate this far, which leaves room for later steps

# Which covariance an estimate has: 2 i is P_filt of entry i, and 2 i + 1 its P_pred. Or else:
P_UNKNOWN = -1  # stored gains are recovering from a gap
P_PROVIDED = -2  # the provider's memory holds it


class Stage(enum.IntEnum):
    """Where a filter stands between `predict` and `update`."""

    COMPLETE = 0
    PREDICTED = 1  # u is the input of the coming interval, and x is still x(n|n)
    INPUT_OWED = 2  # `update` was not told u(n), which the next step needs


@functools.cache
def record_dtype(n: int, p: int) -> np.dtype[np.void]:
    return np.dtype(
        [
            ("steps", np.int64),
            ("node", np.int64),  # whose gain the next step takes
            ("phase", np.int64),  # the next step's index into the model's time axes
            ("adrift", np.int64),  # steps until stored gains settle; 1 while gains are provided
            ("rejections", np.int64),  # in a row
            ("latest", np.int64),  # which covariance x has
            ("stage", np.int64),
            ("outages", np.uint16, (MAX_SENSORS,)),  # the rows that each sensor has missed on end
            ("x", np.float64, (n,)),
            ("u", np.float64, (p,)),
        ]
    )


class States(NamedTuple):
    """The states of some filters, one a row.

    Only a filter that is adrift has anything in the provider's memory. The other rows are never
    written, so the operating system need not find room for them.
    """

    records: Array
    memory: Array

    def blank(self, count: int) -> States:
        """So many states of the same layout, all zeros."""
        return States(np.zeros(count, self.records.dtype), np.zeros((count, self.memory.shape[1])))

    def copy(self) -> States:
        return States(opaque(self.records).copy().view(self.records.dtype), self.memory.copy())

    def gather(self, slots: Array, room: int = 0) -> States:
        """A copy of the states at the slots, with room for so many more."""
        gathered = self.blank(len(slots) + room)
        records = gathered.records[: len(slots)]
        opaque(self.records).take(slots, out=opaque(records), mode="clip")
        if self.memory.shape[1]:
            adrift = records["adrift"].nonzero()[0]
            gathered.memory[adrift] = self.memory[slots[adrift]]
        return gathered


def opaque(records: Array) -> Array:
    """The same records without their fields, which NumPy would copy one by one."""
    return records.view(f"V{records.itemsize}")


class Details(NamedTuple):
    """Where the fields of a `Trace` go."""

    x_pred: Array
    innovation: Array
    std: Array
    nis: Array
    loglik: Array
    status: Array
    # Only for the outputs' deviations. They are written for the rows with P_PROVIDED.
    P_index: Array | None = None
    output_std_pred: Array | None = None
    output_std_filt: Array | None = None


class Action(enum.IntEnum):
    """What to do with each row. All but STEP take one row for each state."""

    STEP = 0
    PREDICT = 1
    UPDATE = 2
    UPDATE_WITHOUT_INPUT = 3  # U holds the states' own last inputs


class Job(NamedTuple):
    """The rows of one call, and where their results go."""

    Y: Array
    U: Array
    X: Array
    details: Details | None = None
    which: Array | None = None  # each row's state; or else the states take equal runs in turn
    # Where the data decides the matrices: each row's time index, and whether it is as planned.
    times: Array | None = None
    is_planned: Array | None = None
    action: Action = Action.STEP


class Stop(enum.IntEnum):
    """Why a kernel returned. The row at which it stopped has changed nothing."""

    DONE = 0
    PAUSED = 1  # so that Python can see Ctrl-C
    GAP = 2  # only if asked for
    CONTRADICTION = 3  # likewise
    ENDED = 4
    OUT_OF_TURN = 5
    BAD_SAMPLE = 6
    BAD_INPUT = 7
    TOO_LARGE = 8
    IMPRECISE = 9

"""Which gains are stored, and how the exported filter finds the one for each step."""

from dataclasses import dataclass

import numpy as np

from kalman_offline._export.gains.real_filter import RealFilter
from kalman_online._core.record import Array


@dataclass(frozen=True, eq=False)
class Storage:
    """Without a recovery table, the stored gains are the nodes, and are taken in order."""

    stored: Array  # the rows of the filter's gains that are kept
    place: Array  # for each of the filter's gains, where its stand-in is among the stored ones
    node_rows: Array  # for each exported node, a row of the filter's gains that has its P_pred
    hold: Array | None = None  # for how many steps each node serves, unless all serve for one

    @property
    def drops_gains(self) -> bool:
        return len(self.stored) < len(self.place)


def storage_for(filter_: RealFilter, stand_in: Array) -> Storage:
    """Lay out the gains, given for each one the row that is to be used in its place."""
    rows, first_use = np.unique(stand_in, return_index=True)
    stored = rows[np.argsort(first_use)]
    position = np.zeros(len(stand_in), int)
    position[stored] = np.arange(len(stored))
    place = position[stand_in]
    if filter_.schedule.table:
        return Storage(stored, place, node_rows=filter_.graph.gain[:, 0])
    cycle_start = len(stored) - filter_.schedule.cycle
    hold = np.bincount(place)
    hold[cycle_start:] = 1  # the cycle repeats anyway
    return Storage(stored, place, node_rows=stored, hold=hold if hold.max() > 1 else None)


def distinct_entries(stack: Array) -> tuple[Array, Array]:
    """The distinct entries that are not zero throughout, as columns, and where each entry is.

    An entry's place counts from 1, and is 0 if the entry is always zero.
    """
    series = stack.reshape(len(stack), -1).T
    place = np.zeros(len(series), int)
    places: dict[bytes, int] = {}
    kept: list[int] = []
    for entry in np.flatnonzero(series.any(axis=1)):
        key = (series[entry] + 0).tobytes()  # adding 0 turns -0.0 into 0.0
        if key not in places:
            kept.append(int(entry))
            places[key] = len(kept)
        place[entry] = places[key]
    return series[kept].T, place.reshape(stack.shape[1:])

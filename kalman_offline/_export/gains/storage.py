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


def storage_for(filter_: RealFilter, stand_in: Array) -> Storage:
    """Lay out the gains, given for each one the row that is to be used in its place."""
    in_order_of_use = stand_in[filter_.graph.gain[:, 1:]].ravel()
    rows, first_use = np.unique(in_order_of_use, return_index=True)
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

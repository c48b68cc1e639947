"""One numbering for all of a schedule's stored gains.

The *nodes* are the schedule's rows, and then those of its recovery table. The *entries* are the
nodes, and then the nodes again for each pattern of missing sensors that has gains of its own.
"""

import numpy as np

from kalman_online._core.partial import PartialGains
from kalman_online._core.record import Array, Record
from kalman_online._core.statespace import StateSpace


def table_parts(schedule: StateSpace) -> tuple[Record | None, PartialGains | None]:
    """A schedule's recovery table, and that table's gains for partial rows."""
    table = getattr(schedule, "table", None)
    return table, getattr(table, "partial", None)


def of_nodes(schedule: StateSpace, name: str) -> Array:
    """A field for every node."""
    own: Array = getattr(schedule, name)
    table, _ = table_parts(schedule)
    if table is None:
        return own
    return np.concatenate([own, getattr(table, name)])


def of_entries(schedule: StateSpace, name: str) -> Array:
    """A field for every entry. That of a pattern is number `pattern * nodes + node`."""
    whole = of_nodes(schedule, name)
    _, partial = table_parts(schedule)
    if partial is None:
        return whole
    if name in ("P_pred", "S"):  # which do not depend on the pattern
        return np.concatenate([whole] * (1 + len(partial.K)))
    return np.concatenate([whole, *getattr(partial, name)])

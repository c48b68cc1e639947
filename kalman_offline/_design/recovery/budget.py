"""Which models can have a table, and how large it may be."""

from kalman_offline._model.shorthand import count
from kalman_online import ModelError, Schedule
from kalman_online._core.record import is_count
from kalman_online._core.statespace import StateSpace, last_step, time_length

MAX_NODES = 32_768
MAX_TABLE_BYTES = 64 * 2**20
_NODES_A_DROPOUT = 16  # for the gap itself, the way back from it, and further losses on that way
_ROWS_A_NODE = 4

BUDGET = f"budget of {MAX_NODES:,} nodes and {MAX_TABLE_BYTES >> 20} MiB"
REPLAN = "filter with gaps=replan (--gaps exact), which needs no table"


def check_transient(schedule: Schedule) -> None:
    """Each of the schedule's rows is a node too, and needs an edge for a loss."""
    if len(schedule.K) > (most := _ROWS_A_NODE * most_nodes(schedule)):
        raise ModelError(
            f"The transient has {len(schedule.K):,} rows, but a recovery table's budget covers "
            f"{most:,} in this model. Give steady=True (--steady); or leave out dropouts, and "
            f"{REPLAN}."
        )


def most_nodes(model: StateSpace) -> int:
    n, m = len(model.states), len(model.outputs)
    node = (n * m + 2 * n * n + 2 * m * m) * model.A.dtype.itemsize + 24
    return min(MAX_NODES, MAX_TABLE_BYTES // node)


def check_request(model: StateSpace, dropouts: int, *, is_finite: bool, is_optimal: bool) -> None:
    """Refuse a table that cannot be made, before any work is done."""
    if not is_count(dropouts):
        raise ModelError(
            f"dropouts is {dropouts!r}. Give the longest gap to cover, as a whole number of steps."
        )
    if not dropouts:
        return
    needs = "A recovery table (dropouts) needs"
    if not is_optimal:
        raise ModelError(f"{needs} optimal gains, but gains are given. Leave out one of the two.")
    if last_step(model) or (time_length(model) or 1) > 1:
        fault = "is periodic" if model.periodic else "varies with time"
        raise ModelError(
            f"{needs} a constant model, but this one {fault}. Leave out dropouts, and {REPLAN}."
        )
    if is_finite:
        raise ModelError(
            f"{needs} a steady state to lead back to, but steps ends the schedule without one. "
            f"Leave out steps; or leave out dropouts, and {REPLAN}."
        )
    if dropouts > (most := most_nodes(model) // _NODES_A_DROPOUT):
        fewer = f"Give dropouts={most} or less, or" if most else "Leave out dropouts, and"
        raise ModelError(
            f"dropouts is {dropouts:,}, but a recovery table's {BUDGET} "
            f"has room for gaps of {count(most, 'step')} in this "
            f"model. {fewer} {REPLAN}."
        )

"""How large a table may be."""

from kalman_offline._model.shorthand import count
from kalman_online import ModelError, Schedule
from kalman_online._core.statespace import StateSpace

MAX_NODES = 32_768
MAX_TABLE_BYTES = 64 * 2**20
_NODES_A_DROPOUT = 16  # for the gap itself, the way back from it, and further losses on that way
_ROWS_A_NODE = 4

BUDGET = f"budget of {MAX_NODES:,} nodes and {MAX_TABLE_BYTES >> 20} MiB"
REPLAN = "filter with gaps=replan (--gaps exact), which needs no table"


def most_nodes(schedule: Schedule, patterns: int) -> int:
    """How many nodes a table can add to the schedule's rows."""
    whole, partial = _node_bytes(schedule, patterns)
    room = MAX_TABLE_BYTES - len(schedule.K) * partial
    return min(MAX_NODES, room // (whole + partial))


def check_dropouts(model: StateSpace, dropouts: int, patterns: int) -> None:
    nodes = min(MAX_NODES, MAX_TABLE_BYTES // sum(_node_bytes(model, patterns)))
    most = nodes // (_NODES_A_DROPOUT * (patterns // 2))
    if dropouts <= most:
        return
    fewer = f"Give dropouts={most} or less, or" if most else "Leave out dropouts, and"
    raise ModelError(
        f"dropouts is {dropouts:,}, but a recovery table's {BUDGET} has room for gaps of "
        f"{count(most, 'step')} in this model{_with_sensors(patterns)}. {fewer} {REPLAN}."
    )


def check_transient(schedule: Schedule, patterns: int) -> None:
    """Each of the schedule's rows is a node too, with its own edges and partial gains."""
    whole, partial = _node_bytes(schedule, patterns)
    most = _ROWS_A_NODE * min(MAX_NODES, MAX_TABLE_BYTES // whole)
    if partial:
        most = min(most, MAX_TABLE_BYTES // 2 // partial)
    if len(schedule.K) > most:
        raise ModelError(
            f"The transient has {len(schedule.K):,} rows, but a recovery table's budget covers "
            f"{most:,} in this model{_with_sensors(patterns)}. Give steady=True (--steady); or "
            f"leave out dropouts, and {REPLAN}."
        )


def _node_bytes(model: StateSpace, patterns: int) -> tuple[int, int]:
    """What a node takes for whole and missing rows, and what it takes for the partial ones."""
    n = len(model.states)
    m = len(model.outputs)
    number = model.A.dtype.itemsize
    whole = (n * m + 2 * n * n + 2 * m * m) * number + 24
    each_partial = (n * m + n * n + m * m) * number + 17
    return whole, (patterns - 2) * each_partial


def _with_sensors(patterns: int) -> str:
    return f" with {patterns.bit_length() - 1} sensors" if patterns > 2 else ""

"""Check what `design` is asked for, before any work is done."""

from numpy.typing import ArrayLike

from kalman_offline._design.rows import most_rows
from kalman_offline._model import shorthand
from kalman_offline._model.shorthand import count
from kalman_online import ModelError, NoSteadyState
from kalman_online._core.record import MAX_BYTES, Array, is_count
from kalman_online._core.statespace import StateSpace, last_step, time_length


def read_gains(model: StateSpace, value: ArrayLike) -> Array:
    """The given gains as a stack."""
    n = len(model.states)
    m = len(model.outputs)
    K = shorthand.matrix("gains", value, flat="column" if m == 1 else "row")
    if not len(K):
        raise ModelError("gains is empty. Give one matrix, or one for each step.")
    reason = f"the model has {count(n, 'state')} and {count(m, 'output')}"
    return shorthand.fit_shape("gains", K, n, m, reason).reshape(-1, n, m)


def count_rows(
    model: StateSpace, steps: int | None, steady: bool, gains: Array | None
) -> int | None:
    """The length of a finite schedule, or None for one with a tail."""
    if steps is not None and not is_count(steps, 1):
        raise ModelError(f"steps is {steps!r}. Give a whole number, 1 or more.")
    if steps is not None and steady:
        raise ModelError("steps and steady exclude each other. Give one of them.")
    ends = _ends(model, gains)
    _check_ends(ends, steps, steady)
    rows = min(ends.values(), default=None) if steps is None else int(steps)
    _check_size(model, rows or time_length(model) or 1)
    return rows


def _check_ends(ends: dict[str, int], steps: int | None, steady: bool) -> None:
    for name, end in ends.items():
        if steady:
            raise NoSteadyState(
                f"There is no steady state: {name} varies with time, and ends at step {end:,}. "
                "Leave out steady, or give periodic=True if it repeats."
            )
        if steps is not None and steps > end:
            raise ModelError(
                f"steps is {steps:,}, but {name} ends at step {end:,}. "
                "Ask for fewer steps, give it more, or give periodic=True if it repeats."
            )


def _ends(model: StateSpace, gains: Array | None) -> dict[str, int]:
    """The last step of the model and of the gains, for each that has one."""
    ends = {}
    end = last_step(model)
    if end is not None:
        ends["the model"] = end
    if gains is not None and len(gains) > 1:
        repeats = model.periodic and len(gains) == time_length(model)
        if not repeats:
            ends["gains"] = len(gains)
    return ends


def _check_size(model: StateSpace, rows: int) -> None:
    most = most_rows(model)
    if rows > most:
        raise ModelError(
            f"A schedule of {count(rows, 'row')} passes the limit of {MAX_BYTES >> 30} "
            f"GiB, in which this model has room for {most:,}. Ask for fewer steps, or for a "
            "steady state; gaps=replan (--gaps exact) carries a filter past a schedule's end."
        )

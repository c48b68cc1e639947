"""From a model to its schedule."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._design.rows import LongTransient, first_rows, joined, most_rows
from kalman_offline._model import shorthand
from kalman_offline._model.model import Model, arguments
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import Rows, System, as_fields, make_system
from kalman_online import ModelError, NoSteadyState, Schedule
from kalman_online._core.real import real_matrix
from kalman_online._core.record import MAX_BYTES, Array, is_count
from kalman_online._core.statespace import StateSpace, last_step, time_length

_FORGOTTEN = 1e-4  # what is left of an error after `settling` steps


def design(
    model: Model,
    steps: int | None = None,
    *,
    steady: bool = False,
    gains: ArrayLike | None = None,
    dropouts: int | None = None,
) -> Schedule:
    """Compute the model's gains and covariances: the transient, then a steady or periodic tail.

    `steps` gives exactly so many rows and no tail, as does a model whose time axis ends. `steady`
    gives the tail alone. `gains`, (n, m) or one a step, are stored with their true covariances
    instead of the optimal ones. `dropouts` adds a recovery table for gaps of up to so many steps.
    """
    if not isinstance(model, Model):
        raise ModelError(
            f"design() takes a Model, not a {type(model).__name__}. "
            "Make one with Model(A=..., C=..., Q=..., R=...) or Model.load(path)."
        )
    given = None if gains is None else _read_gains(model, gains)
    if given is not None and np.result_type(given, model.A.dtype) != model.A.dtype:
        model = Model(**arguments(model, A=model.A.astype(complex)))
    count = _count_rows(model, steps, steady, given)
    if dropouts is not None:
        from kalman_offline._design.recovery import check_request

        check_request(model, dropouts, is_finite=count is not None, is_optimal=given is None)
    system = make_system(model)
    if given is not None:
        given = np.ascontiguousarray(real_matrix(given.astype(model.A.dtype)))
    if count is None:
        rows, radius = _settling_rows(model, system, steady, given)
    else:
        rows = first_rows(model, Recursion(system), count, given)
        radius = _last_radius(system, rows)
    fields: dict[str, Any] = {key: getattr(model, key) for key in StateSpace.__dataclass_fields__}
    fields |= as_fields(rows, system.is_complex)
    if steady and model.x1 is None:  # the prior's covariance, at the time of its mean
        fields |= {"P0": fields["P_filt"][-1], "P1": None}
    elif steady:
        fields["P1"] = fields["P_pred"][0]
    schedule = Schedule(
        **fields,
        cycle=0 if count else system.period,
        optimal=given is None,
        settling=_settling(radius, len(model.states)) * system.period,
    )
    if dropouts:
        from kalman_offline._design.recovery import recovery_table

        return dataclasses.replace(schedule, table=recovery_table(schedule, dropouts))
    return schedule


def design_start(model: Model, steps: int) -> Schedule:
    """The default schedule if its transient has no more than `steps` rows, or else so many rows.

    Raises NoSteadyState as `design` does, but for the transient's length.
    """
    end = last_step(model)
    if end is not None:
        return design(model, min(steps, end))
    try:
        system = make_system(model)
        rows, radius = _settling_rows(model, system, False, None, steps)
    except LongTransient:
        return design(model, steps)
    fields: dict[str, Any] = {key: getattr(model, key) for key in StateSpace.__dataclass_fields__}
    return Schedule(
        **fields,
        **as_fields(rows, system.is_complex),
        cycle=system.period,
        settling=_settling(radius, len(model.states)) * system.period,
    )


def _settling_rows(
    model: Model, system: System, steady: bool, gains: Array | None, most: int | None = None
) -> tuple[Rows, float]:
    from kalman_offline._design.transient import transient  # these two load SciPy
    from kalman_offline._riccati.dare.solve import cycle_rows, steady_state

    if gains is not None:
        gains = gains * system.observed[:, None, :]
    P_pred, radius = steady_state(model, system, gains)
    tail = cycle_rows(system, P_pred, gains)
    if steady:
        return tail, radius
    return joined([*transient(model, Recursion(system), tail, radius, gains, most), tail]), radius


def _last_radius(system: System, rows: Rows) -> float:
    """The slowest pole of a finite schedule's last gain, which a varying model says nothing by."""
    if system.period > 1:
        return 1
    A, C = system.A[0], system.C[0]
    return float(abs(np.linalg.eigvals(A - rows.K[-1] @ C @ A)).max())


def _settling(radius: float, states: int) -> int:
    """In periods. Errors in a chain of states last up to one more for each."""
    return math.ceil(math.log(_FORGOTTEN, max(radius, 1e-9))) + states if radius < 1 - 1e-12 else 0


def _read_gains(model: Model, value: ArrayLike) -> Array:
    n, m = len(model.states), len(model.outputs)
    K = shorthand.matrix("gains", value, flat="column" if m == 1 else "row")
    reason = f"the model has {shorthand.count(n, 'state')} and {shorthand.count(m, 'output')}"
    if not len(K):
        raise ModelError("gains is empty. Give one matrix, or one for each step.")
    return shorthand.fit_shape("gains", K, n, m, reason).reshape(-1, n, m)


def _count_rows(model: Model, steps: object, steady: bool, gains: Array | None) -> int | None:
    """The length of a finite schedule, or None for one with a tail."""
    if steps is not None and not is_count(steps, 1):
        raise ModelError(f"steps is {steps!r}. Give a whole number, 1 or more.")
    if steps is not None and steady:
        raise ModelError("steps and steady exclude each other. Give one of them.")
    ends = {"the model": last_step(model)}
    if (
        gains is not None
        and len(gains) > 1
        and not (model.periodic and len(gains) == time_length(model))
    ):
        ends["gains"] = len(gains)
    count: Any = steps or min(filter(None, ends.values()), default=None)
    for name, end in ends.items():
        if end and steady:
            raise NoSteadyState(
                f"There is no steady state: {name} varies with time, and ends at step {end:,}. "
                "Leave out steady, or give periodic=True if it repeats."
            )
        if end and count > end:
            raise ModelError(
                f"steps is {count:,}, but {name} ends at step {end:,}. "
                "Ask for fewer steps, give it more, or give periodic=True if it repeats."
            )
    if (rows := count or time_length(model) or 1) > (most := most_rows(model)):
        raise ModelError(
            f"A schedule of {shorthand.count(rows, 'row')} passes the limit of {MAX_BYTES >> 30} "
            f"GiB, in which this model has room for {most:,}. Ask for fewer steps, or for a "
            "steady state; gaps=replan (--gaps exact) carries a filter past a schedule's end."
        )
    return count and int(count)

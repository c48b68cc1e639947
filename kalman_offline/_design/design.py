"""From a model to its schedule."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._design.request import count_rows, read_gains
from kalman_offline._design.rows import (
    check_room_to_settle,
    first_of,
    first_rows,
    joined,
    remember_system,
)
from kalman_offline._model.model import Model, arguments
from kalman_offline._model.requirements import require_known_steps
from kalman_offline._riccati.bound import with_bound
from kalman_offline._riccati.records import Data, Results, Rows, System
from kalman_offline._riccati.recursion import Recursion
from kalman_offline._riccati.system import as_fields, unbounded_system
from kalman_offline._support.progress import progress
from kalman_online import ModelError, Schedule
from kalman_online._core.real import real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, last_step

_FORGOTTEN = 1e-4  # what is left of an error after `settling` steps
_STILL_CHANGING = 1e-9  # the relative change of a gain in one step


def design(
    model: Model,
    steps: int | None = None,
    *,
    steady: bool = False,
    gains: ArrayLike | None = None,
    dropouts: int | None = None,
    sensors: Iterable[Sequence[str]] | None = None,
) -> Schedule:
    """Compute a model's gains and covariances: the transient, then a steady or periodic tail.

    Args:
        model: The model. If its time axis ends, the schedule has one row for each of its steps.
        steps: Give exactly so many rows, and no tail.
        steady: Give the tail alone. Its covariance replaces the prior's.
        gains: Filter gains, (n, m) or one such matrix a step, to store in place of the optimal
            ones, with the covariances that they really give.
        dropouts: Add a recovery table for gaps of up to so many steps.
        sensors: Groups of outputs, by name, that go missing together. The table then covers rows
            with only some of them. Outputs that no group names are one more, up to four in all.

    Returns:
        The schedule, for `kalman_online.Filter` or `save`.

    Raises:
        NoSteadyState: The gains do not settle. The message names the state and the remedy.
        ModelError: An argument is not valid, or the schedule would pass a limit of size.

    Example:
        >>> from kalman_offline import Model, design
        >>> schedule = design(Model(A=0.8, C=1, Q=0.36, R=1, P0=1))
        >>> schedule.at(1000).K.round(3)
        array([[0.375]])
    """
    if not isinstance(model, Model):
        raise ModelError(
            f"design() takes a Model, not a {type(model).__name__}. "
            "Make one with Model(A=..., C=..., Q=..., R=...) or Model.load(path)."
        )
    require_known_steps(model, "design()")
    given = None if gains is None else read_gains(model, gains)
    if given is not None and np.iscomplexobj(given) and not np.iscomplexobj(model.A):
        model = Model(**arguments(model, A=model.A.astype(complex)))
    count = count_rows(model, steps, steady, given)
    if dropouts is None and sensors is None:
        return _design(model, count, steady, given)
    from kalman_offline._design.recovery import read_request, recovery_table  # which loads SciPy

    request = read_request(
        model, dropouts, sensors, is_finite=count is not None, is_optimal=given is None
    )
    schedule = _design(model, count, steady, given)
    if request is None:
        return schedule
    return dataclasses.replace(schedule, table=recovery_table(schedule, request))


def design_start(model: StateSpace, steps: int) -> Schedule:
    """The default schedule if its transient has about `steps` rows or fewer, or else so many rows.

    Raises NoSteadyState as `design` does.
    """
    from kalman_offline._design.transient import LongTransient

    end = last_step(model)
    if end is not None:
        return _design(model, min(steps, end))
    try:
        return _design(model, None, wanted_rows=steps)
    except LongTransient as long:
        return _design(model, steps, start=long.blocks)


def is_slow_and_sparse(model: StateSpace, rows: int) -> bool:
    """Whether the gains still change after so many rows, and cost far less to replan than to store.

    One series is then filtered fastest without a schedule.
    """
    system = unbounded_system(model)
    if not system.slack or system.period > 1:
        return False
    m, n = system.C.shape[1:]
    zeros = Data(np.zeros((rows, m)), np.zeros((1, n)), np.zeros(n), mean_is_predicted=False)
    K = np.empty((rows, n, m))
    whitener = np.empty((rows, m, m))
    wanted = Results(K=K, whitener=whitener, innovation=np.empty((rows, m)))
    # The slowest pole does not depend on the prior, and a diffuse one would only cost time.
    Recursion(dataclasses.replace(system, prior=system.prior[:, :n])).run(zeros, wanted)
    # The gains of a season change only once a period, which is n steps at most.
    change = abs(np.diff(K[-n - 1 :], axis=0)).max(axis=(0, 1))
    return bool((change > _STILL_CHANGING * abs(K[-1]).max(axis=0)).any())


def _design(
    model: StateSpace,
    count: int | None,
    steady: bool = False,
    gains: Array | None = None,
    wanted_rows: int | None = None,
    start: list[Rows] | None = None,
) -> Schedule:
    """A schedule of `count` rows, which `start` may hold already; or else one with a tail."""
    if gains is not None:
        gains = np.ascontiguousarray(real_matrix(gains.astype(model.A.dtype)))
    system = unbounded_system(model)
    has_transient = count is None and not steady
    if has_transient and wanted_rows is None:
        check_room_to_settle(model, system)
    starts_from_prior = gains is None and not steady  # with optimal gains
    if starts_from_prior:
        with progress("Examining the prior"):
            system = with_bound(system)

    if count is None:
        rows, radius = _settling_rows(model, system, steady, gains, wanted_rows)
    else:
        rows, radius = _finite_rows(model, system, count, gains, start)

    schedule = Schedule(
        **_fields(model, as_fields(rows, system.is_complex), steady),
        cycle=0 if count else system.period,
        optimal=gains is None,
        settling=_settling(radius, len(model.states)) * system.period,
    )
    if starts_from_prior:
        remember_system(schedule, system)
    return schedule


def _fields(model: StateSpace, rows: dict[str, Array], steady: bool) -> dict[str, Any]:
    """A steady schedule's prior has the steady covariance, at the time of the prior's mean."""
    fields: dict[str, Any] = {key: getattr(model, key) for key in StateSpace.__dataclass_fields__}
    if steady and model.x1 is None:
        fields |= {"P0": rows["P_filt"][-1], "P1": None}
    elif steady:
        fields["P1"] = rows["P_pred"][0]
    return fields | rows


def _settling_rows(
    model: StateSpace, system: System, steady: bool, gains: Array | None, wanted_rows: int | None
) -> tuple[Rows, float]:
    """The rows up to the end of the first settled period, and the radius of its slowest pole."""
    from kalman_offline._design.transient import transient  # these two load SciPy
    from kalman_offline._riccati.dare.solve import cycle_rows, steady_state

    if gains is not None:
        gains = gains * system.observed[:, None, :]
    with progress("Solving for the steady state"):
        P_pred, radius = steady_state(model, system, gains)
    tail = cycle_rows(system, P_pred, gains)
    if steady:
        return tail, radius
    return joined([*transient(model, system, tail, radius, gains, wanted_rows), tail]), radius


def _finite_rows(
    model: StateSpace, system: System, count: int, gains: Array | None, start: list[Rows] | None
) -> tuple[Rows, float]:
    if start:
        rows = joined(first_of(start, count))
    else:
        rows = first_rows(model, Recursion(system), count, gains)
    return rows, _last_radius(system, rows)


def _last_radius(system: System, rows: Rows) -> float:
    """The slowest pole of a finite schedule's last gain, which says nothing of a varying model."""
    if system.period > 1:
        return 1
    A = system.A[0]
    closed_loop = A - rows.K[-1] @ system.C[0] @ A
    return float(abs(np.linalg.eigvals(closed_loop)).max())


def _settling(radius: float, states: int) -> int:
    """The periods in which an error is forgotten, or 0. In a chain, each state adds one more."""
    if not radius < 1 - 1e-12:
        return 0
    return math.ceil(math.log(_FORGOTTEN, max(radius, 1e-9))) + states

"""Find stored gains that take the estimate through values so large that their rounding remains.

Earlier releases made them for a diffuse prior whose states are nearly alike in the first samples.
The covariances are right all the same, and no ratio of them tells. So we try the gains: the filter
is linear, so three times the samples should give three times the estimates, but for rounding.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from kalman_online._core.record import Array, once_per_record
from kalman_online._core.statespace import variances
from kalman_online._kernel import make_kernel
from kalman_online._kernel.job import Job, States, Stop, record_dtype
from kalman_online._kernel.plan import Plan, make_plan
from kalman_online._schedule.schedule import Schedule

UNSAFE_GAINS = (
    "The schedule's first gains amplify rounding so much that estimates may be further off than "
    "std says. Design it again from its model, with this release."
)

_MOST_ROWS = 2000  # that are tried
_SUSPECT = 1e4  # a correction by so many later deviations is worth the trial
_UNSAFE = 1e-3  # rounding, in deviations
_FINEST = 1e-9  # the least deviation that counts, as a share of the estimate


@once_per_record
def audited_plan(schedule: Schedule) -> tuple[Plan, bool]:
    """The schedule's plan, and whether its gains are unsafe."""
    plan = make_plan(schedule)
    with np.errstate(all="ignore"):
        if _is_suspect(plan) and _rounding_in_deviations(_linear(schedule, plan)) > _UNSAFE:
            return _unguarded(plan), True  # they were accepted before, so they only warn
    return plan, False


def _unguarded(plan: Plan) -> Plan:
    return plan._replace(rounding_floor=np.full(plan.n, np.inf))


def _linear(schedule: Schedule, plan: Plan) -> Plan:
    """The plan without the offsets b and d."""
    if not schedule.b.any() and not schedule.d.any():
        return plan
    return make_plan(dataclasses.replace(schedule, b=0 * schedule.b, d=0 * schedule.d))


def _sample_sizes(plan: Plan) -> Array:
    """Each output's least deviation about its prediction, or else that of its noise."""
    S = variances(plan.S[: plan.rows]).min(axis=0)
    return np.asarray(np.sqrt(np.where(np.isfinite(S), S, plan.R_diagonal[0])))


def _is_suspect(plan: Plan) -> bool:
    rows = min(plan.rows, _MOST_ROWS)
    corrections = (abs(plan.K[:rows]) @ _sample_sizes(plan)).max(axis=0)
    later = plan.std_pred[rows - 1]
    return bool(((corrections > _SUSPECT * later) & (later > 0)).any())


def _rounding_in_deviations(plan: Plan) -> float:
    """The largest difference between the two runs, in each prediction's own deviations."""
    rows = min(plan.rows, _MOST_ROWS)
    chirp = np.sin(np.arange(1.0, 1 + rows * plan.m) ** 2)  # as good as noise, and repeatable
    Y = chirp.reshape(rows, plan.m) * _sample_sizes(plan)

    kernel = make_kernel(_unguarded(plan), None, np.inf, 0)
    states = States(np.zeros(2, record_dtype(plan.n, plan.p)), np.zeros((2, 0)))
    job = Job(np.vstack([Y, 3 * Y]), np.zeros((2 * rows, plan.p)), np.empty((2 * rows, plan.n)))
    stop, row = kernel.advance(states, job, 0, 0)
    while stop == Stop.PAUSED:
        stop, row = kernel.advance(states, job, row, 0)
    if stop != Stop.DONE:
        return np.inf
    # Exact samples can take a deviation below the rounding of the estimate itself.
    late_size = abs(job.X[:rows][-10:]).max(axis=0)
    std = np.maximum(plan.std_pred[:rows], _FINEST * late_size)
    rounding = abs(job.X[:rows] - job.X[rows:] / 3)
    return float((rounding / std).max(where=plan.std_pred[:rows] > 0, initial=0))

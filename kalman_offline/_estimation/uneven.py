"""Filters for a continuous model whose samples come at uneven times."""

import dataclasses
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._estimation.replan import Replanner, replan
from kalman_offline._model.continuous import discretise
from kalman_offline._model.covariance import factor
from kalman_online import FilterBank, Schedule, ScheduleError, Trace
from kalman_online._filters.engine import Engine
from kalman_online._kernel.plan import Job, columns, real_matrix
from kalman_online._schedule.record import Array


class UnevenBank(FilterBank):
    """A FilterBank whose rows each say how long after their key's last they come, in seconds.

    Each interval is discretised exactly, and takes its gain from the recursion. A row whose
    interval is the schedule's own `dt` takes the stored gain, if the filter is on its plan.
    """

    def __init__(self, schedule: Schedule, **options: Any) -> None:
        super().__init__(schedule, gaps=replan, **options)
        varying = [name for name in "ABbGQCDdR" if len(self.schedule._stack(name)) > 1]
        if self.schedule.continuous is None or varying:
            raise ScheduleError(
                "Uneven times need a continuous model whose matrices do not vary with the step. "
                "Build it with models.kinematic or models.from_continuous."
            )

    def run(
        self,
        keys: Iterable[Hashable],
        Y: ArrayLike,
        u: ArrayLike | None = None,
        intervals: ArrayLike | None = None,
    ) -> Array:
        job = self._job(Y, u, traced=False)
        self._advance(keys, *self._timed(job, intervals))
        return self._engine.estimates(job, job.Y.shape[:1])

    def trace(
        self,
        keys: Iterable[Hashable],
        Y: ArrayLike,
        u: ArrayLike | None = None,
        intervals: ArrayLike | None = None,
    ) -> Trace:
        job = self._job(Y, u, traced=True)
        self._advance(keys, *self._timed(job, intervals))
        return self._engine.trace(job, job.Y.shape[:1])

    def _timed(self, job: Job, intervals: ArrayLike | None) -> tuple[Job, Engine]:
        """The job with a slice for each row, and an engine that has them after its own."""
        engine, schedule = self._engine, self.schedule
        is_uneven = np.asarray(schedule.dt if intervals is None else intervals) != schedule.dt
        if not is_uneven.any():
            return job, engine
        assert schedule.continuous and isinstance(engine.supplier, Replanner)
        distinct, index = np.unique(np.asarray(intervals)[is_uneven], return_inverse=True)
        slices = np.zeros(len(job.Y), np.int64)
        slices[is_uneven] = 1 + index
        A, B, b, Q = discretise(schedule.continuous, distinct)
        plan, system = engine.plan, engine.supplier.system
        noise = np.zeros((1 + len(A), plan.n, max(plan.n, system.noise.shape[2])))
        noise[0, :, : system.noise.shape[2]] = system.noise[0]
        noise[1:, :, : plan.n] = real_matrix(factor(Q))
        system = dataclasses.replace(system, A=np.vstack([system.A, real_matrix(A)]), noise=noise)
        plan = plan._replace(dynamics=np.vstack([plan.dynamics, columns(b, B, A)]))
        return job._replace(slices=slices), engine.using(plan, engine.supplier.on(system))

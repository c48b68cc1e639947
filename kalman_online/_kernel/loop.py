"""The NumPy kernel's loop over a job's rows. c/advance.h is the same, compiled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kalman_online._core.record import Array
from kalman_online._kernel import closed_loop
from kalman_online._kernel.details import write_details
from kalman_online._kernel.guard import all_within, guard
from kalman_online._kernel.job import (
    LARGEST,
    ORDINARY,
    Action,
    Job,
    Stage,
    States,
    Stop,
)
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.reference import Estimate, predict, step
from kalman_online._kernel.row import Row, Setup, State, at
from kalman_online._kernel.state import advance

_FINITE = float(np.finfo(float).max)
_FEW_ROWS = 4  # for which the fast path is not worth setting up
_STRETCH = 1024  # the most rows that it takes at a time


@dataclass(frozen=True)
class Kernel:
    setup: Setup

    def advance(self, states: States, job: Job, first: int, stop_at: int) -> tuple[int, int]:
        """Take the job's rows from `first` on. Return why it stopped, and at which row."""
        rows = len(job.Y)
        t = first
        with np.errstate(all="ignore"):
            while t < rows:
                index = t * len(states.records) // rows if job.which is None else job.which[t]
                taken = self._go_fast(states.records, index, job, t)
                if taken:
                    t += taken
                    continue
                if job.action == Action.PREDICT:
                    stop = _predict_half(self.setup.plan, states.records, job, t)
                else:
                    stop = _take_row(self.setup, states, index, job, t, stop_at)
                if stop:
                    return stop, t
                t += 1
        return Stop.DONE, rows

    def try_step(self, states: States, y: Array, u: Array) -> Array | None:
        """Give one usual row to a single state, in place, and return its estimate; or else None."""
        plan = self.setup.plan
        if plan.is_complex or self.setup.gate < np.inf:
            return None
        return closed_loop.try_step(plan, states.records, y, u)

    def _go_fast(self, records: Array, index: int, job: Job, t: int) -> int:
        """Give the fast path as many of one state's next rows as it will take."""
        setup = self.setup
        is_plain = job.details is None and job.which is None and setup.gate == np.inf
        end = min((index + 1) * (len(job.Y) // len(records)), t + _STRETCH)
        if not is_plain or end - t < _FEW_ROWS or np.isnan(job.Y[t]).all():
            return 0
        state = State(*records[index].item())
        if state.stage != Stage.COMPLETE or not closed_loop.may_go_fast(setup, state):
            return 0
        rows = slice(t, end)
        state, taken = closed_loop.take_rows(
            setup.plan, state, job.Y[rows], job.U[rows], job.X[rows]
        )
        records[index] = state
        return taken


def _take_row(setup: Setup, states: States, index: int, job: Job, t: int, stop_at: int) -> Stop:
    plan = setup.plan
    state = State(*states.records[index].item())
    stop = _refusal(setup, state, job, t)
    if stop:
        return stop
    row = _read_row(plan, state, states.memory[index], job, t)
    estimate = step(setup, state, row)
    if _suits_fast_path(setup, state, row, estimate):  # other calls do, and the bits must agree
        x = closed_loop.estimate(plan, state, np.where(row.seen, row.y, 0), row.u)
        estimate = estimate._replace(x=x)
    stop = guard(plan, state, row, estimate, stop_at)
    if stop:
        return stop

    job.X[t] = estimate.x
    if job.details:
        write_details(plan, job.details, t, state, row, estimate)
    state = advance(setup, state, row, estimate)
    if job.action == Action.UPDATE_WITHOUT_INPUT and plan.p and plan.input_lag:
        state = state._replace(stage=Stage.INPUT_OWED)
    states.records[index] = state
    if estimate.choice.memory is not None:
        states.memory[index] = estimate.choice.memory
    return Stop.DONE


def _suits_fast_path(setup: Setup, state: State, row: Row, estimate: Estimate) -> bool:
    """The closed-loop form has one input for B and D alike, unless B's input lags."""
    choice = estimate.choice
    if choice.memory is not None or choice.used < row.planned or not row.is_ordinary:
        return False
    has_one_input = setup.plan.input_lag or np.array_equal(row.driving_u, row.u)
    return bool(has_one_input) and closed_loop.may_go_fast(setup, state)


def _predict_half(plan: Plan, records: Array, job: Job, t: int) -> Stop:
    """Only the input is noted, so that `update` can take the whole step and have its bits."""
    state = State(*records[t].item())
    u = job.U[t]
    if state.stage == Stage.PREDICTED:
        return Stop.OUT_OF_TURN
    if state.steps == plan.horizon:
        return Stop.ENDED
    if not all_within(u, _FINITE):
        return Stop.BAD_INPUT
    x_pred = predict(plan, state, state.phase, u)
    if not all_within(x_pred, _FINITE if all_within(u, ORDINARY) else LARGEST):
        return Stop.TOO_LARGE
    job.X[t] = x_pred
    records[t] = state._replace(stage=Stage.PREDICTED, u=u)
    return Stop.DONE


def _refusal(setup: Setup, state: State, job: Job, t: int) -> Stop:
    """Why the row cannot be taken at all."""
    if job.action == Action.STEP:
        is_in_turn = state.stage == Stage.COMPLETE
    else:
        is_in_turn = state.stage == Stage.PREDICTED or not state.steps
    if not is_in_turn:
        return Stop.OUT_OF_TURN
    can_go_on = setup.provider and state.steps != setup.plan.horizon
    if setup.plan.is_past_end(state.node) and not can_go_on:
        return Stop.ENDED
    if not all_within(job.U[t], _FINITE):
        return Stop.BAD_INPUT
    if np.isinf(job.Y[t]).any():
        return Stop.BAD_SAMPLE
    return Stop.DONE


def _read_row(plan: Plan, state: State, memory: Array, job: Job, t: int) -> Row:
    y = job.Y[t]
    u = job.U[t]
    observed = at(plan.observed, state.phase)
    is_missing = np.isnan(y.view(complex)).repeat(2) if plan.is_complex else np.isnan(y)
    seen = observed & ~is_missing
    is_driven_by_last_u = plan.input_lag or job.action != Action.STEP
    return Row(
        y=y,
        u=u,
        driving_u=state.u if is_driven_by_last_u else u,
        time=state.phase if job.times is None else int(job.times[t]),
        is_planned=job.is_planned is None or job.is_planned[t],
        is_ordinary=all_within(y[seen], ORDINARY) and all_within(u, ORDINARY),
        seen=seen,
        planned=int(np.count_nonzero(observed)),
        present=int(np.count_nonzero(seen)),
        memory=memory,
    )

"""Make the bank of filters, and design no more of a model's schedule than the data reaches."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_offline._estimation.replan import replan_regression
from kalman_offline._model.continuous import sampled_at
from kalman_offline._model.model import Model
from kalman_offline._series.matrices import with_stand_ins
from kalman_offline._series.options import Options
from kalman_offline._series.signals import with_signals
from kalman_offline._series.source import has_plan
from kalman_online import FilterBank, NoSteadyState, Schedule, ScheduleError
from kalman_online._core.statespace import last_step, time_stack

_FIRST_BYTES = 2**21  # of the first schedule
_MOST_BYTES = 2**25  # past which the recursion supplies the gains, as it does after a gap
_GROWTH = 4
_ALL_STEPS = 2**40


class Gains:
    """The source of a stream's banks. `first` is the schedule that they start on.

    A schedule's first rows do not depend on its length, so a bank can move to a longer one at any
    step. Past the longest that is worth storing, the recursion supplies the same gains.
    """

    def __init__(self, source: Model | Schedule, options: Options) -> None:
        self._options = options
        self._model: Model | None = None  # while there may be more to design
        self._settling: int | None = None
        self._most_rows = _ALL_STEPS
        is_regressor = np.asarray(np.isnan(time_stack(source, "C")).any(axis=(0, 1)))
        self._replan = functools.partial(replan_regression, is_regressor)
        if isinstance(source, Schedule):
            self.first = self._with_signals(source)
        elif not has_plan(source):
            # Every row brings its own matrices, so neither this step nor its gain matters.
            stand_in = with_stand_ins(source)
            if stand_in.continuous is not None and stand_in.dt is None:
                stand_in = sampled_at(stand_in, 1.0)
            self.first = _one_step(stand_in)
        else:
            self._model = source
            self.first = self._first_schedule(source)
        self.is_partial = self._can_grow(self.first)  # so a filter may leave it without a gap

    def new_bank(self, schedule: Schedule, exact: bool = False) -> FilterBank:
        options = self._options
        replans = schedule.optimal and (exact or options.gaps != "stored")
        return FilterBank(
            schedule,
            gaps=self._replan if replans else "stored",  # given gains are meant to be used
            gate=options.gate,
            max_rejections=options.max_rejections,
        )

    def reaching(self, bank: FilterBank, steps: int) -> FilterBank:
        """The bank itself, or its filters on a schedule that is long enough for so many steps."""
        schedule = self._reaching(bank.schedule, steps)
        return bank if schedule is bank.schedule else self._moved(bank, schedule)

    def restored(
        self, onto: FilterBank, state: Mapping[str, Any], steps: int, carry_over: bool
    ) -> tuple[FilterBank, FilterBank]:
        """The bank on a schedule that reaches so many steps, and the saved filters to merge."""
        bank = self.reaching(onto, steps)
        filters = bank.select([])
        try:
            filters.restore(state, carry_over=carry_over)
        except ScheduleError:
            # It may have been saved with the whole schedule, and follow that past our limit.
            on_plan = np.asarray(state["steps"])[np.asarray(state["adrift"]) == 0]
            furthest = int(on_plan.max(initial=0))
            if furthest < len(bank.schedule.K) or not self._can_grow(bank.schedule):
                raise
            bank = self._moved(bank, self._design(furthest + 1))
            filters = bank.select([])
            filters.restore(state, carry_over=carry_over)
        return bank, filters

    def for_forecast(self, bank: FilterBank) -> FilterBank:
        """Stored gains do not know a forecast's variance, so leave them if the filters can."""
        if self._options.gaps != "stored":
            return bank
        with contextlib.suppress(ScheduleError):
            exact = self.new_bank(bank.schedule, exact=True)
            exact.restore(bank.checkpoint(arrays=True))
            return exact
        return bank

    def _moved(self, bank: FilterBank, schedule: Schedule) -> FilterBank:
        moved = self.new_bank(schedule)
        moved.restore(bank.checkpoint(arrays=True))
        return moved

    def _with_signals(self, schedule: Schedule) -> Schedule:
        uses_table = self._options.gaps == "stored" and schedule.table is not None
        return schedule if uses_table else with_signals(schedule)

    def _first_schedule(self, model: Model) -> Schedule:
        from kalman_offline._design.design import design, is_slow_and_sparse

        if self._options.gaps != "stored":
            self._most_rows = _rows_in(_MOST_BYTES, model)
        is_for_one_series = self._options.gaps == "exact" and not self._options.by
        if is_for_one_series and is_slow_and_sparse(model, self._most_rows):
            self._most_rows = 1
            return _one_step(model)
        try:
            if self._options.gaps == "stored" and not last_step(model):
                self._settling = design(model, steady=True).settling  # which a start cannot tell
            return self._design(_rows_in(_FIRST_BYTES, model))
        except NoSteadyState as error:
            if self._options.gaps == "stored":
                flag = self._options.flag("gaps", "stored")
                raise NoSteadyState(f"{error} Or run it without {flag}.") from None
            self._model = None
            return _one_step(model)

    def _reaching(self, schedule: Schedule, steps: int) -> Schedule:
        rows = len(schedule.K)
        if steps < rows or rows >= self._most_rows or not self._can_grow(schedule):
            return schedule
        try:
            return self._design(min(max(steps + 1, _GROWTH * rows), self._most_rows))
        except NoSteadyState:  # the gains turn out not to approach it
            if self._options.gaps == "stored":
                raise
            self._model = None
            return schedule

    def _can_grow(self, schedule: Schedule) -> bool:
        is_whole = schedule.cycle or len(schedule.K) == last_step(schedule)
        return self._model is not None and not is_whole

    def _design(self, steps: int) -> Schedule:
        from kalman_offline._design.design import design_start

        assert self._model is not None
        schedule = with_signals(design_start(self._model, steps))
        if self._settling is None or schedule.cycle:
            return schedule
        return dataclasses.replace(schedule, settling=self._settling)


def _one_step(model: Model) -> Schedule:
    """A schedule from which `replan` goes on."""
    from kalman_offline._design.design import design

    return with_signals(design(model, steps=1))


def _rows_in(size: int, model: Model | Schedule) -> int:
    """How many rows of K, P_pred, P_filt, S and the whitener fit in so many bytes."""
    n = len(model.states)
    m = len(model.outputs)
    return max(size // ((n * m + 2 * n * n + 2 * m * m) * model.A.dtype.itemsize), 2)

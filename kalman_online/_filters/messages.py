"""Put into words why a kernel stopped at a row."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from kalman_online._core import arrays
from kalman_online._core.errors import (
    DataError,
    GapWarning,
    KalmanError,
    KalmanWarning,
    ScheduleError,
)
from kalman_online._core.record import Array
from kalman_online._core.statespace import last_step
from kalman_online._filters.engine import Engine, Event
from kalman_online._kernel.job import ORDINARY, Action, Job, Stop
from kalman_online._schedule.schedule import past_the_end

OWED_INPUT = "The last update was not given the input that acts after it. Call predict(u) next."

_REPLAN = "gaps=kalman_offline.replan (--gaps exact)"
_RESTART = "Start the filter afresh after such a gap, with reset() or forget() (--forget)"


class Place(NamedTuple):
    row: int  # within the call's data
    name: str  # such as "Row 3 (step 4)"


def keyed_place(keys: list[Hashable], which: Array, row: int) -> Place:
    return Place(row, f"Row {row} (key {keys[which[row]]!r})")


def warning(engine: Engine, stop: int, place: Place) -> KalmanWarning:
    if stop == Stop.CONTRADICTION:
        kind = KalmanWarning
        fault = (
            "contradicts the model, by which that sample has no noise and was already known "
            "exactly. It is ignored, and std is not to be trusted. Give R or Q a variance above 0."
        )
    else:
        kind = GapWarning
        beyond = " in a way that the recovery table does not cover" * bool(engine.schedule.table)
        fault = (
            f"is missing, partial or rejected{beyond}. The stored gains are not optimal, and std "
            f"is NaN, until the filter settles again. For optimal gains, filter with {_REPLAN}, "
            "or design a recovery table with dropouts=N (--dropouts N)."
        )
    return kind(f"{place.name} {fault}", row=place.row, fault=f"This row {fault}")


def error(engine: Engine, job: Job, event: Event, place: Place) -> KalmanError:
    schedule = engine.schedule
    if event.stop == Stop.OUT_OF_TURN:
        return _out_of_turn(job.action)
    if event.stop in (Stop.BAD_SAMPLE, Stop.BAD_INPUT, Stop.TOO_LARGE):
        return arrays.value_error(_bad_value(engine, job, event), place.row, place.name)

    kind: type[KalmanError] = DataError
    if event.stop == Stop.ENDED:
        kind = ScheduleError
        is_model_ended = engine.provider or job.action == Action.PREDICT
        fault = past_the_end(schedule, last_step(schedule) if is_model_ended else len(schedule.K))
    elif event.stop == Stop.GAP:
        gated = ", or is rejected by the gate" if engine.gate < np.inf else ""
        fault = (
            f'lacks a sample{gated}, and gaps is "raise". Mend the data, or filter with {_REPLAN}.'
        )
    else:
        fault = (
            "follows a gap in which the prediction grew so large that its rounding would pass the "
            f"estimate's std. {_RESTART}, or check that the model should be unstable."
        )
    return kind(f"{place.name} {fault}", row=place.row, fault=f"This row {fault}")


def _bad_value(engine: Engine, job: Job, event: Event) -> str:
    """Name the number that is to blame."""
    schedule = engine.schedule
    y = job.Y[event.row].view(schedule.A.dtype)
    u = job.U[event.row].view(schedule.A.dtype)
    if event.stop == Stop.BAD_SAMPLE:
        return arrays.infinite_sample(schedule, y)
    if event.stop == Stop.BAD_INPUT:
        return arrays.unknown_input(schedule, u)
    values = np.concatenate([y, u])
    sizes = np.nan_to_num(np.maximum(abs(values.real), abs(values.imag)))
    if sizes.max() <= ORDINARY:
        return (
            "the estimate has grown past the largest number, or its variance has, as in an "
            f"unstable model's long gap. {_RESTART}, or check A."
        )
    names = [f"output {name}" for name in schedule.outputs]
    names += [f"input {name}" for name in schedule.inputs]
    largest = sizes.argmax()
    return (
        f"{names[largest]} is {values[largest]}, which is so large that the estimate would "
        "overflow. Mend it, or give NaN for a missing sample."
    )


def _out_of_turn(action: Action) -> KalmanError:
    if action == Action.STEP:
        return KalmanError(
            "The filter is in the middle of a step. Follow predict(u) with update(y), and an "
            "update that was not given u with predict(u)."
        )
    return KalmanError(
        "update() was called twice for one instant, or after step(). Call predict() between them; "
        "give all of an instant's outputs in one y, with NaN for those that are missing."
    )

"""The largest magnitude of each state, output and input: given, found in data, or assumed."""

import itertools
import os
import re
import shlex
from collections.abc import Mapping

import numpy as np

from kalman_offline._estimation.replan import replan
from kalman_offline._export.arithmetic.sizes import NOISE_PEAK, Ranges, output_range
from kalman_offline._export.gains.real_filter import RealFilter
from kalman_offline._export.options import Options, is_number
from kalman_offline._linalg.covariance import variances
from kalman_offline._model.components import own_states
from kalman_offline._series.tables.finding import Wanted, find_columns
from kalman_offline._series.tables.kinds import as_table
from kalman_offline._series.tables.reading import read_batch
from kalman_online import DataError, Filter, KalmanError, Schedule, Status
from kalman_online._core.record import Array

ASSUMED_SIGMAS = 1000  # from the prior mean, for a state whose range is not given
_HEADROOM = 2  # on the largest value in a recording, since the next one will differ
_DETERMINED = 10  # an estimate says what the state was once its σ is within this of its least
_LISTED = 6
_ITEM = re.compile(r"[^,\s][^=]*(?:=[^,]*)?")


def read_ranges(given: object, schedule: Schedule) -> dict[str, float]:
    """Ranges by name, from a mapping or from text such as "x=1000,vx=50"."""
    if isinstance(given, str):
        given = _parsed(given)
    if not isinstance(given, Mapping):
        raise KalmanError(f"--range is {given!r}. Give each name's range, as in x=1000,vx=50.")
    names = (*schedule.states, *schedule.inputs)
    for name, value in given.items():
        if name not in (*names, *schedule.outputs):
            raise KalmanError(
                f"--range names {name!r}, which the model does not have. "
                f"Give the ranges of {_listing(names)}."
            )
        if not (is_number(value) and value > 0):
            raise KalmanError(
                f"--range gives {name!r} the range {value!r}. "
                "Give its largest magnitude, as one positive number."
            )
    return {name: float(value) for name, value in given.items()}


def _parsed(text: str) -> dict[str, object]:
    """A name may hold commas, as in "P(1,2)=5", since only a comma after a value ends an item."""
    ranges: dict[str, object] = {}
    for item in _ITEM.findall(text):
        name, equals, value = map(str.strip, item.rpartition("="))
        if not equals:
            raise KalmanError(
                f"--range has {value!r}. Give NAME=SIZE for each, as in x=1000,vx=50."
            )
        if name in ranges:
            raise KalmanError(f"--range names {name!r} twice. Give it one range.")
        try:
            ranges[name] = float(value)
        except ValueError:
            ranges[name] = value
    return ranges


def ranges_in_data(schedule: Schedule, data: object, options: Options) -> dict[str, float]:
    """Filter a recording, and take the largest estimates, samples and inputs, with headroom."""
    Y, U = _samples_and_inputs(schedule, data)
    filter_ = Filter(
        schedule,
        gaps=replan if schedule.optimal else "stored",
        gate=options.gate,
        max_rejections=options.max_rejections,
    )
    trace = filter_.trace(Y, U if schedule.inputs else None)
    least_std = np.nan_to_num(trace.std, nan=np.inf, posinf=np.inf).min(axis=0)
    is_vague = trace.std > _DETERMINED * least_std
    is_accepted = (trace.status & int(Status.REJECTED) == 0)[:, None]
    values = np.hstack([np.where(is_vague, 0, trace.x), np.where(is_accepted, Y, 0), U])
    peaks = _HEADROOM * np.nan_to_num(abs(values)).max(axis=0)
    ranges: dict[str, float] = {}
    for name, peak in zip(schedule.states + schedule.outputs + schedule.inputs, peaks, strict=True):
        ranges[name] = max(ranges.get(name, 0), float(peak))
    return {name: peak for name, peak in ranges.items() if peak or name not in schedule.inputs}


def _samples_and_inputs(schedule: Schedule, data: object) -> tuple[Array, Array]:
    """As far as the schedule goes."""
    if isinstance(data, str | os.PathLike):
        raise DataError("range_from is a path. Read the file, and give its table.")
    table = as_table(data)
    found = find_columns(table, Wanted(), schedule)
    steps = slice(None if schedule.cycle else len(schedule.K))
    if len(table):
        batch = read_batch(table, found, schedule)
        if not np.isnan(batch.Y[steps]).all():
            return batch.Y[steps], batch.u[steps]
    raise DataError("--range-from: The data has no samples. Give a recording, or --range.")


def unranged(schedule: Schedule, given: Mapping[str, float]) -> list[str]:
    """The states and inputs that need a range and have none."""
    states = itertools.compress(schedule.states, own_states(schedule))
    return [name for name in (*states, *schedule.inputs) if name not in given]


def require_every_range(schedule: Schedule, given: Mapping[str, float]) -> None:
    missing = unranged(schedule, given)
    if missing:
        example = shlex.quote(",".join(f"{name}=100" for name in missing[:_LISTED]))
        raise KalmanError(
            f"--fixed needs the range of every state and input, and has none for "
            f"{_listing(missing)}. Give the largest magnitude of each, as in --range {example}, "
            "or a recording in which they all vary, with --range-from DATA."
        )


def complete_ranges(filter_: RealFilter, given: Mapping[str, float]) -> Ranges:
    """Fill in what was not given. The prior mean and u0 are always within range."""
    model = filter_.model

    def known(kind: str, otherwise: Array | float) -> Array:
        values = np.array([given.get(name, np.nan) for name in filter_.names(kind)])
        return np.where(np.isnan(values), otherwise, values)

    assumed = ASSUMED_SIGMAS * np.nan_to_num(filter_.settled_state_std, posinf=0)
    # A state that was appended for correlated noise is that noise, and its size is known.
    noise = NOISE_PEAK * np.sqrt(variances(model.Q).max(axis=0))
    assumed = np.where(own_states(filter_.schedule).repeat(filter_.parts), assumed, noise)
    x = np.maximum(known("x", abs(model.prior) + assumed), abs(model.prior))
    u = np.maximum(known("u", _assumed_inputs(filter_, x)), abs(model.u0))
    y = np.maximum(known("y", 0), output_range(filter_, x, u))
    return Ranges(x, y, u)


def _assumed_inputs(filter_: RealFilter, x: Array) -> Array:
    """The largest that keep one step's effect within the states' and the outputs' ranges."""
    model = filter_.model
    y = output_range(filter_, x, np.zeros(len(model.u0)))
    effect = np.vstack([abs(model.B).max(axis=0), abs(model.D).max(axis=0)])
    room = np.append(x, y)[:, None]
    sizes = np.divide(room, effect, out=np.full(effect.shape, np.inf), where=effect * room > 0)
    return np.asarray(np.nan_to_num(sizes.min(axis=0), posinf=1))


def _listing(names: tuple[str, ...] | list[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more

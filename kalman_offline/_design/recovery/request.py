"""What `design` is asked for in `dropouts` and `sensors`, checked before any work is done."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kalman_offline._design.recovery.budget import REPLAN, check_dropouts
from kalman_online import ModelError
from kalman_online._core.partial import MAX_SENSORS
from kalman_online._core.record import Array, is_count
from kalman_online._core.statespace import StateSpace, last_step, time_length, time_stack

_EXAMPLE = "as in sensors=[['east', 'north'], ['speed']] (--sensors east,north --sensors speed)"


class Request(NamedTuple):
    dropouts: int
    sensor_of_output: Array

    @property
    def sensors(self) -> int:
        return int(self.sensor_of_output.max()) + 1

    @property
    def patterns(self) -> int:
        return 1 << self.sensors


def read_request(
    model: StateSpace,
    dropouts: int | None,
    sensors: Iterable[Sequence[str]] | None,
    *,
    is_finite: bool,
    is_optimal: bool,
) -> Request | None:
    """The request for a table, or None if it is for none. Refuse one that cannot be made."""
    if dropouts is not None and not is_count(dropouts):
        raise ModelError(
            f"dropouts is {dropouts!r}. Give the longest gap to cover, as a whole number of steps."
        )
    if not dropouts and sensors is not None:
        raise ModelError(
            "sensors asks for a recovery table, which also needs the longest gap to cover. "
            "Give dropouts=N (--dropouts N) as well."
        )
    if not dropouts:
        return None
    _check_model(model, is_finite, is_optimal)
    request = Request(int(dropouts), _sensor_of_output(model, sensors))
    check_dropouts(model, request.dropouts, request.patterns)
    return request


def _check_model(model: StateSpace, is_finite: bool, is_optimal: bool) -> None:
    needs = "A recovery table (dropouts) needs"
    if not is_optimal:
        raise ModelError(f"{needs} optimal gains, but gains are given. Leave out one of the two.")
    if last_step(model) or (time_length(model) or 1) > 1:
        fault = "is periodic" if model.periodic else "varies with time"
        raise ModelError(
            f"{needs} a constant model, but this one {fault}. Leave out dropouts, and {REPLAN}."
        )
    if is_finite:
        raise ModelError(
            f"{needs} a steady state to lead back to, but steps ends the schedule without one. "
            f"Leave out steps; or leave out dropouts, and {REPLAN}."
        )


def _sensor_of_output(model: StateSpace, sensors: Iterable[Sequence[str]] | None) -> Array:
    """Number the groups in order. The outputs that none of them names are one more."""
    groups = _groups(sensors)
    sensor_of_output = np.full(len(model.outputs), len(groups))
    for sensor, group in enumerate(groups):
        for name in group:
            output = _output_index(model, name)
            if sensor_of_output[output] < len(groups):
                raise ModelError(f"sensors names the output {name!r} twice. Put it in one group.")
            sensor_of_output[output] = sensor

    # An output that the model never has cannot go missing, so any sensor may hold it.
    sensor_of_output[~time_stack(model, "observed")[0]] = 0
    count = sensor_of_output.max() + 1
    if count > MAX_SENSORS:
        rest = ", with the outputs that it leaves out" if count > len(groups) else ""
        raise ModelError(
            f"sensors makes {count} groups{rest}, and a recovery table covers {MAX_SENSORS} at "
            f"most. Join some groups; or leave out sensors, and {REPLAN}."
        )
    return sensor_of_output


def _groups(sensors: Iterable[Sequence[str]] | None) -> list[list[str]]:
    if sensors is None:
        return []
    if not _is_collection(sensors):
        raise ModelError(f"sensors is {sensors!r}. Give a list of groups of outputs, {_EXAMPLE}.")
    groups = [list(group) if _is_collection(group) else [str(group)] for group in sensors]
    if not all(groups):
        raise ModelError(f"sensors has an empty group. Name the outputs of each, {_EXAMPLE}.")
    return groups


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _output_index(model: StateSpace, name: object) -> int:
    if not isinstance(name, str) or name not in model.outputs:
        raise ModelError(
            f"sensors names {name!r}, which is not an output of the model. "
            f"Choose from: {', '.join(model.outputs)}."
        )
    output = model.outputs.index(name)
    if not time_stack(model, "observed")[0, output]:
        raise ModelError(f"sensors names {name!r}, which the model never observes. Leave it out.")
    return output

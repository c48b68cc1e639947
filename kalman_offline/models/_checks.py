"""Checks on the arguments that the builders share."""

from numbers import Real
from typing import Any

from kalman_offline._model.column import with_entries
from kalman_offline._model.matrices import read_measurement_noise
from kalman_offline._model.model import Model
from kalman_online import ModelError
from kalman_online._core.record import MAX_SIZE, Array


def whole(name: str, value: Any, least: int) -> int:
    """Return a count as an int. It may come as a float, since MATLAB has no other."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or value < least or value % 1 != 0:
        raise ModelError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(value)


def check_states(states: int, cause: str) -> None:
    """Refuse a model that would be too large, before its matrices are made."""
    if states > MAX_SIZE:
        raise ModelError(
            f"{cause} would give the model {states:,} states, and the limit is {MAX_SIZE:,}. "
            "Ask for fewer."
        )


def check_model(builder: str, model: object) -> None:
    """Refuse anything but a Model, for a builder that extends one."""
    if not isinstance(model, Model):
        raise ModelError(
            f"{builder}() takes a Model, not a {type(model).__name__}. Give the model."
        )


def measurement_noise(name: str, value: object, size: int, reason: str) -> Array:
    """Return R with any Columns in it, checked under the name that the builder has for it."""
    R, entries = read_measurement_noise(name, value, size, reason)
    return with_entries("R", R, entries)

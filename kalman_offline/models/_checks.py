"""Checks on the arguments that the builders share."""

from numbers import Real
from typing import Any

from kalman_online import ModelError
from kalman_online._core.record import MAX_SIZE


def whole(name: str, value: Any, least: int) -> int:
    """Return a count as an int. It may come as a float, since MATLAB has no other."""
    if not isinstance(value, Real) or isinstance(value, bool) or value < least or value % 1 != 0:
        raise ModelError(f"{name} is {value!r}. Give a whole number, {least} or more.")
    return int(value)  # type: ignore[call-overload,no-any-return]


def check_states(states: int, cause: str) -> None:
    if states > MAX_SIZE:
        raise ModelError(
            f"{cause} would give the model {states:,} states, and the limit is {MAX_SIZE:,}. "
            "Ask for fewer."
        )


def merged(built: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Return what a builder made together with the user's further arguments."""
    for name in built:
        if name in given:
            raise ModelError(
                f"{name} is given, but this kind of model computes it from its own arguments. "
                f"Leave {name} out, or give all the matrices yourself."
            )
    return built | given

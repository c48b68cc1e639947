"""The base of the immutable records, and the checks on their arrays."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from kalman_online._core.errors import ScheduleError

Array: TypeAlias = NDArray[Any]
R = TypeVar("R", bound="Record")
T = TypeVar("T")

MAX_SIZE = 4096  # states, outputs or inputs
MAX_BYTES = 4 * 2**30


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A frozen dataclass whose arrays are read-only too, also after pickling."""

    def __getstate__(self) -> dict[str, Any]:
        return field_values(self)  # without what is cached

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)

    def _freeze(
        self, name: str, dtype: DTypeLike, *shapes: tuple[int, ...], infinite: bool = False
    ) -> None:
        """Make the field a read-only array, after checking that it has one of the shapes."""
        array = np.asarray(getattr(self, name))
        require(
            array.shape in shapes, f"{name} has shape {array.shape}, where {shapes[0]} is needed"
        )
        if not np.can_cast(array.dtype, dtype, "same_kind"):  # a dtype's name is slow to make
            require(False, f"{name} holds {array.dtype}, where {np.dtype(dtype)} is needed")
        valid = ~np.isnan(array) if infinite else np.isfinite(array)
        require(valid.all(), f"{name} holds a value that is not finite")
        if array.flags.writeable or not array.flags.owndata:
            array = array.copy()  # someone else could still change it
        array = np.require(array, dtype, ["C", "A"])
        array.flags.writeable = False
        vars(self)[name] = array


def field_values(record: Record) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def once_per_record(compute: Callable[[R], T]) -> Callable[[R], T]:
    """Keep a function's result for as long as its argument, such as a schedule, lives."""
    results: weakref.WeakKeyDictionary[R, T] = weakref.WeakKeyDictionary()

    @wraps(compute)
    def cached(record: R) -> T:
        if record not in results:
            results[record] = compute(record)
        return results[record]

    return cached


def require(condition: object, fault: str) -> None:
    if not condition:
        raise ScheduleError(f"The schedule is not valid: {fault}. Make it again with design().")


def is_count(value: object, least: int = 0) -> bool:
    """Whether the value is a whole number, no less than `least`, that fits the kernel."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    return whole and least <= int(value) < 2**62  # type: ignore[call-overload]

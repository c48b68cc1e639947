"""What the user asks of an export, checked once."""

import math
from dataclasses import dataclass
from numbers import Real

from kalman_online import KalmanError
from kalman_online._core.record import is_count

_MOST_REJECTIONS = 2**32 - 1


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `export` that shape the source. Its docstring describes them."""

    float32: bool = False
    fixed: int | None = None
    compensated: bool = False
    tolerance: float = 0.0
    gate: float | None = None
    max_rejections: int = 5
    std: bool = False
    split: bool = False
    self_test: bool = False

    def __post_init__(self) -> None:
        self._check_format()
        if not (is_number(self.tolerance) and 0 <= self.tolerance <= 1):
            raise KalmanError(
                f"--tolerance is {self.tolerance!r}. Give the excess variance to allow as a "
                "fraction from 0 to 1, such as 0.01 for 1%."
            )
        if self.gate is not None and not (is_number(self.gate) and self.gate > 0):
            raise KalmanError(
                f"--gate is {self.gate!r}. Give a positive number of standard deviations, "
                "such as 5."
            )
        if not is_count(self.max_rejections) or self.max_rejections > _MOST_REJECTIONS:
            raise KalmanError(
                f"--max-rejections is {self.max_rejections!r}. "
                f"Give a whole number from 0 to {_MOST_REJECTIONS:,}."
            )

    @property
    def word_bytes(self) -> int:
        if self.fixed:
            return self.fixed // 8
        return 4 if self.float32 else 8

    def _check_format(self) -> None:
        if self.fixed is not None and not (is_count(self.fixed) and self.fixed in (16, 32)):
            raise KalmanError(f"--fixed is {self.fixed!r}. Give the bits of a word: 16 or 32.")
        if self.fixed and self.float32:
            raise KalmanError("--float32 and --fixed exclude each other. Give one of them.")


def is_number(value: object) -> bool:
    """Whether this is one finite real number."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)

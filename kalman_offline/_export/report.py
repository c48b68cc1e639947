"""What an export tells its user: sizes, precision, and what to do about a poor one."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from kalman_offline._export.advice import in_sigmas

_LISTED = 12
_MANY_GAINS = 500


@dataclass(frozen=True, repr=False)
class ExportReport:
    """What `export` wrote. Printing it gives what `kalman export` says.

    Attributes:
        files: The header, and then the .c file if the two are split.
        name: The start of every identifier.
        constant_bytes: Of the tables, and of the distinct coefficients in the code.
        state_bytes: Of `NAME_state`, on a 32- or 64-bit processor.
        multiplications: In a step whose row is whole.
        gains: How many gains are stored.
        designed_gains: How many the schedule has, which is more if `tolerance` dropped some.
        tolerance: The excess variance that was allowed, or 0.
        rounding_error: By state, a bound on the error of rounding in units of its σ; inf if
            there is none. It is None for `double` without ranges.
        ranges: By state and input, the largest magnitudes for which that bound holds.
        assumed: The states and inputs whose range was not given.

    Example:
        >>> from kalman_offline import Model, export
        >>> export(Model(A=1, C=1, Q=1, R=4), "level.h").multiplications
        1
    """

    files: tuple[Path, ...]
    name: str
    constant_bytes: int
    state_bytes: int
    multiplications: int
    gains: int
    designed_gains: int
    tolerance: float
    rounding_error: dict[str, float] | None
    ranges: dict[str, float]
    assumed: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [
            f"Wrote {' and '.join(map(str, self.files))}: {self.name}_init and {self.name}_step, "
            f"with {self.constant_bytes} bytes of constants and {self.state_bytes} bytes of state.",
            f"Multiplications in a step: {self.multiplications}.",
        ]
        if self.gains < self.designed_gains:
            lines.append(f"It stores {self.gains:,} of the {self.designed_gains:,} gains.")
        if self.gains > _MANY_GAINS and not self.tolerance:
            lines.append(f"It stores all {self.gains:,} gains. --tolerance 0.01 may keep fewer.")
        if self.rounding_error is not None:
            lines += self._precision_lines(self.rounding_error)
        return "\n".join(lines)

    def _precision_lines(self, errors: dict[str, float]) -> list[str]:
        worst = sorted(errors, key=errors.__getitem__, reverse=True)[:_LISTED]
        lines = ["The most that rounding can put each state off, within its range:"]
        width = max(map(len, worst))
        for state in filter(worst.__contains__, errors):
            size = f"{self.ranges[state]:.4g}"
            lines.append(f"  {state:<{width}}  {in_sigmas(errors[state])} within ±{size}")
        if len(errors) > len(worst):
            lines.append(f"  and no more for the other {len(errors) - len(worst):,} states")
        if self.assumed:
            lines.append("That assumes ranges. Give the real ones with --range or --range-from.")
        return lines

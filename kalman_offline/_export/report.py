"""What an export tells its user: sizes, precision, and what to do about a poor one."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kalman_offline._export.arithmetic.precision import Precision
from kalman_offline._export.options import Options

USEFUL = 0.1  # σ: a rounding error above this earns a warning
START_REMEDY = (
    "Give the model a finite prior (x0 and P0) of the states' real size, or design it with --steady"
)
_LISTED = 12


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
        rounding_error: By state, a bound on the error of rounding in units of its σ, or None
            for `double` without ranges.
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
        if self.rounding_error is not None:
            lines += self._precision_lines(self.rounding_error)
        return "\n".join(lines)

    def _precision_lines(self, errors: dict[str, float]) -> list[str]:
        worst = sorted(errors, key=errors.__getitem__, reverse=True)[:_LISTED]
        lines = [f"The rounding error is at most {in_sigmas(errors[worst[0]])}:"]
        width = max(map(len, worst))
        for state in filter(worst.__contains__, errors):
            size = f"{self.ranges[state]:.4g}"
            lines.append(f"  {state:<{width}}  {in_sigmas(errors[state])}, within ±{size}")
        if len(errors) > len(worst):
            lines.append(f"  and less for the other {len(errors) - len(worst):,} states")
        if self.assumed:
            lines.append("That assumes ranges. Give the real ones with --range or --range-from.")
        return lines


def in_sigmas(error: float) -> str:
    return f"{float(f'{error:.2g}'):g}σ"


def precision_warning(precision: Precision, states: list[str], options: Options) -> str | None:
    """What to say if rounding can matter: the worst state, the cause and the remedy."""
    worst = int(precision.worst.argmax())
    if precision.worst[worst] <= USEFUL:
        return None
    size = "without limit"
    if np.isfinite(precision.worst[worst]):
        size = f"by {in_sigmas(precision.worst[worst])}"
    fault = f"Rounding can put {states[worst]!r} off {size}."
    if precision.comes_from_start:
        wider = _wider(options) or "keep the start out of the data"
        return (
            f"{fault} The start is at fault: the first gains are too large for this precision. "
            f"{START_REMEDY}; or {wider}."
        )
    remedies = ["subtract large offsets from the data, and give smaller ranges"]
    if not options.compensated:
        remedies.insert(0, "give --compensated, which stops a slow filter from accumulating it")
    if _wider(options):
        remedies.append(_wider(options))
    return f"{fault} To reduce that, {'; or '.join(remedies)}."


def _wider(options: Options) -> str:
    if options.fixed == 16:
        return "use --fixed 32"
    if options.fixed or options.float32:
        return "export in double precision"
    return ""

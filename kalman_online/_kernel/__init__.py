"""The state update, in NumPy and compiled, and the choice between the two.

Read in this order. A file in c/ with the same name is the same, compiled.

    reference.py   the equations of one step (c/step.h)
    gains.py       which stored gain a row takes, and the gate; table.py, for a recovery table
    state.py       the counters that a step moves on; details.py, what a trace shows of it
    guard.py       what is refused, since the estimate would be wrong in silence
    loop.py        the loop over the rows of a call (c/advance.h)
    plan.py        the schedule as those read it; job.py and row.py, the other records

The rest is for speed, and changes no more than rounding.

    closed_loop.py   a usual row as one product; fast_form.py makes its matrices
    sparse.py        in place of that, for an A and a C that are mostly zeros
    c/lanes.h        several streams at once: series (c/lockstep.h), or parts of one (c/segments.h)
    steppers.py      calls too short for Python's checks (c/stepper_type.h, c/short_calls.h)
"""

from __future__ import annotations

import inspect
import os
import warnings
from typing import TypeAlias

from kalman_online._core.errors import KalmanWarning, warn
from kalman_online._core.provider import GainProvider
from kalman_online._kernel import loop, steppers
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.row import Setup

__all__ = [
    "VARIANTS",
    "Holder",
    "Kernel",
    "KeyedStepper",
    "Stepper",
    "backend",
    "make_kernel",
    "warn_if_slow",
]

Kernel: TypeAlias = "loop.Kernel | _native.Kernel"

_SLOW = (
    "The compiled kernel is not there ({cause}), so filters run in NumPy, 50 times slower or more. "
    "Install a C compiler (on Windows, the Microsoft C++ Build Tools; on macOS, run xcode-select "
    "--install), and then install kalman-gains again with pip's --force-reinstall and "
    "--no-cache-dir. To keep NumPy without this notice, set KALMAN_BACKEND=numpy."
)
_NOTICES: list[str] = []  # for the first filter to give


def _describe_compiled_methods() -> None:
    for compiled, written, parameters in (
        (Stepper.step, steppers.Stepper.step, "y, u=None"),
        (Stepper.predict, steppers.Stepper.predict, "u=None"),
        (Stepper.update, steppers.Stepper.update, "y, u=None"),
        (KeyedStepper.step, steppers.KeyedStepper.step, "key, y, u=None"),
    ):
        signature = f"{written.__name__}($self, /, {parameters})"
        _native.describe(compiled, f"{signature}\n--\n\n{inspect.getdoc(written)}")


try:
    from kalman_online._kernel import _native
    from kalman_online._kernel._native import Holder, KeyedStepper, Stepper
except ImportError as error:
    from kalman_online._kernel.steppers import Holder, KeyedStepper, Stepper

    VARIANTS = ["numpy"]
    _NOTICES.append(_SLOW.format(cause=error))
else:
    VARIANTS = ["baseline", "numpy"]
    if _native.RUNS_AVX2:
        VARIANTS.insert(0, "avx2")
    _describe_compiled_methods()

variant = os.environ.get("KALMAN_BACKEND") or VARIANTS[0]
if variant not in VARIANTS:
    warnings.warn(f"KALMAN_BACKEND={variant} is ignored. Choose from {VARIANTS}.", stacklevel=2)
    variant = VARIANTS[0]


def backend() -> str:
    """Name the kernel in use. The environment variable KALMAN_BACKEND chooses another.

    Returns:
        "avx2" or "baseline" if the kernel is compiled, or else "numpy".

    Example:
        >>> backend() in ("avx2", "baseline", "numpy")
        True
    """
    return variant


def warn_if_slow() -> None:
    """Say, once in a process, that the build found no compiler."""
    if _NOTICES and os.environ.get("KALMAN_BACKEND") != "numpy":
        warn(KalmanWarning(_NOTICES.pop()))


def make_kernel(
    plan: Plan, provider: GainProvider | None, gate: float, max_rejections: int
) -> Kernel:
    """The compiled kernel, unless NumPy was chosen or the provider is not compiled."""
    capsule = provider and provider.capsule()
    if variant == "numpy" or (provider and capsule is None):
        return loop.Kernel(Setup(plan, provider, gate, max_rejections))
    return _native.Kernel(variant, plan, capsule, gate, max_rejections)

"""The state update, compiled (in c/) and in NumPy (reference.py), and the choice between them."""

import os
import warnings
from typing import TypeAlias

from kalman_online._core.provider import GainProvider
from kalman_online._kernel import reference
from kalman_online._kernel.plan import Plan

try:
    from kalman_online._kernel import _native
    from kalman_online._kernel._native import Stepper

    VARIANTS = ["avx2", "baseline", "numpy"][not _native.RUNS_AVX2 :]
except ImportError:  # the build found no compiler
    from kalman_online._kernel.reference import Stepper

    VARIANTS = ["numpy"]

__all__ = ["VARIANTS", "Kernel", "Stepper", "backend", "make_kernel"]

Kernel: TypeAlias = "reference.Kernel | _native.Kernel"

variant = os.environ.get("KALMAN_BACKEND") or VARIANTS[0]
if variant not in VARIANTS:
    warnings.warn(f"KALMAN_BACKEND={variant} is ignored. Choose from {VARIANTS}.", stacklevel=2)
    variant = VARIANTS[0]


def backend() -> str:
    """Return the kernel in use: "avx2" or "baseline" if it is compiled, or else "numpy"."""
    return variant


def make_kernel(
    plan: Plan, provider: GainProvider | None, gate: float, max_rejections: int
) -> Kernel:
    capsule = provider and provider.capsule()
    if variant == "numpy" or (provider and capsule is None):
        return reference.Kernel(plan, provider, gate, max_rejections)
    return _native.Kernel(variant, plan, capsule, gate, max_rejections)

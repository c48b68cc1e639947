"""Optional dependencies."""

import importlib
from types import ModuleType

from kalman_online import KalmanError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that an extra installs, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise KalmanError(
            f"{purpose} needs {package}, which is not installed. Run `pip install {package}`, "
            f"or install kalman-gains with its [{extra}] extra."
        ) from None

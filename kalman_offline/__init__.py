"""The design tool: models, their gain schedules, and all covariance arithmetic."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kalman_offline import models, plot, wiener
    from kalman_offline._calibration.check import Check, Finding, check
    from kalman_offline._calibration.fit import fit
    from kalman_offline._calibration.result import Fit
    from kalman_offline._design.design import design
    from kalman_offline._design.save import save
    from kalman_offline._estimation.least_squares import LeastSquares, weighted_least_squares
    from kalman_offline._estimation.replan import replan
    from kalman_offline._estimation.simulate import Simulation, simulate
    from kalman_offline._estimation.smooth import Smoothed, smooth
    from kalman_offline._export.export import export
    from kalman_offline._export.report import ExportReport
    from kalman_offline._model.column import Column
    from kalman_offline._model.model import Model
    from kalman_offline._series.estimate import estimate
    from kalman_offline._series.estimator import Estimator

# Each name is imported when it is first used, so that a command loads only what it needs.
_HOMES = {
    "Check": "_calibration.check",
    "Column": "_model.column",
    "Estimator": "_series.estimator",
    "ExportReport": "_export.report",
    "Finding": "_calibration.check",
    "Fit": "_calibration.result",
    "LeastSquares": "_estimation.least_squares",
    "Model": "_model.model",
    "Simulation": "_estimation.simulate",
    "Smoothed": "_estimation.smooth",
    "check": "_calibration.check",
    "design": "_design.design",
    "estimate": "_series.estimate",
    "export": "_export.export",
    "fit": "_calibration.fit",
    "replan": "_estimation.replan",
    "save": "_design.save",
    "simulate": "_estimation.simulate",
    "smooth": "_estimation.smooth",
    "weighted_least_squares": "_estimation.least_squares",
}

__all__ = [
    "Check",
    "Column",
    "Estimator",
    "ExportReport",
    "Finding",
    "Fit",
    "LeastSquares",
    "Model",
    "Simulation",
    "Smoothed",
    "check",
    "design",
    "estimate",
    "export",
    "fit",
    "models",
    "plot",
    "replan",
    "save",
    "simulate",
    "smooth",
    "weighted_least_squares",
    "wiener",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # which would take any name for valid

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]

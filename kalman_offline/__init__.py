"""The design tool: models, their gain schedules, and all covariance arithmetic."""

from kalman_offline._design.save import save
from kalman_offline._model.model import Model

__all__ = ["Model", "save"]

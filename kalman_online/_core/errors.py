"""Errors and warnings. Each message names the thing, what is wrong with it, and the remedy."""


class KalmanError(ValueError):
    """The base of every error that this project raises for bad input."""


class ModelError(KalmanError):
    """The model, or what was asked of it, is not valid."""


class NoSteadyState(ModelError):
    """The model's gains do not settle."""


class ScheduleError(KalmanError):
    """The schedule or checkpoint is damaged, does not fit, or has run out."""


class DataError(KalmanError):
    """The measurements or inputs are not valid."""


class GapWarning(UserWarning):
    """Samples were lost, and the stored gains are not optimal until the filter settles again."""

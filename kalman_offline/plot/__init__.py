"""Pictures, as matplotlib figures. They need the `plot` extra, but no display and no pyplot."""

from kalman_offline.plot._estimates import estimates
from kalman_offline.plot._files import check_path, save
from kalman_offline.plot._gains import gains
from kalman_offline.plot._innovations import innovations

__all__ = ["check_path", "estimates", "gains", "innovations", "save"]

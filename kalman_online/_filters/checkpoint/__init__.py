"""Filter states as plain data, and their way back into any schedule of the same model."""

from kalman_online._filters.checkpoint.format import as_lists, damaged, write
from kalman_online._filters.checkpoint.restore import read

__all__ = ["as_lists", "damaged", "read", "write"]

"""Model files. Nothing in one is unpickled or evaluated."""

from kalman_offline._io.model_files.read import read_model
from kalman_offline._io.model_files.write import write_model

__all__ = ["read_model", "write_model"]

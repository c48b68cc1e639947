"""The `kalman` command. Each command parses its arguments, calls the library and prints."""

import gc
import sys

__all__ = ["main"]


def main() -> None:
    _tune_memory()
    try:
        from kalman_offline.cli import _main  # slow enough to be interrupted

        _main.main()
    except KeyboardInterrupt:
        sys.exit("\nAborted!")  # as click ends a later one
    finally:
        gc.freeze()  # so that the exit does not search every module for cycles


def _tune_memory() -> None:
    """Together these save a fifth of the time on a large file."""
    # Imports and keys make many objects that last, which need not be searched as often.
    gc.set_threshold(50_000)
    # Once glibc has seen so large a block freed, it reuses the memory of each chunk of rows for the
    # next, and does not hand it back to the system. See M_MMAP_THRESHOLD in mallopt(3).
    bytes(2**24)

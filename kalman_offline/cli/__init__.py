"""The `kalman` command. Each command parses its arguments, calls the library and prints."""

import sys

__all__ = ["main"]


def main() -> None:
    try:
        from kalman_offline.cli import _main  # slow enough to be interrupted

        _main.main()
    except KeyboardInterrupt:
        sys.exit("\nAborted!")  # as click ends a later one

"""The `kalman` command. Each command parses its arguments, calls the library and prints."""

from kalman_offline.cli._main import main

__all__ = ["main"]

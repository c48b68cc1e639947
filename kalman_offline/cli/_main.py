"""The group of commands, and the one place where errors become messages."""

import contextlib
import errno
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

import click

import kalman_online
from kalman_offline._support.system import is_closed_pipe, stop_signals

# Each is `command` in its own module, imported only when it is wanted.
COMMANDS = ("init", "design", "inspect", "run", "simulate", "fit", "check", "export", "wiener")

_REMEDIES = {
    errno.ENOSPC: " Free some space, or write to another disk.",
    errno.EDQUOT: " Free some space, or write to another disk.",
    errno.EFBIG: " Write to another disk, or raise the limit on a file's size.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__package__}._{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _plain_warnings():
                result = super().invoke(ctx)
            if sys.stdout is not None:
                sys.stdout.flush()
        except kalman_online.KalmanError as error:
            raise click.ClickException(str(error)) from None
        except OSError as error:
            if is_closed_pipe(error):  # the reader has all it wants
                ctx.exit(0)
            raise click.ClickException(_describe(error)) from None
        except MemoryError:
            raise click.ClickException("Out of memory. Use fewer rows or states.") from None
        return result


def _describe(error: OSError) -> str:
    message = f"{error.strerror or error}.{_REMEDIES.get(error.errno or 0, '')}"
    if error.filename:
        return f"{error.filename}: {message}"
    if error.errno in _REMEDIES:  # every other output gives its name
        return f"standard output: {message}"
    return message


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Within this, a warning is one line without the source that raised it."""
    usual = warnings.showwarning
    warnings.showwarning = _show_warning
    # Adding a filter makes Python forget which warnings an earlier command has shown.
    warnings.filterwarnings("default", category=UserWarning, append=True)
    try:
        yield
    finally:
        warnings.showwarning = usual


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    click.echo(f"Warning: {message}", err=True)


def _show_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        backend = kalman_online.backend()
        kernel = "numpy: no compiled kernel" if backend == "numpy" else f"compiled: {backend}"
        click.echo(f"kalman-gains {version('kalman-gains')} ({kernel})")
        ctx.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the kernel in use.",
)
def kalman() -> None:
    """Design, inspect and run Kalman filters whose gains are computed once.

    \b
    Example:
      kalman init > model.toml
      kalman design model.toml -o filter.h5
      kalman run filter.h5 data.csv
    """


class _Notes(io.FileIO):
    """Standard error. The work goes on if nobody reads it any more, as after `2>&1 | head`."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError:
            return len(data)


def _forgiving(stderr: TextIO) -> TextIO:
    is_redirected = stderr is not None and stderr is sys.__stderr__ and not stderr.isatty()
    if not is_redirected:
        return stderr
    notes = _Notes(stderr.fileno(), "w", closefd=False)
    return io.TextIOWrapper(io.BufferedWriter(notes), line_buffering=True)


def _drop_unwritable_output() -> None:
    """Python would complain at exit of what a closed pipe or a full disk has not taken."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main() -> None:
    for number in stop_signals():
        if number != signal.SIGINT:  # which raises already, so that temporary files are removed
            signal.signal(number, lambda caught, _: sys.exit(128 + caught))
    sys.stderr = _forgiving(sys.stderr)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        kalman(prog_name="kalman")
    finally:
        _drop_unwritable_output()

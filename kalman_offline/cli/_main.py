"""The group of commands, and the one place where errors become messages."""

import importlib
import os
import signal
import sys
import warnings
from typing import Any

import click

import kalman_online

# Each is `command` in its own module, imported only when it is wanted.
COMMANDS = ("init", "design", "inspect", "run", "simulate", "fit", "check", "export", "wiener")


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
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                result = super().invoke(ctx)
            sys.stdout.flush()
        except kalman_online.KalmanError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            # The reader has all it wants. Python would complain when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}.") from None
        except MemoryError:
            raise click.ClickException("Out of memory. Use fewer rows or states.") from None
        return result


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


def main() -> None:
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # to clean up files
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    kalman(prog_name="kalman")

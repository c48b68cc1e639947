"""`kalman run`: filter a data file or a live pipe."""

import functools
import math
import os
import re
from pathlib import Path
from typing import Any

import click

from kalman_offline._stream.dates import ORDERS
from kalman_offline._stream.options import SECONDS, RunOptions
from kalman_offline._stream.run import run
from kalman_offline._tables.source import is_standard
from kalman_offline.cli._arguments import PATH, read_schedule_or_model
from kalman_offline.cli._data import (
    ReadOptions,
    WriteOptions,
    reading_options,
    split_names,
    writing_options,
)

_COUNT = click.IntRange(0, 10**9)
_FILE = click.Path(path_type=Path, readable=False)


@click.command("run")
@click.argument("source", metavar="FILE_OR_MODEL", type=PATH)
@click.argument("data", type=PATH, required=False)
@writing_options
@click.option("--details", is_flag=True, help="Add each state's _std, then nis and status.")
@click.option(
    "--gaps",
    type=click.Choice(["exact", "stored", "raise"]),
    default="exact",
    help="After a lost sample: compute new gains, keep the stored, or stop. [default: exact]",
)
@click.option("--gate", type=float, metavar="SIGMAS", help="Reject a row whose √nis exceeds this.")
@click.option(
    "--max-rejections",
    type=_COUNT,
    default=5,
    metavar="N",
    help="Open the gate after so many rejections in a row. [default: 5]",
)
@click.option(
    "--by", metavar="COL", callback=split_names, help="One filter for each value of this."
)
@click.option("--time", metavar="COL", help="The column of times: numbers or dates.")
@click.option("--time-unit", type=click.Choice(list(SECONDS)), help="Of numbers. [default: s]")
@click.option(
    "--time-step",
    metavar="STEP",
    help="Such as 0.1, 20ms or 1month. [default: the model's dt, or detected]",
)
@click.option("--date-order", type=click.Choice(ORDERS), help="For dates such as 03/04/2024.")
@click.option(
    "--max-gap",
    type=_COUNT,
    default=10**6,
    metavar="N",
    help="Refuse a time that skips more steps than this. [default: 1000000]",
)
@click.option("--state", type=_FILE, metavar="FILE", help="Go on from this file, and update it.")
@click.option("--smooth", is_flag=True, help="Estimate each row from all rows, later ones too.")
@click.option("--forecast", type=_COUNT, default=0, metavar="K", help="Add K predicted rows.")
@click.option("--plot", type=_FILE, metavar="PICTURE", help="Draw the run: .png, .svg or .pdf.")
@reading_options
def command(
    source: Path, data: Path | None, reading: ReadOptions, writing: WriteOptions, **given: Any
) -> None:
    """Filter data, and write each row with its estimated states.

    FILE_OR_MODEL is a schedule or a model file. DATA is CSV, JSON Lines, .npy or Parquet; without
    it, or with -, rows come from standard input and are answered as they arrive.

    \b
    Examples:
      kalman run schedules/nile.toml schedules/nile.csv --details
      kalman run filter.h5 log.csv --time t --by sensor --gate 4 -o out.parquet
      sensor | kalman run filter.h5
    """
    given["time_step"] = _seconds(given["time_step"], given["time_unit"])
    options = RunOptions(**given)
    _check_usage(options)
    _check_targets(source, data, writing.output, options)
    say = functools.partial(click.echo, err=True)
    run(read_schedule_or_model(source), data, options, reading, writing, say)


def _seconds(step: str | None, unit: str | None) -> float | None:
    if step is None:
        return None
    units = "|".join(SECONDS)
    parts = re.fullmatch(rf"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) ?({units})?", step.strip())
    if (
        not parts
        or not 0 < (seconds := float(parts[1]) * SECONDS[parts[2] or unit or "s"]) < math.inf
    ):
        fault = f"Give a positive number, with or without a unit ({', '.join(SECONDS)})."
        raise click.BadParameter(fault, param_hint="--time-step")
    return seconds


def _check_usage(options: RunOptions) -> None:
    if options.gate is not None and not options.gate > 0:
        raise click.BadParameter("Give a positive number, such as 4.", param_hint="--gate")
    if not options.time and (options.time_unit or options.time_step or options.date_order):
        raise click.UsageError("Name the column of times with --time.")
    if options.time_unit and options.date_order:
        raise click.UsageError("--time-unit is for numbers and --date-order for dates. Give one.")
    if options.smooth and options.state:
        raise click.UsageError("--smooth needs all the rows in one run. Leave out --state.")
    if options.smooth and options.gaps == "stored":
        raise click.UsageError("--smooth is exact through gaps. Leave out --gaps stored.")


def _check_targets(
    source: Path, data: Path | None, output: Path | None, options: RunOptions
) -> None:
    """No file that is written may be another of the run's files."""
    paths = {"the filter": source, "the data": data, "-o": output}
    paths |= {"--state": options.state, "--plot": options.plot}
    seen: dict[Path, str] = {}
    for name, path in paths.items():
        if path is None or is_standard(path) or (path.exists() and not path.is_file()):
            continue
        if (other := seen.setdefault(Path(os.path.realpath(path)), name)) != name:
            raise click.UsageError(f"{path} is both {other} and {name}. Name another file.")

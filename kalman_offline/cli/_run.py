"""`kalman run`: filter a data file or a live pipe."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from kalman_offline._io.tables.writing import check_name
from kalman_offline._series.options import GAPS, Options
from kalman_offline.cli._arguments import PATH, TARGET, Command, read_schedule_or_model
from kalman_offline.cli._data import (
    ReadOptions,
    WriteOptions,
    reading_options,
    writing_options,
)
from kalman_offline.cli._running.loop import Extras, run
from kalman_offline.cli._time import series_options

_COUNT = click.IntRange(0, 10**9)


@click.command("run", cls=Command)
@click.argument("source", metavar="FILE_OR_MODEL", type=PATH)
@click.argument("data", type=PATH, required=False)
@writing_options
@click.option("--details", is_flag=True, help="Add each state's _std, then nis and status.")
@click.option(
    "--predictions",
    is_flag=True,
    help="Add each output's _fit and _pred, with their _std.",
)
@click.option(
    "--gaps",
    type=click.Choice(GAPS),
    default="exact",
    help="After a missing sample: compute new gains, keep the stored, or stop. [default: exact]",
)
@click.option("--gate", type=float, metavar="SIGMAS", help="Reject a row whose √nis exceeds this.")
@click.option(
    "--max-rejections",
    type=_COUNT,
    default=5,
    metavar="N",
    help="Accept outliers after so many rejections in a row. [default: 5]",
)
@series_options
@click.option("--state", type=TARGET, metavar="FILE", help="Go on from this file, and update it.")
@click.option("--smooth", is_flag=True, help="Estimate each row from all rows, later ones too.")
@click.option("--forecast", type=_COUNT, default=0, metavar="K", help="Add K predicted rows.")
@click.option("--plot", type=TARGET, metavar="PICTURE", help="Draw the run: .png, .svg or .pdf.")
@reading_options
def command(
    source: Path,
    data: Path | None,
    options: Options,
    reading: ReadOptions,
    writing: WriteOptions,
    state: Path | None,
    smooth: bool,
    forecast: int,
    plot: Path | None,
    **filtering: Any,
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
    options = dataclasses.replace(options, **filtering)
    extras = Extras(state, smooth, forecast, plot)
    _check_usage(options, extras)
    check_name(state, [".json"], "The state is JSON. Give --state FILE.json.")
    run(read_schedule_or_model(source, data), data, options, extras, reading, writing)


def _check_usage(options: Options, extras: Extras) -> None:
    if options.gate is not None and not options.gate > 0:
        raise click.BadParameter("Give a positive number, such as 4.", param_hint="--gate")
    if extras.smooth and extras.state:
        raise click.UsageError("--smooth needs all the rows in one run. Leave out --state.")
    if extras.smooth and options.gaps == "stored":
        raise click.UsageError("--smooth is exact through gaps. Leave out --gaps stored.")

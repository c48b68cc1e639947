"""`kalman run`: filter a data file or a live pipe."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from kalman_offline._io.tables.writing import check_name
from kalman_offline._series.batch import Key
from kalman_offline._series.options import GAPS, Options
from kalman_offline.cli._arguments import PATH, TARGET, Command, read_schedule_or_model
from kalman_offline.cli._data import (
    ReadOptions,
    WriteOptions,
    read_names,
    reading_options,
    writing_options,
)
from kalman_offline.cli._running.loop import Extras, Run
from kalman_offline.cli._time import series_options, to_seconds

_COUNT = click.IntRange(0, 10**9)

_NEEDS = (
    ("--carry-over", "--state", "is for a saved state"),
    ("--forget", "--state", "is for a saved state"),
    ("--forget-after", "--time", "goes by the data's time"),
)
_EXCLUDES = (
    ("--smooth", "--state", "needs all the rows in one run"),
    ("--smooth", "--live", "needs all the rows in one run"),
    ("--smooth", "--forget-after", "needs all the rows of each series"),
    ("--smooth", "--gaps stored", "is exact through gaps"),
    ("--sort", "--live", "needs all the rows"),
    ("--plot", "--live", "draws a run that has ended"),
    ("--plot", "--forget-after", "draws all the rows of one series"),
)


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
@click.option(
    "--live",
    is_flag=True,
    help="Run as a service: save the state as rows come, add to -o, and skip replayed rows.",
)
@click.option("--carry-over", is_flag=True, help="Keep the state's estimates for a retuned model.")
@click.option("--forget", metavar="KEY", multiple=True, help="Drop this series from the state.")
@click.option(
    "--forget-after",
    metavar="DURATION",
    help="Drop a series after so long without a row, by the data's time. Such as 90min or 7d.",
)
@click.option("--smooth", is_flag=True, help="Estimate each row from all rows, later ones too.")
@click.option(
    "--forecast",
    type=_COUNT,
    default=0,
    metavar="K",
    help="Add K predicted rows. Give --predictions too, for the outputs and their intervals.",
)
@click.option("--plot", type=TARGET, metavar="PICTURE", help="Draw the run: .png, .svg or .pdf.")
@reading_options
def command(
    source: Path,
    data: Path | None,
    options: Options,
    reading: ReadOptions,
    writing: WriteOptions,
    state: Path | None,
    carry_over: bool,
    forget: tuple[str, ...],
    forget_after: str | None,
    smooth: bool,
    forecast: int,
    plot: Path | None,
    **filtering: Any,
) -> None:
    """Filter data, and write each row with its estimated states.

    FILE_OR_MODEL is a schedule or a model file. DATA is CSV, JSON Lines, Parquet, .xlsx or a file
    of arrays; without it, or with -, rows come from standard input and are answered as they arrive.

    \b
    Examples:
      kalman run schedules/nile.toml schedules/nile.csv --details
      kalman run filter.h5 log.csv --time t --by sensor --gate 4 -o out.parquet
      sensor | kalman run filter.h5 --live --state state.json --bad-rows skip
    """
    seconds = to_seconds(forget_after, options.time_unit, "--forget-after")
    options = dataclasses.replace(options, forget_after=seconds, **filtering)
    keys = [_to_key(text, options.by) for text in forget]
    extras = Extras(state, carry_over, keys, smooth, forecast, plot)
    _check_usage(options, extras)
    check_name(state, [".json"], "The state is JSON. Give --state FILE.json.")
    Run(read_schedule_or_model(source, data), options, extras, reading, writing).answer(data)


def _to_key(text: str, by: tuple[str, ...]) -> Key:
    if not by:
        raise click.UsageError("--forget drops one of several series. Give --by.")
    key = (text,) if len(by) == 1 else read_names(text)
    if len(key) != len(by):
        fault = f"Give a value for each of {','.join(by)}, between commas."
        raise click.BadParameter(fault, param_hint="--forget")
    return key


def _check_usage(options: Options, extras: Extras) -> None:
    if options.gate is not None and not options.gate > 0:
        raise click.BadParameter("Give a positive number, such as 4.", param_hint="--gate")
    given = {
        "--state": extras.state,
        "--live": options.live,
        "--carry-over": extras.carry_over,
        "--forget": extras.forget,
        "--forget-after": options.forget_after,
        "--time": options.time,
        "--sort": options.sort,
        "--smooth": extras.smooth,
        "--plot": extras.plot,
        "--gaps stored": options.gaps == "stored",
    }
    for flag, other, reason in _NEEDS:
        if given[flag] and not given[other]:
            raise click.UsageError(f"{flag} {reason}. Give {other}.")
    for flag, other, reason in _EXCLUDES:
        if given[flag] and given[other]:
            raise click.UsageError(f"{flag} {reason}. Leave out {other}.")

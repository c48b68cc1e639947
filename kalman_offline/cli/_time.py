"""The options that give rows their series and their times, for `run`, `fit` and `check`."""

from dataclasses import dataclass
from typing import Any

import click

from kalman_offline._series.options import (
    BAD_ROWS,
    MAX_GAP,
    SECONDS,
    Options,
    read_angle,
    read_duration,
)
from kalman_offline._support.dates import ORDERS
from kalman_offline.cli._data import bundle, split_names
from kalman_online import KalmanError


@dataclass(frozen=True)
class _Flags:
    by: tuple[str, ...] | None
    time: str | None
    time_unit: str | None
    time_step: str | None
    date_order: str | None
    time_format: str | None
    max_gap: int
    sort: bool
    angle: tuple[str, ...]
    bad_rows: str


def to_seconds(text: str | None, unit: str | None, flag: str) -> float | None:
    """The value of an option that takes a duration."""
    seconds = read_duration(text, unit)
    if text is not None and seconds is None:
        fault = f"Give a positive number, with or without a unit ({', '.join(SECONDS)})."
        raise click.BadParameter(fault, param_hint=flag)
    return seconds


def _to_options(by: tuple[str, ...] | None, time_step: str | None, **given: Any) -> Options:
    seconds = to_seconds(time_step, given["time_unit"], "--time-step")
    given["time"] = given["time"] or None
    try:
        given["angle"] = tuple(map(read_angle, given["angle"]))
        options = Options(by=by or (), time_step=seconds, is_command=True, **given)
        options.check()
    except KalmanError as error:
        raise click.UsageError(str(error)) from None
    return options


series_options = bundle(
    "options",
    _Flags,
    click.option(
        "--by", metavar="COL", callback=split_names, help="One series for each value of this."
    ),
    click.option(
        "--time",
        metavar="COL",
        help="The column of times: numbers or dates. Or several, such as year,month,day.",
    ),
    click.option("--time-unit", type=click.Choice(list(SECONDS)), help="Of numbers. [default: s]"),
    click.option(
        "--time-step",
        metavar="STEP",
        help="Such as 0.1, 20ms or 1month. [default: the model's dt, or detected]",
    ),
    click.option("--date-order", type=click.Choice(ORDERS), help="For dates such as 03/04/2024."),
    click.option("--time-format", metavar="FORMAT", help="As for strptime, such as %H%M%S.%f."),
    click.option(
        "--max-gap",
        type=click.IntRange(0, 10**9),
        default=MAX_GAP,
        metavar="N",
        help=f"Refuse a time that skips more steps than this. [default: {MAX_GAP}]",
    ),
    click.option("--sort", is_flag=True, help="Put the rows in the order of their times."),
    click.option(
        "--angle",
        metavar="COL[:PERIOD]",
        multiple=True,
        help="Unwrap this column of angles. May be repeated. [default period: 360]",
    ),
    click.option(
        "--bad-rows",
        type=click.Choice(BAD_ROWS),
        default="stop",
        help="At a row that cannot be used: stop, or name it and go on. [default: stop]",
    ),
    make=_to_options,
)

"""The options that give rows their times, for `run`, `fit` and `check`."""

import math
import re
from typing import Any

import click

from kalman_offline._series.dates import ORDERS
from kalman_offline._series.options import SECONDS, TimeOptions
from kalman_offline.cli._data import bundle


def _checked(time_step: str | None, **given: Any) -> TimeOptions:
    options = TimeOptions(time_step=_seconds(time_step, given["time_unit"]), **given)
    if not options.time and (options.time_unit or options.time_step or options.date_order):
        raise click.UsageError("Name the column of times with --time.")
    if options.time_unit and options.date_order:
        raise click.UsageError("--time-unit is for numbers and --date-order for dates. Give one.")
    return options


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


timing_options = bundle(
    "timing",
    TimeOptions,
    click.option("--time", metavar="COL", help="The column of times: numbers or dates."),
    click.option("--time-unit", type=click.Choice(list(SECONDS)), help="Of numbers. [default: s]"),
    click.option(
        "--time-step",
        metavar="STEP",
        help="Such as 0.1, 20ms or 1month. [default: the model's dt, or detected]",
    ),
    click.option("--date-order", type=click.Choice(ORDERS), help="For dates such as 03/04/2024."),
    click.option(
        "--max-gap",
        type=click.IntRange(0, 10**9),
        default=10**6,
        metavar="N",
        help="Refuse a time that skips more steps than this. [default: 1000000]",
    ),
    make=_checked,
)

"""kalman export: write a schedule's filter as C source."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from kalman_offline._io.tables.source import ReadOptions
from kalman_offline.cli._arguments import PATH, TARGET, Command
from kalman_offline.cli._data import read_samples, reading_options
from kalman_offline.cli._design import read_or_design
from kalman_online import Schedule, ScheduleError
from kalman_online._core.record import Array


@click.command("export", cls=Command)
@click.argument("path", metavar="FILE_OR_MODEL", type=PATH)
@click.option(
    "-o",
    "--output",
    type=TARGET,
    required=True,
    metavar="NAME.h",
    help="The header to write. Its NAME starts every identifier.",
)
@click.option("--float32", is_flag=True, help="Store and compute in float, not double.")
@click.option(
    "--fixed",
    type=click.Choice(["16", "32"]),
    help="Store and compute in integers of so many bits. This needs ranges.",
)
@click.option(
    "--range",
    "ranges",
    multiple=True,
    metavar="NAME=SIZE,...",
    help="The largest magnitude of each state and input.",
)
@click.option("--range-from", type=PATH, metavar="DATA", help="Take the ranges from a recording.")
@click.option(
    "--compensated",
    is_flag=True,
    help="Keep what rounding leaves out of the state, so that a slow filter cannot accumulate it.",
)
@click.option(
    "--tolerance",
    type=float,
    metavar="FRACTION",
    help="The excess variance allowed at any step, such as 0.01, in return for fewer gains.",
)
@click.option("--gate", type=float, metavar="SIGMAS", help="Reject a row whose √nis exceeds this.")
@click.option(
    "--max-rejections",
    type=int,
    default=5,
    show_default=True,
    metavar="N",
    help="Accept outliers after N rejections in a row.",
)
@click.option("--std", is_flag=True, help="Add NAME_std, which gives the standard deviations.")
@click.option("--split", is_flag=True, help="Put the code and the constants in NAME.c.")
@click.option("--self-test", is_flag=True, help="Add NAME_self_test, which checks a build.")
@reading_options
def command(
    path: Path,
    output: Path,
    fixed: str | None,
    ranges: tuple[str, ...],
    range_from: Path | None,
    reading: ReadOptions,
    **options: Any,
) -> None:
    """Write the filter as a C99 header, with no heap and no library.

    The header has the type NAME_state, whose array x is the estimate, and the functions
    NAME_init(&s), NAME_step(&s, y, u), NAME_predict(&s, u) and NAME_update(&s, y, u). A model
    file is designed first. The options for reading data apply to --range-from.

    \b
    Example:
      kalman export filter.h5 -o tracker.h
      kalman export filter.h5 -o tracker.h --fixed 32 --range x=1000,vx=50 --tolerance 0.01
    """
    from kalman_offline._export.export import export
    from kalman_offline._export.files import paths_for

    paths_for(output, options["split"])  # a wrong name should not wait for a long design
    schedule = read_or_design(path)
    recording = None if range_from is None else _read_recording(range_from, schedule, reading)
    try:
        report = export(
            schedule,
            output,
            fixed=None if fixed is None else int(fixed),
            range=",".join(ranges) if ranges else None,
            range_from=recording,
            **options,
        )
    except ScheduleError as error:
        raise ScheduleError(f"{path}: {error}") from None
    click.echo(report, err=True)


def _read_recording(path: Path, schedule: Schedule, reading: ReadOptions) -> Array:
    """The outputs' columns, and then the inputs'."""
    samples = read_samples(path, schedule, reading)
    if samples.u is None:
        return samples.Y
    return np.hstack([samples.Y, samples.u])

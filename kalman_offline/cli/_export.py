"""kalman export: write a schedule's filter as a C header."""

from pathlib import Path

import click

from kalman_offline._support.atomic import replacing
from kalman_offline.cli._arguments import PATH, TARGET, Command
from kalman_offline.cli._design import read_or_design
from kalman_online import KalmanError, ScheduleError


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
def command(path: Path, output: Path, float32: bool) -> None:
    """Write the filter as one C99 header, with no heap and no library.

    The header has the type NAME_state, whose array x is the estimate, and the functions
    NAME_init(&s) and NAME_step(&s, y, u). A model file is designed first.

    \b
    Example:
      kalman export filter.h5 -o tracker.h
    """
    from kalman_offline._export.header import c_header

    if output.suffix.lower() not in (".h", ".hh", ".hpp"):
        raise KalmanError(f"{output}: This is not a header's name. Give -o NAME.h.")
    schedule = read_or_design(path)
    try:
        header = c_header(schedule, output.stem, float32=float32)
    except ScheduleError as error:
        raise ScheduleError(f"{path}: {error}") from None
    with replacing(output) as stream:
        stream.write(header.text.encode("ascii"))
    click.echo(
        f"Wrote {output}: {header.name}_init and {header.name}_step, with "
        f"{header.constant_bytes} bytes of constants and {header.state_bytes} bytes of state.",
        err=True,
    )

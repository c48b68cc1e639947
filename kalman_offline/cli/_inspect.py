"""kalman inspect: show what a schedule's filter does."""

from pathlib import Path

import click

from kalman_offline.cli._arguments import PATH, TARGET, Command
from kalman_offline.cli._design import read_or_design


@click.command("inspect", cls=Command)
@click.argument("path", metavar="FILE_OR_MODEL", type=PATH)
@click.option(
    "--step", type=click.IntRange(min=1), metavar="N", help="Show step N's gains and covariances."
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary and the stored numbers.")
@click.option("--csv", "as_csv", is_flag=True, help="Print the stored numbers, one row a step.")
@click.option(
    "--plot",
    "picture",
    type=TARGET,
    metavar="PICTURE",
    help="Draw the gains and variances, as .png, .svg or .pdf.",
)
def command(
    path: Path, step: int | None, as_json: bool, as_csv: bool, picture: Path | None
) -> None:
    """Show a schedule's gains, accuracy and speed of response.

    A model file is designed first.

    \b
    Example:
      kalman inspect filter.h5
      kalman inspect filter.h5 --step 3 --json
    """
    from kalman_offline import plot
    from kalman_offline.cli import _inspect_data, _inspect_text
    from kalman_offline.cli._data import WriteOptions, write_table

    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    if picture:
        plot.check_path(picture)
    schedule = read_or_design(path)
    if as_csv:
        write_table(_inspect_data.columns(schedule, step), WriteOptions())
    elif as_json:
        click.echo(_inspect_data.document(schedule, step))
    elif step:
        click.echo(_inspect_text.one_step(schedule, step))
    else:
        click.echo(_inspect_text.overview(schedule, str(path)))
    if picture:
        plot.save(plot.gains(schedule), picture)

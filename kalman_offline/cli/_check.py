"""`kalman check`: hold a model against recorded data."""

from pathlib import Path

import click
import orjson

from kalman_offline import plot
from kalman_offline._calibration.check import Check, check_recording
from kalman_offline._calibration.outliers import check_gate
from kalman_offline._series.options import Options
from kalman_offline.cli._arguments import PATH, TARGET, Command, gate_option, read_schedule_or_model
from kalman_offline.cli._batches import read_recording
from kalman_offline.cli._data import ReadOptions, reading_options
from kalman_offline.cli._time import series_options


@click.command("check", cls=Command)
@click.argument("source", metavar="FILE_OR_MODEL", type=PATH)
@click.argument("data", type=PATH)
@click.option(
    "--plot",
    "picture",
    type=TARGET,
    metavar="PICTURE",
    help="Draw the evidence: .png, .svg or .pdf.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
@gate_option
@series_options
@reading_options
def command(
    source: Path,
    data: Path,
    picture: Path | None,
    as_json: bool,
    gate: float | None,
    options: Options,
    reading: ReadOptions,
) -> None:
    """Test whether a model fits recorded data.

    If it does, the filter's normalised innovations have a mean square of 1 (size), a mean of 0
    (bias), and no correlation in time (whiteness) or between outputs (independence). A model that
    fails gets advice, and the exit status 1.

    Each row is one step, unless --time names its time. With --by, all series share one model.

    \b
    Example:
      kalman check filter.h5 data.csv --plot check.png
    """
    check_gate(gate)
    if picture:
        plot.check_path(picture)
    recording = read_recording(data, read_schedule_or_model(source, data), options, reading)
    result = check_recording(recording, gate)
    if picture:
        plot.save(plot.innovations(result), picture)
    click.echo(_as_json(result) if as_json else result.summary())
    if not result.ok:
        click.get_current_context().exit(1)


def _as_json(result: Check) -> str:
    record = {"ok": result.ok, "findings": result.findings, "advice": result.advice}
    if result.rejected:
        record["rejected"] = result.rejected
    return orjson.dumps(record, option=orjson.OPT_INDENT_2).decode()

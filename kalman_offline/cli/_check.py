"""`kalman check`: hold a model against recorded data."""

from pathlib import Path

import click
import orjson

from kalman_offline import plot
from kalman_offline._calibration.check import Check, check
from kalman_offline._series.grid import at_step
from kalman_offline._series.options import TimeOptions
from kalman_offline.cli._arguments import PATH, TARGET, Command, read_schedule_or_model
from kalman_offline.cli._data import ReadOptions, read_samples, reading_options
from kalman_offline.cli._time import timing_options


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
@timing_options
@reading_options
def command(
    source: Path,
    data: Path,
    picture: Path | None,
    as_json: bool,
    timing: TimeOptions,
    reading: ReadOptions,
) -> None:
    """Test whether a model fits recorded data.

    If it does, the filter's normalised innovations have a mean square of 1 (size), a mean of 0
    (bias), and no correlation in time (whiteness) or between outputs (independence). A model that
    fails gets advice, and the exit status 1.

    Each row is one step, unless --time names a column that shows which steps are absent.

    \b
    Example:
      kalman check filter.h5 data.csv --plot check.png
    """
    if picture:
        plot.check_path(picture)
    model = at_step(read_schedule_or_model(source, data), timing.time_step)
    samples = read_samples(data, model, reading, timing)
    with samples.located():
        result = check(model, samples.Y, samples.u)
    if picture:
        plot.save(plot.innovations(result), picture)
    click.echo(_as_json(result) if as_json else _as_text(result))
    if not result.ok:
        click.get_current_context().exit(1)


def _as_text(result: Check) -> str:
    width = max(map(len, ("output", *result.outputs)))
    row = f"{{:{width}}}  {{:12}}  {{:>9}}  {{:>9}}  {{:>8}}  {{:>8}}  {{}}".format
    lines = [row("output", "test", "samples", "value", "expected", "p", "").rstrip()]
    lines += (
        row(
            each.output,
            each.test,
            f"{each.samples:,}",
            f"{each.value:#.3g}",
            int(each.test == "size"),
            f"{each.p_value:.2g}",
            "ok" if each.ok else "FAILS",
        )
        for each in result.findings
    )
    verdict = (
        "PASS: the model fits the data." if result.ok else "FAIL: the model does not fit the data."
    )
    return "\n".join([*lines, "", verdict, *result.advice])


def _as_json(result: Check) -> str:
    record = {"ok": result.ok, "findings": result.findings, "advice": result.advice}
    return orjson.dumps(record, option=orjson.OPT_INDENT_2).decode()

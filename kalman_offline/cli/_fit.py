"""`kalman fit`: find a model's noise covariances from recorded data."""

from pathlib import Path

import click

from kalman_offline._calibration.fit import fit_recording
from kalman_offline._calibration.unknowns import FORMS
from kalman_offline._io.model_files.write import check_suffix, format_model, write_model
from kalman_offline._series.options import Options
from kalman_offline.cli._arguments import PATH, TARGET, Command, read_schedule_or_model
from kalman_offline.cli._batches import read_recording
from kalman_offline.cli._data import ReadOptions, reading_options
from kalman_offline.cli._time import series_options


def _read_free(_: click.Context, __: click.Parameter, text: str) -> dict[str, str | None]:
    free = {}
    for part in text.replace(" ", "").split(","):
        name, _sign, form = part.partition("=")
        free[name.upper()] = form.lower() or None
    if not free.keys() <= {"Q", "R"} or not set(free.values()) <= {None, *FORMS}:
        raise click.BadParameter(
            f"Give Q, R or Q,R, each perhaps with a form ({', '.join(FORMS)}), as in Q=scale,R."
        )
    return free


@click.command("fit", cls=Command, updates="MODEL")
@click.argument("source", metavar="MODEL", type=PATH)
@click.argument("data", type=PATH)
@click.option("-o", "--output", type=TARGET, help="Write the model to this .toml or .json file.")
@click.option(
    "--free",
    default="Q,R",
    show_default=True,
    metavar="Q[=FORM],R[=FORM]",
    callback=_read_free,
    help="What to fit. A form is diagonal, full, or scale: one factor on the given matrix.",
)
@series_options
@reading_options
def command(
    source: Path,
    data: Path,
    output: Path | None,
    free: dict[str, str | None],
    options: Options,
    reading: ReadOptions,
) -> None:
    """Fit a model's Q and R to recorded data, by maximum likelihood.

    The starting values of Q and R do not matter. A diagonal one stays diagonal; any other Q is
    scaled, and any other R is full. Without -o the fitted model goes to standard output. A fit that
    does not converge writes nothing, and has the exit status 1.

    Each row is one step, unless --time names its time. With --by, all series share one model.

    \b
    Examples:
      kalman fit model.toml data.csv -o fitted.toml
      kalman fit model.toml data.csv --free Q=scale,R=full -o fitted.toml
    """
    if output == Path("-"):
        output = None
    if output:
        check_suffix(output)
    recording = read_recording(data, read_schedule_or_model(source, data), options, reading)
    result = fit_recording(recording, free)
    click.echo(result.summary(), err=not output)
    if not result.converged:
        raise click.ClickException("The fit did not converge, so no model was written.")
    if output:
        write_model(result.model, output)
    else:
        click.echo(format_model(result.model), nl=False)

"""`kalman fit`: find a model's parameters from recorded data."""

from pathlib import Path

import click

from kalman_offline._calibration.fit import fit_recording
from kalman_offline._calibration.outliers import check_gate
from kalman_offline._calibration.unknowns.choice import Forms, read_free, unknowns_of_model
from kalman_offline._io.model_files.write import check_suffix, format_model, write_model
from kalman_offline._model.noises import FORMS
from kalman_offline._series.options import Options
from kalman_offline.cli._arguments import PATH, TARGET, Command, gate_option, read_schedule_or_model
from kalman_offline.cli._batches import read_recording
from kalman_offline.cli._data import ReadOptions, reading_options
from kalman_offline.cli._time import series_options


def _read_free(_: click.Context, __: click.Parameter, text: str | None) -> Forms | None:
    if text is None:
        return None
    free = {}
    for part in text.replace(" ", "").split(","):
        name, _sign, form = part.partition("=")
        free[name.upper()] = form.lower() or None
    if not free.keys() <= {"Q", "R"} or not set(free.values()) <= {None, *FORMS}:
        raise click.BadParameter(
            f"Give Q, R or Q,R, each perhaps with a form ({', '.join(FORMS)}), as in Q=scale,R."
        )
    return read_free(free)


@click.command("fit", cls=Command, updates="MODEL")
@click.argument("source", metavar="MODEL", type=PATH)
@click.argument("data", type=PATH)
@click.option("-o", "--output", type=TARGET, help="Write the model to this .toml or .json file.")
@click.option(
    "--free",
    metavar="Q[=FORM],R[=FORM]",
    callback=_read_free,
    help="Fit only these. A form is diagonal, full, or scale: one factor on the given matrix.",
)
@gate_option
@series_options
@reading_options
def command(
    source: Path,
    data: Path,
    output: Path | None,
    free: Forms | None,
    gate: float | None,
    options: Options,
    reading: ReadOptions,
) -> None:
    """Fit a model's parameters to recorded data, by maximum likelihood.

    It fits the numbers that the file marks, as in A = {fit = 0.5, min = -1, max = 1}, or else Q
    and R, whose starting values do not matter. It prints the parameters with their standard
    errors, and writes the model in the form that it was given in: to standard output, without -o.
    A fit that does not converge writes nothing, and has the exit status 1.

    Each row is one step, unless --time names its time. With --by, all series share one model.

    \b
    Examples:
      kalman fit model.toml data.csv -o fitted.toml
      kalman fit model.toml data.csv --free Q=scale,R=full -o fitted.toml
    """
    check_gate(gate)
    if output == Path("-"):
        output = None
    if output:
        check_suffix(output)
    recording = read_recording(data, read_schedule_or_model(source, data), options, reading)
    result = fit_recording(recording, lambda kept: unknowns_of_model(kept, free), gate)
    click.echo(result.summary(), err=not output)
    if not result.converged:
        raise click.ClickException("The fit did not converge, so no model was written.")
    if output:
        write_model(result.model, output)
    else:
        click.echo(format_model(result.model), nl=False)

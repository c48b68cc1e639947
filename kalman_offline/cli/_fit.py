"""`kalman fit`: find a model's noise covariances from recorded data."""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from kalman_offline._calibration.fit import Fit, fit
from kalman_offline._calibration.unknowns import FORMS, covariance_of
from kalman_offline._io.model_files.write import check_suffix, format_model, write_model
from kalman_offline._model.model import Model
from kalman_offline._series.grid import at_step
from kalman_offline._series.options import TimeOptions
from kalman_offline.cli._arguments import PATH, TARGET, Command, read_schedule_or_model
from kalman_offline.cli._data import ReadOptions, read_samples, reading_options
from kalman_offline.cli._time import timing_options


def _read_free(_: click.Context, __: click.Parameter, text: str) -> dict[str, str | None]:
    pairs = [part.replace(" ", "").partition("=") for part in text.split(",")]
    free = {name.upper(): form.lower() or None for name, _, form in pairs}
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
@timing_options
@reading_options
def command(
    source: Path,
    data: Path,
    output: Path | None,
    free: dict[str, str | None],
    timing: TimeOptions,
    reading: ReadOptions,
) -> None:
    """Fit a model's Q and R to recorded data, by maximum likelihood.

    The given size of Q and R is no matter. A diagonal one stays diagonal; any other Q is scaled,
    and any other R is full. Without -o the fitted model goes to standard output. A fit that does
    not converge writes nothing, and has the exit status 1.

    Each row is one step, unless --time names a column that shows which steps are absent.

    \b
    Examples:
      kalman fit model.toml data.csv -o fitted.toml
      kalman fit model.toml data.csv --free Q=scale,R=full -o fitted.toml
    """
    output = None if output == Path("-") else output
    if output:
        check_suffix(output)
    model = at_step(read_schedule_or_model(source, data), timing.time_step)
    samples = read_samples(data, model, reading, timing)
    with samples.located():
        result = fit(model, samples.Y, samples.u, free)
    click.echo("\n".join(_summary(result)), err=not output)
    if not result.converged:
        raise click.ClickException("The fit did not converge, so no model was written.")
    if output:
        write_model(result.model, output)
    else:
        click.echo(format_model(result.model), nl=False)


def _summary(result: Fit) -> Iterator[str]:
    for name, form in result.forms.items():
        yield _describe(result.model, name, form)
    yield f"log-likelihood = {result.loglik:.4f}"


def _describe(model: Model, name: str, form: str) -> str:
    matrix = covariance_of(model, name)
    remarks = [form]
    if matrix.ndim == 3:
        matrix, remarks = matrix[0], [form, "at step 1"]
    if name == "Q" and model.continuous:
        remarks.append("a density in continuous time")
    shown = np.diagonal(matrix).real if form == "diagonal" else matrix
    text = np.array2string(
        shown.reshape(()).real if shown.size == 1 else shown,
        separator=", ",
        prefix=f"{name} = ",
        formatter={"all": "{:.6g}".format},
    )
    return f"{name} = {text}  ({', '.join(remarks)})"

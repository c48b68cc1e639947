"""kalman simulate: draw data from a model."""

from pathlib import Path

import click
import numpy as np

from kalman_offline._estimation.simulate import check_steps, simulate
from kalman_offline._io.tables.writing import distinct
from kalman_offline._model.requirements import require_known_steps
from kalman_offline._support.progress import progress
from kalman_offline.cli._arguments import PATH, Command, read_schedule_or_model
from kalman_offline.cli._data import (
    ReadOptions,
    WriteOptions,
    read_columns,
    reading_options_with,
    write_table,
    writing_options,
)
from kalman_online import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, last_step


@click.command("simulate", cls=Command)
@click.argument("path", metavar="MODEL", type=PATH)
@click.option(
    "--steps",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many rows to draw. [default: as many as the inputs have, or the model]",
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Makes the draw repeatable.")
@click.option(
    "--inputs",
    type=PATH,
    metavar="DATA",
    help="A data file with the model's inputs, which the next options describe. [default: zero]",
)
@reading_options_with("The columns of --inputs, by name or number: one for each input.")
@writing_options
def command(
    path: Path,
    steps: int | None,
    seed: int | None,
    inputs: Path | None,
    reading: ReadOptions,
    writing: WriteOptions,
) -> None:
    """Draw measurements from a model, to try it before there is data.

    The columns are the step, the outputs, the inputs and the true states. `kalman run` takes
    them as they are.

    \b
    Example:
      kalman simulate model.toml --steps 200 --seed 1 -o data.csv
      kalman run model.toml data.csv
    """
    model = read_schedule_or_model(path)
    require_known_steps(model, "`kalman simulate`")
    if inputs is None:
        u = _zero_inputs(model, steps)
    else:
        u = _read_inputs(inputs, model, reading, steps)
    with progress("Simulating"):
        run = simulate(model, len(u), u, seed)
    given = [*model.outputs, *model.inputs]
    true_states = [f"{name}_true" for name in model.states]
    step, *truth = distinct(["step", *true_states], given)
    columns = [np.arange(1, len(u) + 1), *run.y.T, *u.T, *run.x.T]
    with progress("Writing", quiet=writing.plain_file is None):
        write_table(zip([step, *given, *truth], columns, strict=True), writing)


def _zero_inputs(model: StateSpace, steps: int | None) -> Array:
    steps = steps or last_step(model)
    if steps is None:
        raise click.UsageError("The model goes on for ever. Give --steps N.")
    check_steps(model, steps)
    if model.inputs:
        click.echo("The inputs are zero. To drive the model, give --inputs DATA.", err=True)
    return np.zeros((steps, len(model.inputs)))


def _read_inputs(path: Path, model: StateSpace, reading: ReadOptions, steps: int | None) -> Array:
    if not model.inputs:
        raise DataError("--inputs is given, but the model has none. Leave it out, or give B or D.")
    u = read_columns(path, reading.columns or model.inputs, reading, required=True).Y
    if len(u) < (steps or 0):
        raise DataError(f"{path}: It has {len(u):,} rows, for {steps:,} steps. Give one a step.")
    return u[:steps]

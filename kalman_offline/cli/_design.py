"""kalman design: compute a model's gain schedule, and store it."""

import json
from pathlib import Path
from typing import Any

import click

from kalman_offline._io.tables.writing import check_name
from kalman_offline._model.model import Model
from kalman_offline._model.requirements import require_known_steps
from kalman_offline.cli._arguments import (
    PATH,
    SCHEDULE_SUFFIXES,
    TARGET,
    Command,
    read_schedule_or_model,
)
from kalman_online import ModelError, Schedule

_LARGE = 20_000_000  # bytes


@click.command("design", cls=Command)
@click.argument("path", metavar="MODEL", type=PATH)
@click.option(
    "-o",
    "--output",
    type=TARGET,
    required=True,
    metavar="FILE",
    help="The schedule to write (.h5).",
)
@click.option("--steps", type=click.IntRange(min=1), metavar="N", help="Store exactly N steps.")
@click.option("--steady", is_flag=True, help="Store the steady state alone, with no transient.")
@click.option(
    "--dropouts",
    type=click.IntRange(min=1),
    metavar="N",
    help="Also store the gains that follow gaps of up to N steps.",
)
@click.option(
    "--sensors",
    multiple=True,
    metavar="OUTPUTS",
    help="With --dropouts: outputs that go missing together, such as east,north. Give it once for "
    "each sensor, up to four.",
)
@click.option(
    "--lag",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Also estimate the states of the last N steps: a fixed-lag smoother.",
)
@click.option(
    "--gains",
    metavar="K",
    help="Use these gains, not the optimal ones: '[[0.5], [0.1]]', or a .csv or .npy file.",
)
def command(
    path: Path,
    output: Path,
    steps: int | None,
    steady: bool,
    dropouts: int | None,
    sensors: tuple[str, ...],
    lag: int,
    gains: str | None,
) -> None:
    """Compute a model's gains, and store them as an HDF5 file.

    MODEL is a TOML, JSON, .npz or .mat file. By default the schedule holds every step until the
    gains settle, and then the steady state.

    \b
    Example:
      kalman design model.toml -o filter.h5
    """
    from kalman_offline import design, models, save

    if steps and steady:
        raise click.UsageError("Give --steps or --steady, not both.")
    if str(output) == "-":
        raise click.UsageError("A schedule is not written to standard output. Give -o FILE.h5.")
    check_name(output, [*SCHEDULE_SUFFIXES, ".hdf"], "A schedule is HDF5. Give -o FILE.h5.")
    model = Model.load(path)
    K = None if gains is None else _read_gains(gains)
    groups = [_output_names(text, model) for text in sensors]
    try:
        schedule = design(
            models.lagged(model, lag),
            steps=steps,
            steady=steady,
            gains=K,
            dropouts=dropouts,
            sensors=groups or None,
        )
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    save(schedule, output)
    _describe_file(output, schedule, steady)
    if lag:
        click.echo(_lag_legend(model.states, lag), err=True)


def _describe_file(output: Path, schedule: Schedule, steady: bool) -> None:
    from kalman_offline._design.summary import extent

    table = f", and a recovery table of {len(schedule.table.K):,} nodes" if schedule.table else ""
    click.echo(f"Wrote {output}: {extent(schedule)}{table}.", err=True)
    size = output.stat().st_size if output.is_file() else 0
    if size > _LARGE and not steady:
        click.echo(_how_to_shrink(size, schedule), err=True)


def read_or_design(path: Path) -> Schedule:
    """A stored schedule, or the default one of a model file."""
    source = read_schedule_or_model(path)
    if isinstance(source, Schedule):
        return source
    from kalman_offline import design

    try:
        require_known_steps(source, "a stored filter")
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    try:
        return design(source)
    except ModelError as error:
        raise ModelError(
            f"{path}: {error} Store such a schedule with `kalman design`, and give its file here."
        ) from None


def _output_names(text: str, model: Model) -> list[str]:
    if text in model.outputs:  # a name may itself hold a comma
        return [text]
    return [name.strip() for name in text.split(",")]


def _how_to_shrink(size: int, schedule: Schedule) -> str:
    table = ", and a smaller --dropouts shrinks the table" if schedule.table else ""
    return (
        f"The file is large: {size / 1e6:,.0f} MB. --steady keeps only the steady gains, and "
        f"--steps N only the first N{table}. `kalman run` also takes the model file itself, and "
        "then computes only the gains that the data uses."
    )


def _lag_legend(states: tuple[str, ...], lag: int) -> str:
    def line(k: int) -> str:
        names = [name if not k else f"{name}_lag{k}" for name in states]
        shown = ", ".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])
        return f"  step {f'n-{k}' if k else 'n':<{len(str(lag)) + 2}}  {shown}"

    lines = map(line, range(lag + 1)) if lag < 4 else [line(0), line(1), "  ...", line(lag)]
    return "\n".join(
        [
            "In the row of step n, the columns estimate these steps, from the samples up to n:",
            *lines,
            "Ignore the first k rows of a _lagk column: their steps come before the data.",
        ]
    )


def _read_gains(text: str) -> Any:
    from kalman_offline._io.model_files.grids import Grid
    from kalman_offline._io.model_files.values import read_matrix, resolved

    if text.lower().endswith((".csv", ".npy")):
        matrix = read_matrix("--gains", Path(text))
        return matrix.array if isinstance(matrix, Grid) else matrix
    try:
        return resolved("--gains", json.loads(text), Path())
    except (json.JSONDecodeError, RecursionError):
        raise ModelError(
            f"--gains is {text[:60]!r}. Give one row a state, as in '[[0.5], [0.1]]', "
            "or the name of a .csv or .npy file."
        ) from None

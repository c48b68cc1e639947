"""`kalman wiener`: design a Wiener filter, and perhaps apply it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import orjson

from kalman_offline import wiener
from kalman_offline._io.tables.choice import choose, find_column
from kalman_offline._io.tables.columns import column_of
from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.tables.source import is_standard
from kalman_offline._io.tables.table import Table
from kalman_offline._io.tables.writing import distinct, open_writer
from kalman_offline.cli._arguments import (
    MODEL_SUFFIXES,
    PATH,
    SCHEDULE_SUFFIXES,
    Command,
    read_schedule_or_model,
)
from kalman_offline.cli._data import (
    ReadOptions,
    WriteOptions,
    read_columns,
    reading_options,
    writing_options,
)
from kalman_online import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_Target = str | list[complex] | list[float] | None


def _read_target(_: click.Context, __: click.Parameter, text: str | None) -> _Target:
    try:
        row = [complex(part) for part in (text or "").split(",")]
    except ValueError:
        return text  # a state's name
    if any(each.imag for each in row):
        return row
    return [each.real for each in row]


@click.command("wiener", cls=Command)
@click.argument("kind", type=click.Choice(["fir", "predictor", "causal", "noncausal"]))
@click.argument("source", metavar="MODEL_OR_DATA", type=PATH)
@click.option("--taps", type=click.IntRange(min=1), metavar="N", help="An FIR filter's length.")
@click.option(
    "--lead",
    type=int,
    metavar="K",
    help="Estimate K steps ahead, or behind if negative. [default: 1 for predictor, else 0]",
)
@click.option(
    "--target",
    metavar="STATE|ROW",
    callback=_read_target,
    help="A model's wanted signal: a state's name, or a row such as 1,0. [default: C]",
)
@click.option(
    "--apply", "data", type=PATH, metavar="DATA", help="Filter this file, or - for stdin."
)
@click.option("--json", "as_json", is_flag=True, help="Print the filter as JSON.")
@writing_options
@reading_options
def command(
    kind: str,
    source: Path,
    taps: int | None,
    lead: int | None,
    target: _Target,
    data: Path | None,
    as_json: bool,
    reading: ReadOptions,
    writing: WriteOptions,
) -> None:
    """Design a Wiener filter from a model or from data.

    Prints b and a, as scipy.signal.lfilter takes them, the delay of lfilter's output, and the
    mean-square error. From a model with one output, fir and predictor have --taps coefficients,
    and causal and noncausal are the best filters of any length.

    From data, each kind is a least-squares fit of --taps coefficients from the column X to the
    wanted column D, given as --columns X,D. A predictor needs only X.

    --apply writes a file's rows with the estimate, and with the residual D - estimate if the file
    has D. Without -o they go to standard output, and the coefficients to standard error.

    \b
    Examples:
      kalman wiener causal model.toml
      kalman wiener noncausal model.toml --apply noisy.csv -o clean.csv
      kalman wiener predictor series.csv --taps 4 --lead 2 --json
      kalman wiener fir mics.csv --columns reference,noisy --taps 12 --apply mics.csv
    """
    is_model = source.suffix.lower() in (*MODEL_SUFFIXES, *SCHEDULE_SUFFIXES)
    if lead is None:
        lead = int(kind == "predictor")
    _check_design_options(kind, is_model, taps, lead)
    _check_file_options(source, data, writing)
    signals: StateSpace | Sequence[str]
    if is_model:
        signals = read_schedule_or_model(source)
        found = _from_model(kind, signals, taps, lead, target)
    else:
        _check_data_options(kind, target, reading)
        samples = read_columns(source, reading.columns, reading, required=True)
        signals = samples.names
        found = _from_data(kind, samples.Y, taps or 0, lead)
    rows_are_on_stdout = False
    if data:
        _apply(found, lead, data, signals, reading, writing)
        rows_are_on_stdout = not writing.output or is_standard(writing.output)
    describe = _as_json if as_json else _as_text
    click.echo(describe(found), err=rows_are_on_stdout)


def _check_design_options(kind: str, is_model: bool, taps: int | None, lead: int) -> None:
    is_fir = kind in ("fir", "predictor") or not is_model
    if is_fir and not taps:
        raise click.UsageError("Give the number of coefficients with --taps.")
    if taps and not is_fir:
        raise click.UsageError(f"A model's {kind} filter has no set length. Leave out --taps.")
    if kind == "noncausal" and lead:
        raise click.UsageError("A noncausal filter sees all samples. Leave out --lead.")


def _check_file_options(source: Path, data: Path | None, writing: WriteOptions) -> None:
    if writing.output and not data:
        raise click.UsageError("-o is for the filtered data. Name the file to filter with --apply.")
    if data and is_standard(source) and is_standard(data):
        raise click.UsageError(
            "Standard input can be read only once. Give a file for one of the two."
        )


def _check_data_options(kind: str, target: _Target, reading: ReadOptions) -> None:
    if target:
        raise click.UsageError("--target needs a model. For data, use --columns X,D.")
    fewest = 0 if kind == "predictor" else 2
    if not fewest <= len(reading.columns or ()) <= 2:
        raise click.UsageError("Name the signal and the wanted signal with --columns X,D.")


def _from_model(
    kind: str, model: StateSpace, taps: int | None, lead: int, target: _Target
) -> wiener.WienerFilter:
    if taps:
        return wiener.fir_from_model(model, taps, lead, target)
    if kind == "causal":
        return wiener.causal(model, lead, target)
    return wiener.noncausal(model, target)


def _from_data(kind: str, columns: Array, taps: int, lead: int) -> wiener.WienerFilter:
    delay = (taps - 1) // 2 if kind == "noncausal" else 0  # which centres the taps
    found = wiener.fir_from_data(columns[:, 0], columns[:, -1], taps, lead - delay)
    return replace(found, delay=delay)


def _apply(
    found: wiener.WienerFilter,
    lead: int,
    path: Path,
    signals: StateSpace | Sequence[str],
    reading: ReadOptions,
    writing: WriteOptions,
) -> None:
    """Copy a file with the estimate added. `signals` is the model, or the names of X and D."""
    names = signals
    if isinstance(names, StateSpace):
        names = reading.columns or names.outputs
    with open_table(path, reading, names[:1]) as table:
        if isinstance(signals, StateSpace):
            columns = choose(table, signals, reading.columns).outputs
        else:
            columns = _signal_columns(table, names, lead)
        chunks = list(table.chunks(columns))
        if not chunks:
            raise DataError(f"{table.source.name}: There are no rows to filter. Give one a step.")
        values = np.vstack(
            [table.numbers(each, columns, complex, required=True) for each in chunks]
        )
    added = _added_columns(found, lead, values)
    with open_writer([*table.names, *distinct(added, table.names)], writing) as writer:
        start = 0
        for chunk in chunks:
            rows = slice(start, start + len(chunk))
            writer.write([*chunk.columns, *(column_of(each[rows]) for each in added.values())])
            start = rows.stop


def _signal_columns(table: Table, names: Sequence[str], lead: int) -> list[int]:
    """The column X, and D too if the file has it and its rows line up with the estimate."""
    wanted = [name for name in names[1:] if name in table.names and not lead]
    return [find_column(table, name) for name in (names[0], *wanted)]


def _added_columns(found: wiener.WienerFilter, lead: int, signals: Array) -> dict[str, Array]:
    """The estimate from the first signal, and the residual if there is a second."""
    if not signals.imag.any():
        signals = signals.real
    estimate = found.apply(signals[:, 0])
    if lead > 0:
        return {f"estimate_lead{lead}": estimate}
    if lead < 0:
        return {f"estimate_lag{-lead}": estimate}
    if signals.shape[1] == 1:
        return {"estimate": estimate}
    return {"estimate": estimate, "residual": signals[:, 1] - estimate}


def _as_text(found: wiener.WienerFilter) -> str:
    # Every digit is shown, since rounded coefficients can make a very different filter.
    b = ", ".join(map(str, _listed(found.b)))
    a = ", ".join(map(str, _listed(found.a)))
    return f"b = [{b}]\na = [{a}]\ndelay = {found.delay}\nmse = {found.mse:.6g}"


def _as_json(found: wiener.WienerFilter) -> str:
    record = {"b": _listed(found.b), "a": _listed(found.a), "delay": found.delay, "mse": found.mse}
    return orjson.dumps(record).decode()


def _listed(coefficients: Array) -> list[float | str]:
    """Complex numbers become text such as "1+2j", as in model files."""
    return [str(c).strip("()") if isinstance(c, complex) else c for c in coefficients.tolist()]

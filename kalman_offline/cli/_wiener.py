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
from kalman_offline.wiener._from_model import fir_from_model
from kalman_online import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

_Target = str | list[complex] | list[float] | None


def _read_target(_: click.Context, __: click.Parameter, text: str | None) -> _Target:
    try:
        row = [complex(part) for part in (text or "").split(",")]
    except ValueError:
        return text  # a state's name
    return row if any(each.imag for each in row) else [each.real for each in row]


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
    is_fir = kind in ("fir", "predictor") or not is_model
    lead = int(kind == "predictor") if lead is None else lead
    counts = (0, 1, 2) if kind == "predictor" else (2,)
    misuses = {
        "Give the number of coefficients with --taps.": is_fir and not taps,
        f"A model's {kind} filter has no set length. Leave out --taps.": taps and not is_fir,
        "A noncausal filter sees all samples. Leave out --lead.": kind == "noncausal" and lead,
        "--target needs a model. For data, use --columns X,D.": target and not is_model,
        "Name the signal and the wanted signal with --columns X,D.": (
            not is_model and len(reading.columns or ()) not in counts
        ),
        "-o is for the filtered data. Name the file to filter with --apply.": (
            writing.output and not data
        ),
        "Standard input can be read only once. Give a file for one of the two.": (
            data and is_standard(source) and is_standard(data)
        ),
    }
    for message, is_misuse in misuses.items():
        if is_misuse:
            raise click.UsageError(message)

    if is_model:
        model = read_schedule_or_model(source)
        found = _from_model(kind, model, taps, lead, target)
        signals: StateSpace | Sequence[str] = model
    else:
        samples = read_columns(source, reading.columns, reading, required=True)
        found = _from_data(kind, samples.Y, taps or 0, lead)
        signals = samples.names
    if data:
        _apply(found, lead, data, signals, reading, writing)
    shares_output = data is not None and (not writing.output or is_standard(writing.output))
    click.echo(_as_json(found) if as_json else _as_text(found), err=shares_output)


def _from_model(
    kind: str, model: StateSpace, taps: int | None, lead: int, target: _Target
) -> wiener.WienerFilter:
    if taps:
        return fir_from_model(model, taps, lead, target)
    return (
        wiener.causal(model, lead, target) if kind == "causal" else wiener.noncausal(model, target)
    )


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
    names = (reading.columns or signals.outputs) if isinstance(signals, StateSpace) else signals
    with open_table(path, reading, names[:1]) as table:
        if isinstance(signals, StateSpace):
            columns = choose(table, signals, reading.columns).outputs
        else:
            wanted = [name for name in names[1:] if name in table.names and not lead]
            columns = [find_column(table, name) for name in (names[0], *wanted)]
        chunks = list(table.chunks(columns))
        if not chunks:
            raise DataError(f"{table.source.name}: There are no rows to filter. Give one a step.")
        values = np.vstack(
            [table.numbers(each, columns, complex, required=True) for each in chunks]
        )
    x, *d = (values if values.imag.any() else values.real).T
    estimate = found.apply(x)
    suffix = f"_{'lead' if lead > 0 else 'lag'}{abs(lead)}" if lead else ""
    added = {f"estimate{suffix}": estimate} | ({"residual": d[0] - estimate} if d else {})
    with open_writer([*table.names, *distinct(added, table.names)], writing) as writer:
        start = 0
        for chunk in chunks:
            rows = np.s_[start : (start := start + len(chunk))]
            writer.write([*chunk.columns, *(column_of(each[rows]) for each in added.values())])


def _as_text(found: wiener.WienerFilter) -> str:
    # Every digit is shown, since rounded coefficients can make a very different filter.
    b, a = (", ".join(map(str, _listed(each))) for each in (found.b, found.a))
    return f"b = [{b}]\na = [{a}]\ndelay = {found.delay}\nmse = {found.mse:.6g}"


def _as_json(found: wiener.WienerFilter) -> str:
    record = {"b": _listed(found.b), "a": _listed(found.a), "delay": found.delay, "mse": found.mse}
    return orjson.dumps(record).decode()


def _listed(coefficients: Array) -> list[float | str]:
    """Complex numbers become text such as "1+2j", as in model files."""
    return [str(c).strip("()") if isinstance(c, complex) else c for c in coefficients.tolist()]

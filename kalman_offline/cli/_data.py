"""How commands read data files and write tables.

@click.command()
@click.argument("data", type=PATH)
@reading_options                     # gives `reading`
@writing_options                     # gives `writing`; it declares -o
def command(data: Path, reading: ReadOptions, writing: WriteOptions) -> None:
    samples = read_samples(data, model, reading)
    with samples.located():
        result = smooth(model, samples.Y, samples.u)
    write_table(zip(model.states, result.x.T), writing)
"""

import csv
import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import ArrayLike

from kalman_offline._io.tables.choice import Choice, choose, find_column, only_column
from kalman_offline._io.tables.columns import column_of
from kalman_offline._io.tables.reading import open_table
from kalman_offline._io.tables.samples import Samples, read_whole
from kalman_offline._io.tables.source import FORMATS, READ_FORMATS, ReadOptions
from kalman_offline._io.tables.writing import WriteOptions, open_writer
from kalman_offline.cli._arguments import TARGET
from kalman_online._core.statespace import StateSpace

__all__ = [
    "ReadOptions",
    "WriteOptions",
    "bundle",
    "read_columns",
    "read_names",
    "read_samples",
    "reading_options",
    "reading_options_with",
    "split_names",
    "write_table",
    "writing_options",
]

_Command = Callable[..., None]

_CELLS_AT_ONCE = 2**16
_MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}


def read_samples(path: Path | None, model: StateSpace, options: ReadOptions) -> Samples:
    """Read a whole file's `Y` and `u` (None without inputs). No path, or -, is standard input."""
    wanted = (*(options.columns or model.outputs), *model.inputs)
    with open_table(path, options, wanted) as table:
        choice = choose(table, model, options.columns)
        if choice.note:
            click.echo(choice.note, err=True)
        return read_whole(table, choice, model.A.dtype)


def read_columns(
    path: Path | None, names: Sequence[str] | None, options: ReadOptions, required: bool = False
) -> Samples:
    """Read the named columns, or the only one, into `Y`, which is complex only if a cell is.

    With `required`, a missing cell is an error.
    """
    with open_table(path, options, names or ()) as table:
        columns = [find_column(table, name) for name in names] if names else [only_column(table)]
        samples = read_whole(table, Choice(columns, []), np.complex128, required)
    if samples.Y.imag.any():
        return samples
    return dataclasses.replace(samples, Y=samples.Y.real.copy())


def write_table(columns: Iterable[tuple[str, ArrayLike]], options: WriteOptions) -> None:
    """Write (name, values) pairs of equal length: real, complex, whole numbers or text."""
    names, values = zip(*columns, strict=True)
    arrays = [np.asarray(each) for each in values]
    step = max(_CELLS_AT_ONCE // len(arrays), 1)
    with open_writer(names, options) as writer:
        for start in range(0, len(arrays[0]), step):
            writer.write([column_of(array[start : start + step]) for array in arrays])


def split_names(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, ...] | None:
    """The callback of an option that takes names between commas."""
    if text is None:
        return None
    return read_names(text)


def read_names(text: str) -> tuple[str, ...]:
    """Names between commas. One that holds a comma stands in quotes."""
    return tuple(name.strip() for name in next(csv.reader([text or ","], skipinitialspace=True)))


def _check_encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    try:
        "".encode(name or "utf-8")
    except LookupError:
        raise click.BadParameter(f"{name!r} is unknown. Try utf-8, utf-16 or cp1252.") from None
    return name


def _to_mark(_: click.Context, __: click.Parameter, text: str | None) -> str | None:
    if text is None:
        return None
    mark = _MARKS.get(text, text)
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
        raise click.BadParameter("Give one ASCII character, or comma, semicolon, tab or space.")
    return mark


def bundle(
    keyword: str,
    record: type,
    *options: Callable[[_Command], _Command],
    make: Callable[..., object] | None = None,
) -> Callable[[_Command], _Command]:
    """A decorator that adds the options, and hands their values over as one record."""

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def bundled(*arguments: Any, **values: Any) -> None:
            fields = {field.name: values.pop(field.name) for field in dataclasses.fields(record)}
            command(*arguments, **values, **{keyword: (make or record)(**fields)})

        decorated: _Command = bundled
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


_DIALECT = (
    click.option("--input-format", type=click.Choice(READ_FORMATS), help="[default: detected]"),
    click.option(
        "--encoding",
        metavar="NAME",
        callback=_check_encoding,
        help="Such as cp1251. [default: detected]",
    ),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=_to_mark,
        help="A character, tab or space. [default: detected]",
    ),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma", ".", ","]),
        metavar="point|comma",
        callback=_to_mark,
        help="The decimal mark. [default: detected]",
    ),
    click.option(
        "--header-line",
        type=click.IntRange(min=0),
        metavar="N",
        help="The line that names the columns, or 0 for none. [default: detected]",
    ),
    click.option(
        "--data-line",
        type=click.IntRange(min=1),
        metavar="N",
        help="The line where the data starts, to skip a row of units. [default: detected]",
    ),
    click.option(
        "--missing",
        metavar="[COL=]TEXT",
        multiple=True,
        help="Another spelling of a missing sample, such as -999 or speed=99. May be repeated.",
    ),
)


def reading_options_with(columns_help: str) -> Callable[[_Command], _Command]:
    columns = click.option("--columns", metavar="A,B", callback=split_names, help=columns_help)
    return bundle("reading", ReadOptions, columns, *_DIALECT)


reading_options = reading_options_with(
    "The columns to read, by name or number: the outputs, then any inputs."
)

writing_options = bundle(
    "writing",
    WriteOptions,
    click.option("-o", "--output", type=TARGET, help="Write to this file, not to standard output."),
    click.option(
        "--output-format", type=click.Choice(FORMATS), help="[default: by the suffix, or csv]"
    ),
    click.option(
        "--verbatim",
        is_flag=True,
        help="Put no apostrophe before text that a spreadsheet would run as a formula.",
    ),
)

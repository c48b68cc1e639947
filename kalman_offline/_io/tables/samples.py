"""A whole file's measurements and inputs, for work that needs them all at once."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from kalman_offline._io.tables.choice import Choice
from kalman_offline._io.tables.table import Table
from kalman_online import DataError
from kalman_online._core.record import Array


@dataclass(frozen=True)
class Samples:
    Y: Array  # NaN where a sample is missing
    u: Array | None
    names: Sequence[str]  # of Y's columns in the file
    lines: Array
    table: Table

    def located(self) -> contextlib.AbstractContextManager[None]:
        """Within this, an error about a row of Y comes to name the file and the line."""
        return self.table.located(self.lines)


def no_rows(table: Table) -> DataError:
    return DataError(f"{table.source.name}: There are no rows of data. Give one row a step.")


def read_whole(table: Table, choice: Choice, dtype: DTypeLike, required: bool = False) -> Samples:
    parts = [
        (
            table.numbers(chunk, choice.outputs, dtype, required),
            table.numbers(chunk, choice.inputs, dtype, required=True),
            np.asarray(chunk.lines),
        )
        for chunk in table.chunks(choice.outputs)
    ]
    if not parts:
        raise no_rows(table)
    Y, u, lines = map(np.concatenate, zip(*parts, strict=True))
    names = [table.names[column] for column in choice.outputs]
    return Samples(Y, u if choice.inputs else None, names, lines, table)

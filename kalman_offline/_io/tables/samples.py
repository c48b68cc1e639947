"""A whole file's measurements and inputs, for work that needs them all at once."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from kalman_offline._io.tables.choice import Choice
from kalman_offline._io.tables.table import Table
from kalman_offline._support.progress import progress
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
    """All the rows. With `required`, a missing measurement is an error."""
    Y_parts = []
    u_parts = []
    line_parts = []
    source = table.source
    with progress("Reading", source.size, "B", quiet=source.live) as advance:
        done = 0
        for chunk in table.chunks(choice.outputs):
            Y_parts.append(table.numbers(chunk, choice.outputs, dtype, required))
            u_parts.append(table.numbers(chunk, choice.inputs, dtype, required=True))
            line_parts.append(np.asarray(chunk.lines))
            advance(source.position - done)
            done = source.position
    if not Y_parts:
        raise no_rows(table)
    u = np.concatenate(u_parts) if choice.inputs else None
    names = [table.names[column] for column in choice.outputs]
    return Samples(np.concatenate(Y_parts), u, names, np.concatenate(line_parts), table)

"""A column's cells, which may be wanted as text or as numbers."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from kalman_online._core.record import Array


class Cells(Protocol):
    """The columns of a file are these too."""

    def __len__(self) -> int: ...

    def texts(self) -> list[str]: ...

    def numbers(self) -> Array:
        """NaN for an empty cell, and inf for one that is no number."""


@dataclass(frozen=True)
class Values:
    """Cells in an array of numbers, of text, or of objects among which None is empty."""

    values: Array

    def __len__(self) -> int:
        return len(self.values)

    def texts(self) -> list[str]:
        return list(map(str, self.values.tolist()))

    def numbers(self) -> Array:
        if self.values.dtype.kind in "iufc":
            return self.values
        if self.values.dtype.kind in "Mm":
            return Instants(self.values).numbers()
        try:
            return self.values.astype(float)
        except (TypeError, ValueError, OverflowError):
            return np.array(list(map(_to_number, self.values.tolist())))


@dataclass(frozen=True)
class Instants:
    """Cells that NumPy already holds as dates or durations. Dates with a zone are in UTC."""

    values: Array
    has_zone: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def texts(self) -> list[str]:
        zone = "Z" if self.has_zone else ""
        return [text + zone for text in self.values.astype(str).tolist()]

    def numbers(self) -> Array:
        return np.where(np.isnat(self.values), np.nan, np.inf)


def _to_number(cell: Any) -> float | complex:
    if cell is None or (isinstance(cell, str) and not cell.strip()):
        return np.nan
    try:
        number = complex(cell)
    except (TypeError, ValueError, OverflowError):
        return np.inf
    return number if number.imag else number.real

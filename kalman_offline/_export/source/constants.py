"""The constants of an exported filter: those that its code reads, and no others."""

from dataclasses import dataclass

import numpy as np

from kalman_offline._export.source import syntax
from kalman_online import ScheduleError
from kalman_online._core.record import Array

MAX_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Constant:
    """An array in flash. Templates write `constant.at(i, j)` for one of its elements."""

    prefix: str
    name: str
    meaning: str
    values: Array

    def at(self, *indices: object) -> str:
        subscripts = "".join(f"[{index}]" for index in indices)
        reader = f"{self.prefix}_read_{syntax.type_name(self.values.dtype).removesuffix('_t')}"
        return f"{reader}({self.prefix}_{self.name}{subscripts})"


class Constants:
    """Collects the arrays while the code is being written."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.bytes = 0
        self._arrays: dict[str, Constant] = {}

    def array(self, name: str, meaning: str, values: Array) -> Constant:
        """Define an array, unless an equal one of that name is there already."""
        if name in self._arrays:
            if np.array_equal(self._arrays[name].values, values):
                return self._arrays[name]
            return self.array(name + "2", meaning, values)
        self.count(values)
        self._arrays[name] = Constant(self.prefix, name, meaning, values)
        return self._arrays[name]

    def indices(self, name: str, meaning: str, values: Array) -> Constant:
        """Define an array of counts, in the smallest type that holds them."""
        return self.array(name, meaning, values.astype(np.min_scalar_type(int(values.max()))))

    def count(self, values: Array) -> None:
        """Add to the bytes of constants, for an array or for numbers written in the code."""
        self.bytes += values.nbytes
        if self.bytes > MAX_BYTES:
            raise ScheduleError(
                f"The header would hold {self.bytes:,} bytes of constants or more, and the limit "
                f"is {MAX_BYTES >> 20} MiB. Export it with --tolerance 0.01, or design it with "
                "--steady, or with fewer --steps or --dropouts."
            )

    def types(self) -> dict[str, int]:
        """The C types of the arrays, with their sizes."""
        dtypes = (constant.values.dtype for constant in self._arrays.values())
        return {syntax.type_name(dtype): dtype.itemsize for dtype in dtypes}

    def definitions(self) -> list[str]:
        return [
            f"/* {each.meaning}. */\n"
            + syntax.definition(f"{self.prefix}_{each.name}", each.values, f"{self.prefix}_FLASH")
            for each in self._arrays.values()
        ]

"""MATLAB's .mat files up to version 7, read by SciPy once their structure has been checked.

SciPy's compiled reader trusts each element's type and count, and a wrong one can crash the process.
The layout is that of MathWorks, "MAT-File Format", chapter 1: a header of 128 bytes, and then
elements. Each is a type, a size and its data, and a matrix's data is further elements.
"""

import importlib
import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from kalman_offline._io.arrays.numpy_files import check_size, explaining_damage
from kalman_online import KalmanError

_HEADER_BYTES = 128
_MOST_DEPTH = 32

# The types of elements.
_PLAIN_TYPES = frozenset({1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18})  # numbers and characters
_MATRIX = 14
_COMPRESSED = 15

# The classes of matrices.
_CELL = 1
_STRUCT = 2
_CHAR = 4
_SPARSE = 5
_NUMERIC = range(6, 16)
_OBJECTS = (3, 16, 17)  # an object, a function handle, and an opaque value such as a table
_COMPLEX_FLAG = 0x800


class _Element(NamedTuple):
    kind: int
    data: memoryview


class _HoldsObject(Exception):
    """The variable has something in it that only MATLAB can read."""


def read_mat(file: IO[bytes], limit: int) -> dict[str, Any]:
    """The variables by name, unless they would take more than `limit` bytes.

    A variable that holds an object, such as a table, is None. Sparse matrices are made dense.
    """
    matlab: Any = importlib.import_module("scipy.io.matlab")  # its stubs allow only paths

    with explaining_damage("a MATLAB file", "Write it again with save(..., '-v7')."):
        check_size(file.seek(0, io.SEEK_END), limit)
        version, _ = matlab.matfile_version(file)
        if version == 2:
            raise KalmanError("MATLAB's format 7.3 is not read. Save it with save(..., '-v7').")
        file.seek(0)
        content = file.read()
        objects: list[str] = []
        if version == 1:
            content, objects = _Checker(content, limit).checked()
        else:  # version 4 has a reader in plain Python
            shapes = [shape for _, shape, _ in matlab.whosmat(io.BytesIO(content))]
            check_size(8 * sum(map(math.prod, shapes)), limit)
        loaded: dict[str, Any] = matlab.loadmat(io.BytesIO(content))
        variables = {name: _dense(loaded[name]) for name in loaded if not name.startswith("__")}
    return variables | dict.fromkeys(objects)


def _dense(value: Any) -> Any:
    if isinstance(value, str):  # what SciPy puts in the place of a variable that it cannot read
        raise ValueError(value)
    if hasattr(value, "toarray"):
        return value.toarray()
    return value


class _Checker:
    """Walks the elements of a file of version 5 to 7, and raises ValueError at a false one."""

    def __init__(self, content: bytes, limit: int) -> None:
        self._content = memoryview(content)
        self._order = "<" if content[126:_HEADER_BYTES] == b"IM" else ">"
        self._limit = limit
        self._size = 0  # of the arrays so far

    def checked(self) -> tuple[bytes, list[str]]:
        """An uncompressed file of the variables that are safe to read, and the others' names."""
        pieces: list[bytes | memoryview] = [self._content[:_HEADER_BYTES]]
        names = set()
        objects = []
        for element in self._elements(self._content[_HEADER_BYTES:]):
            matrix = self._unpacked(element)
            name = self._name(matrix)
            if not name:  # the workspace that MATLAB keeps for objects
                continue
            _require(name not in names, f"{name} is there twice")
            names.add(name)
            try:
                self._check_matrix(matrix, depth=0)
            except _HoldsObject:
                objects.append(name)
                continue
            pieces += [struct.pack(self._order + "II", _MATRIX, len(matrix.data)), matrix.data]
        return b"".join(pieces), objects

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        while data:
            kind, size = struct.unpack_from(self._order + "II", data)
            start = 8
            end = start + size + (-size % 8)
            if kind >> 16:  # a small element has its type, size and data in eight bytes
                size, kind = divmod(kind, 2**16)
                start = 4
                end = 8
            elif kind == _COMPRESSED:  # which is not padded
                end = start + size
            _require(start + size <= min(end, len(data)), "an element is cut short")
            yield _Element(kind, data[start : start + size])
            data = data[end:]

    def _unpacked(self, element: _Element) -> _Element:
        if element.kind != _COMPRESSED:
            return element
        tag = zlib.decompressobj().decompress(element.data, 8)
        kind, size = struct.unpack(self._order + "II", tag)
        check_size(self._size + size, self._limit)
        inflater = zlib.decompressobj()
        data = inflater.decompress(element.data, size + 16)
        _require(inflater.eof, "a compressed variable is cut short, or too long")
        return _Element(kind, memoryview(data)[8 : 8 + size])

    def _name(self, matrix: _Element) -> str:
        _require(matrix.kind == _MATRIX, "a variable is no matrix")
        parts = self._elements(matrix.data)
        is_opaque = self._integers(next(parts))[0] & 0xFF == _OBJECTS[-1]
        if not is_opaque:
            next(parts)  # the shape
        return bytes(next(parts).data).decode("latin-1")

    def _check_matrix(self, matrix: _Element, depth: int) -> None:
        _require(matrix.kind == _MATRIX, "a cell or field is no matrix")
        _require(depth <= _MOST_DEPTH, "its cells or structs nest too deeply")
        if not matrix.data:  # an empty cell or field
            return
        flags_element, shape_element, _, *parts = self._elements(matrix.data)
        flags, _ = self._integers(flags_element)
        category = flags & 0xFF
        if category in _OBJECTS:
            raise _HoldsObject
        shape = self._integers(shape_element)
        _require(len(shape) >= 2 and min(shape) >= 0, "a shape is impossible")
        count = math.prod(shape)
        self._size += 8 * count
        check_size(self._size, self._limit)
        if category in (_CELL, _STRUCT):
            for member in self._members(category, count, parts):
                self._check_matrix(member, depth + 1)
            return
        _check_values(category, bool(flags & _COMPLEX_FLAG), parts)
        if category == _SPARSE:
            self._check_sparse(shape, parts)

    def _members(self, category: int, count: int, parts: list[_Element]) -> list[_Element]:
        if category == _STRUCT:
            name_length, names, *parts = parts
            count *= len(names.data) // self._integers(name_length)[0]
        _require(len(parts) == count, "a cell or struct has too few or too many members")
        return parts

    def _check_sparse(self, shape: tuple[int, ...], parts: list[_Element]) -> None:
        """Making it dense writes wherever its indices say."""
        rows = self._integers(parts[0])
        starts = self._integers(parts[1])
        _require(len(starts) == shape[1] + 1, "a sparse matrix has too few or too many columns")
        _require(starts[0] == 0 and list(starts) == sorted(starts), "sparse columns overlap")
        used = rows[: starts[-1]]
        _require(all(0 <= row < shape[0] for row in used), "a sparse index is out of range")

    def _integers(self, element: _Element) -> tuple[int, ...]:
        _require(element.kind in (5, 6), "a count is no 32-bit integer")
        return struct.unpack(f"{self._order}{len(element.data) // 4}i", element.data)


def _check_values(category: int, is_complex: bool, parts: list[_Element]) -> None:
    if category == _CHAR:
        expected = 1
    elif category == _SPARSE:
        expected = 3 + is_complex  # rows, column starts, and the real and imaginary parts
    else:
        _require(category in _NUMERIC, "a matrix is of no known class")
        expected = 1 + is_complex
    _require(len(parts) == expected, "a matrix has too few or too many parts")
    _require(all(part.kind in _PLAIN_TYPES for part in parts), "a value is of no known type")


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise ValueError(fault)

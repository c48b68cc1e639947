"""Read a model's matrices at their full size, and check that they fit one another."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kalman_offline._linalg import covariance
from kalman_offline._linalg.covariance import adjoint, hermitian, outer
from kalman_offline._model import shorthand
from kalman_offline._model.column import Column, Entry
from kalman_offline._model.shorthand import count
from kalman_online import ModelError
from kalman_online._core.record import MAX_SIZE, Array
from kalman_online._core.statespace import VARYING


def read_matrices(given: dict[str, Any]) -> tuple[dict[str, Array], tuple[Entry, ...]]:
    """Return every field that may vary with time, and the places of any Columns."""
    A = shorthand.matrix("A", given["A"])
    C, C_entries = _read_with_columns("C", given["C"], partial(shorthand.matrix, "C", flat="row"))
    G = _optional("G", given["G"], flat="column")
    B = _optional("B", given["B"], flat="column")
    D = _optional("D", given["D"], flat=None)

    n = _limited("A", A.shape[-2], "state")
    m = _limited("C", C.shape[-2], "output")
    p = next((M.shape[-1] for M in (B, D) if M is not None), 0)
    _limited("B", p or 1, "input")
    states = f"the model has {count(n, 'state')}"
    outputs = f"the model has {count(m, 'output')}"
    noises = states
    if G is None:
        G = np.eye(n)
    else:
        noises = f"G has {count(G.shape[-1], 'column')}"
    q = _limited("G", G.shape[-1], "column")

    arrays = {
        "A": shorthand.fit_shape("A", A, n, n, "it must be square"),
        "C": shorthand.fit_shape("C", C, m, n, states),
        "B": _zero_by_default("B", B, n, p, states),
        "D": _zero_by_default("D", D, m, p, f"{outputs} and {count(p, 'input')}"),
        "G": shorthand.fit_shape("G", G, n, q, states),
        "b": shorthand.vector("b", given["b"], n, states, varying=True),
        "d": shorthand.vector("d", given["d"], m, outputs, varying=True),
        "Q": read_covariance("Q", given["Q"], q, noises),
    }
    arrays["R"], R_entries = read_measurement_noise("R", given["R"], m, outputs)
    arrays["observed"] = _read_observed(given["observed"], m)
    _check_lengths(arrays)
    _check_regressors(C_entries)
    return arrays, C_entries + R_entries


def read_covariance(name: str, value: object, size: int, reason: str) -> Array:
    """Return a valid covariance at its full size, or one a step."""
    return covariance.checked(name, shorthand.covariance(name, value, size, reason))


def read_measurement_noise(
    name: str, value: object, size: int, reason: str
) -> tuple[Array, tuple[Entry, ...]]:
    """Return R, which a builder may call by another name, with zeros where Columns stand."""
    expand = partial(shorthand.covariance, name, size=size, reason=reason)
    R, entries = _read_with_columns("R", value, expand)
    if not entries:
        return covariance.checked(name, R), ()
    is_fixed = np.ones(size, dtype=bool)
    for entry in entries:
        _check_variance(name, entry)
        is_fixed[entry.output] = False
    covariance.checked(name, R * outer(is_fixed))  # the rest is checked with each row of data
    if not np.allclose(R, adjoint(R), rtol=1e-10, atol=0):
        raise ModelError(
            f"{name} is not symmetric. Give the same covariance on both sides of the diagonal."
        )
    return hermitian(R), entries


def _read_with_columns(
    name: str, value: object, expand: Callable[[object], Array]
) -> tuple[Array, tuple[Entry, ...]]:
    marked = shorthand.find_marks(value, Column)
    if marked is None:
        return expand(value), ()
    matrix = expand(marked.numbers)
    if matrix.ndim == 3:
        raise ModelError(
            f"{name} has both a time axis and the column {marked.marks[0].name!r}. "
            "Give one matrix, and take every entry that varies from a column."
        )
    codes = expand(marked.codes).astype(int)  # the shorthand moves each code as it does its entry
    places = np.argwhere(codes).tolist()
    return matrix, tuple(Entry(name, i, j, marked.marks[codes[i, j] - 1]) for i, j in places)


def _check_variance(name: str, entry: Entry) -> None:
    if entry.output != entry.position:
        raise ModelError(
            f"{name}[{entry.output}, {entry.position}] is the column {entry.column.name!r}, but "
            "only variances can come from the data. Give a number off the diagonal."
        )
    if entry.column.scale < 0:
        raise ModelError(
            f"The column {entry.column.name!r} has the scale {entry.column.scale:g}, which would "
            "make a variance negative. Give a positive scale."
        )


def _check_regressors(entries: tuple[Entry, ...]) -> None:
    for entry in entries:
        if entry.column.std:
            raise ModelError(
                f"C takes the column {entry.column.name!r} with std, which is for variances only. "
                "Leave std out."
            )


def _optional(name: str, value: object, flat: str | None) -> Array | None:
    if value is None:
        return None
    return shorthand.matrix(name, value, flat=flat)


def _zero_by_default(name: str, M: Array | None, rows: int, columns: int, reason: str) -> Array:
    if M is None:
        return np.zeros((rows, columns))
    return shorthand.fit_shape(name, M, rows, columns, reason)


def _limited(name: str, size: int, noun: str) -> int:
    if not 0 < size <= MAX_SIZE:
        raise ModelError(
            f"{name} gives the model {count(size, noun)}, and the limits are 1 to "
            f"{MAX_SIZE:,}. Check its shape, or split the model into independent parts."
        )
    return size


def _read_observed(value: object, m: int) -> Array:
    if value is None:
        return np.ones(m, dtype=bool)
    array = shorthand.numbers("observed", value)
    if array.ndim not in (1, 2) or array.shape[-1] != m or not np.isin(array, (0, 1)).all():
        raise ModelError(
            f"observed is {shorthand.describe(array)}, but it must hold true or false for each of "
            f"the model's {count(m, 'output')}. Give one row a step, and one column an output."
        )
    return np.asarray(array == 1)


def _check_lengths(arrays: dict[str, Array]) -> None:
    lengths = {name: len(M) for name, M in arrays.items() if M.ndim > VARYING[name]}
    if len(set(lengths.values())) > 1 or 0 in lengths.values():
        listed = ", ".join(f"{name} has {count(size, 'step')}" for name, size in lengths.items())
        raise ModelError(
            f"The time axes must have one length, of 1 or more, but {listed}. "
            "Give each the same number of steps, with time first."
        )

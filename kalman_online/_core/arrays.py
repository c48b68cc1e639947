"""Turn what users pass as measurements and inputs into the kernel's arrays, or say why not."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from kalman_online._core.errors import DataError
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace

Shape = tuple[int | None, ...]  # None is any length


def measurements(model: StateSpace, Y: object, rows: Shape, name: str = "Y") -> Array:
    """Return Y with shape (*rows, m), and NaN for what is missing."""
    return shaped(name, Y, model.A.dtype, rows, model.outputs, "outputs")


def measurement(model: StateSpace, y: object, series: tuple[int, ...]) -> Array:
    """The same for one step, where None is a missing sample, as it is in filterpy."""
    if y is None:
        return np.full((*series, len(model.outputs)), np.nan, model.A.dtype)
    return measurements(model, y, series, "y")


def inputs(model: StateSpace, u: object, rows: tuple[int, ...]) -> Array:
    """Return u with shape (*rows, p)."""
    if u is None and not model.inputs:
        return np.empty((*rows, 0), model.A.dtype)
    if u is None:
        names = ", ".join(model.inputs)
        raise DataError(f"u is missing, but the model has inputs ({names}). Pass them as u=.")
    if not model.inputs and _numbers("u", u, model.A.dtype).size:
        raise DataError("u is given, but the model has no inputs. Leave it out, or give B or D.")
    return shaped("u", u, model.A.dtype, rows, model.inputs, "inputs")


def shaped(
    name: str, value: Any, dtype: np.dtype[Any], rows: Shape, names: tuple[str, ...], noun: str
) -> Array:
    """Return the value as a contiguous array of shape (*rows, len(names))."""
    wanted = (*rows, len(names))
    if type(value) is np.ndarray and value.dtype == dtype:  # a short block is worth the shortcut
        array = value
    else:
        array = _numbers(name, _by_name(value, names, is_table=bool(rows)), dtype)
    if array.ndim == len(rows):
        has_no_rows = rows and array.shape[-1] == 0
        if len(names) == 1 or has_no_rows:
            array = array.reshape(*array.shape, len(names))
    if not _fits(array.shape, wanted):
        raise DataError(
            f"{name} has shape {np.shape(value)}, but the model's {noun} are "
            f"({', '.join(names)}). {_how_to_reshape(array, wanted)}"
        )
    return array if array.flags.c_contiguous and array.flags.aligned else array.copy()


def _how_to_reshape(array: Array, wanted: Shape) -> str:
    layout = ", ".join("T" if size is None else str(size) for size in wanted)
    if array.ndim > 1 and _fits(array.swapaxes(-1, -2).shape, wanted):
        return f"Transpose it, to shape ({layout}), with one row a step."
    if len(wanted) == 1:
        return f"Give shape ({layout},)."
    if wanted == (None, array.size) and array.ndim == 1:
        return f"Give shape ({layout}). For one step, pass [y] or call step(y)."
    return f"Give shape ({layout})."


def _by_name(value: Any, names: tuple[str, ...], *, is_table: bool) -> Any:
    """If its labels are the model's names, in any order or letter case, put them in its order."""
    is_arrow = hasattr(value, "column_names")  # whose `columns` are the values
    if is_arrow:
        labels = value.column_names
    else:
        labels = getattr(value, "columns" if is_table else "index", None)
    if not hasattr(labels, "__iter__"):
        return value
    for spell in (str, _loosely):
        found = {spell(label): label for label in labels}
        if sorted(found) == sorted(map(spell, names)) and len(found) == len(labels):
            in_order = [found[spell(name)] for name in names]
            return value.select(in_order) if is_arrow else value[in_order]
    return value


def _loosely(label: object) -> str:
    return str(label).strip().casefold()


def _fits(shape: tuple[int, ...], wanted: Shape) -> bool:
    """Whether they are equal, but for the axis, one at most, that may have any length."""
    if None not in wanted:
        return shape == wanted
    free = wanted.index(None)
    return (*shape[:free], None, *shape[free + 1 :]) == wanted and len(shape) == len(wanted)


def _numbers(name: str, value: Any, dtype: np.dtype[Any]) -> Array:
    try:
        array = _unmasked(value)
        if array.dtype.kind == "O":
            array = _from_objects(array, value)
        if array.dtype.kind not in "biufc":
            raise ValueError(f"it holds {array.dtype}")
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"{name} is not an array of numbers ({error}). "
            "Give numbers in rows of equal length, with NaN for what is missing."
        ) from None
    if array.dtype.kind == "c" and dtype.kind != "c":
        raise DataError(
            f"{name} is complex, but the model is real. Make one of the model's matrices complex."
        )
    return array.astype(dtype, copy=False)


def _from_objects(array: Array, value: Any) -> Array:
    if hasattr(value, "isna"):  # pandas, whose NA is no float
        array = np.where(np.asarray(value.isna()), np.nan, array)
    for cell in array.flat:
        if isinstance(cell, str | bytes):
            raise ValueError(f"it holds the text {cell!r}")
    array = array.astype(complex)
    is_complex = array.imag[~np.isnan(array)].any()
    return array if is_complex else array.real


def _unmasked(value: Any) -> Array:
    """np.asarray, but with NaN under a mask, which that would drop without a word."""
    ma = sys.modules.get("numpy.ma")
    if ma is None:  # so there is no mask, and no need to import it
        return np.asarray(value)
    if isinstance(value, ma.MaskedArray):
        return np.where(ma.getmaskarray(value), np.nan, value.data)
    kinds = set(map(type, value)) if isinstance(value, list | tuple) else ()
    if any(issubclass(kind, ma.MaskedArray) for kind in kinds):
        return np.array([_unmasked(item) for item in value])
    return np.asarray(value)


def infinite_sample(model: StateSpace, y: Array) -> str:
    """What is wrong with a row of Y that holds an infinity."""
    column = np.argmax(np.isinf(y))
    return f"output {model.outputs[column]} is {y[column]}. Give NaN for a missing sample."


def unknown_input(model: StateSpace, u: Array) -> str:
    """What is wrong with a row of u that is not finite."""
    column = np.argmax(~np.isfinite(u))
    return f"input {model.inputs[column]} is {u[column]}. Inputs must be known at every step."


def value_error(fault: str, row: int, place: str) -> DataError:
    """The error for such a fault, at a place such as "Row 3"."""
    return DataError(f"{place}: {fault}", row=row, fault=fault[0].upper() + fault[1:])


def not_finite(model: StateSpace, name: str, values: Array, row: int, place: str) -> DataError:
    """The error for a row of Y that holds an infinity, or a row of u that is not finite."""
    describe = infinite_sample if name == "Y" else unknown_input
    return value_error(describe(model, values), row, place)

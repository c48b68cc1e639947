"""Turn what users pass as measurements and inputs into the kernel's arrays, or say why not."""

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
    wanted = (*rows, len(names))
    if type(value) is np.ndarray and value.dtype == dtype:  # a short block is worth the shortcut
        array = value
    else:
        labels: Any = getattr(value, "columns" if rows else "index", None)
        if hasattr(labels, "__iter__"):
            value = _by_name(value, list(labels), names)
        array = _numbers(name, value, dtype)
    if array.ndim == len(rows) and (len(names) == 1 or (rows and array.shape[-1] == 0)):
        array = array.reshape(*array.shape, len(names))
    if _fits(array.shape, wanted):
        return array if array.flags.c_contiguous and array.flags.aligned else array.copy()
    layout = ", ".join("T" if size is None else str(size) for size in wanted)
    remedy = f"Give shape ({layout}{'' if rows else ','})."
    if array.ndim > 1 and _fits(array.swapaxes(-1, -2).shape, wanted):
        remedy = f"Transpose it, to shape ({layout}), with one row a step."
    elif wanted == (None, array.size) and array.ndim == 1:
        remedy += " For one step, pass [y] or call step(y)."
    raise DataError(
        f"{name} has shape {np.shape(value)}, but the model's {noun} are "
        f"({', '.join(names)}). {remedy}"
    )


def _by_name(frame: Any, labels: list[Any], names: tuple[str, ...]) -> Any:
    """If the labels are the model's names, in any order or letter case, put them in its order."""
    for spell in (str, lambda label: str(label).strip().casefold()):
        found = {spell(label): label for label in labels}
        if sorted(found) == sorted(map(spell, names)) and len(found) == len(labels):
            return frame[[found[spell(name)] for name in names]]
    return frame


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
            if hasattr(value, "isna"):  # pandas, whose NA is no float
                array = np.where(np.asarray(value.isna()), np.nan, array)
            if text := [cell for cell in array.flat if isinstance(cell, str | bytes)]:
                raise ValueError(f"it holds the text {text[0]!r}")
            array = array.astype(complex)
            array = array if array.imag[~np.isnan(array)].any() else array.real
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


def _unmasked(value: Any) -> Array:
    """np.asarray, but with NaN under a mask, which that would drop without a word."""
    if ma := sys.modules.get("numpy.ma"):  # or else there is no mask, and no need to import it
        if isinstance(value, ma.MaskedArray):
            return np.where(ma.getmaskarray(value), np.nan, value.data)
        kinds = set(map(type, value)) if isinstance(value, list | tuple) else ()
        if any(issubclass(kind, ma.MaskedArray) for kind in kinds):
            return np.array([_unmasked(item) for item in value])
    return np.asarray(value)


def row_error(kind: type[Any], row: int, message: str) -> Exception:
    """An error that also holds its row as a number, for callers that know the row's line."""
    error: Exception = kind(message, row=row)
    return error


def not_finite(model: StateSpace, name: str, values: Array, row: int, place: str) -> Exception:
    """The error for a row of Y that holds an infinity, or a row of u that is not finite."""
    column = int(np.argmax(np.isinf(values) if name == "Y" else ~np.isfinite(values)))
    if name == "Y":
        what, remedy = f"output {model.outputs[column]}", "Give NaN for a missing sample."
    else:
        what, remedy = f"input {model.inputs[column]}", "Inputs must be known at every step."
    return row_error(DataError, row, f"{place}: {what} is {values[column]}. {remedy}")

"""The data of `fit` and `check`, from arrays or from a table."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_offline._model.model import Model
from kalman_offline._series.batch import Batch, warn_of_bad_rows
from kalman_offline._series.options import Options
from kalman_offline._series.recording import Recording, model_for, record
from kalman_offline._series.source import read_source
from kalman_offline._series.tables.base import Table
from kalman_offline._series.tables.finding import Found, Wanted, find_columns
from kalman_offline._series.tables.kinds import as_table
from kalman_offline._series.tables.reading import read_batch
from kalman_offline._series.tables.uneven_index import warn_of_uneven_index
from kalman_online import DataError
from kalman_online._core import arrays


def recording_of(source: object, Y: Any, u: Any, wanted: Wanted, options: Options) -> Recording:
    """The inputs are `u`, or else columns of the table."""
    options.check()
    model = model_for(read_source(source), options)
    is_plain = wanted == Wanted() and options.bad_rows == "stop"
    if is_plain and _holds_only_samples(Y, model):
        samples = arrays.measurements(model, Y, (None,))
        if hasattr(Y, "iloc"):
            warn_of_uneven_index(as_table(Y), np.zeros(len(samples), np.int64), by=[])
        inputs = arrays.inputs(model, u, (len(samples),))
        return Recording(model, samples, inputs, starts=np.zeros(1, np.int64))
    table = as_table(Y)
    found = find_columns(table, wanted, model, has_inputs=u is None)
    batch = _batch(table, found, u, model)
    if wanted.time is None and not batch.faults:
        warn_of_uneven_index(table, batch.series, found.by)
    return record(model, batch, options, sort=True, on_bad_rows=warn_of_bad_rows)


def _holds_only_samples(Y: Any, model: Model) -> bool:
    """Whether Y is an array, or a frame with just a column for each output."""
    if model.columns:
        return False
    if isinstance(Y, Mapping) or hasattr(Y, "column_names") or hasattr(Y, "collect"):
        return False
    if getattr(getattr(Y, "dtype", None), "names", None):
        return False
    return not hasattr(Y, "columns") or len(Y.columns) == len(model.outputs)


def _batch(table: Table, found: Found, u: Any, model: Model) -> Batch:
    if not len(table):
        raise DataError("The data is empty. Give one row a step.")
    batch = read_batch(table, found, model)
    if u is None:
        return batch
    inputs = arrays.inputs(model, u, (len(table),))
    is_unknown = ~np.isfinite(inputs).all(axis=1)
    if is_unknown.any():
        fault = "u is not finite. Inputs must be known at every step."
        raise batch.origin.error(int(is_unknown.argmax()), fault)
    return dataclasses.replace(batch, u=inputs)

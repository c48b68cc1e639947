"""Write a filter as C source."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kalman_offline._design.design import design
from kalman_offline._export.advice import judge_precision
from kalman_offline._export.arithmetic.computation import computation_of
from kalman_offline._export.arithmetic.precision import precision_of
from kalman_offline._export.arithmetic.self_test import self_test_rows
from kalman_offline._export.files import paths_for, write_all
from kalman_offline._export.formats import choose_format
from kalman_offline._export.gains.blocks import with_exact_blocks
from kalman_offline._export.gains.real_filter import RealFilter, real_filter
from kalman_offline._export.gains.tolerance import choose_storage
from kalman_offline._export.options import Options
from kalman_offline._export.ranges import (
    complete_ranges,
    ranges_in_data,
    read_ranges,
    require_every_range,
    unranged,
)
from kalman_offline._export.report import ExportReport
from kalman_offline._export.source import syntax
from kalman_offline._export.source.header import write_source
from kalman_offline._model.requirements import require_known_steps
from kalman_offline._series.source import Source, read_source
from kalman_online import Filter, Schedule, ScheduleError
from kalman_online._core.record import Array

MAX_OUTPUTS = 256  # a partial row takes a copy of S on the stack


def export(
    source: Source,
    path: str | os.PathLike[str],
    *,
    float32: bool = False,
    fixed: int | None = None,
    range: Mapping[str, float] | str | None = None,
    range_from: Any = None,
    compensated: bool = False,
    tolerance: float | None = None,
    gate: float | None = None,
    max_rejections: int = 5,
    std: bool = False,
    split: bool = False,
    self_test: bool = False,
) -> ExportReport:
    """Write the filter as a header for C99 and C++, with no heap and no library.

    It warns if rounding can put a state off by more than 0.1σ.

    Args:
        source: A Schedule, a Model (which is designed first), or the path of either.
        path: The header to write. Its name starts every identifier.
        float32: Store and compute in `float`, not `double`.
        fixed: Store and compute in integers of 16 or 32 bits. That needs ranges.
        range: The largest magnitude of each state and input: {"x": 1000}, or "x=1000,vx=50".
        range_from: A recording from which to take the ranges that `range` does not give: any
            table that `estimate` takes, with one row a step.
        compensated: Keep what rounding leaves out of the state, so that it cannot accumulate.
        tolerance: The excess variance allowed at any step, such as 0.01, for fewer stored gains.
        gate: Reject a row whose √nis exceeds this.
        max_rejections: Accept outliers after so many rejections in a row.
        std: Add `NAME_std`, which gives the standard deviations.
        split: Put the code and the constants in a .c file next to the header.
        self_test: Add `NAME_self_test`, which checks a build against a few stored rows.

    Returns:
        The files, their sizes, the multiplications of a step, and the rounding error.

    Raises:
        KalmanError: An option is not valid, a range is missing or too large for the word, or the
            filter is too large. No file is then replaced.

    Example:
        >>> from kalman_offline import Model, export
        >>> level = Model(A=1, C=1, Q=1, R=4, states=["level"])
        >>> report = export(level, "level.h", fixed=16, range={"level": 100}, tolerance=0.01)
        >>> report.rounding_error["level"] < 0.01
        True
    """
    options = Options(
        float32=bool(float32),
        fixed=fixed,
        compensated=bool(compensated),
        tolerance=0.0 if tolerance is None else tolerance,
        gate=gate,
        max_rejections=max_rejections,
        std=bool(std),
        split=bool(split),
        self_test=bool(self_test),
    )
    paths = paths_for(Path(path), options.split)
    schedule = _schedule_of(source)
    given = _given_ranges(schedule, range, range_from, options)
    return _export(schedule, paths, given, options)


def _export(
    schedule: Schedule, paths: tuple[Path, ...], given: dict[str, float], options: Options
) -> ExportReport:
    filter_ = with_exact_blocks(real_filter(schedule))
    ranges = complete_ranges(filter_, given)
    number_format = choose_format(filter_, ranges, options)
    storage = choose_storage(filter_, options)
    computation = computation_of(filter_, storage, number_format, options.gate)

    test_rows = self_test_rows(computation, ranges, options.gate) if options.self_test else None
    name = syntax.identifier(paths[0].stem)
    source = write_source(computation, options, name, paths[0].name, test_rows)

    rounding_error = None
    if options.float32 or given:
        precision = precision_of(computation, ranges)
        judge_precision(precision, filter_.names("x"), options)
        rounding_error = _by_name(filter_, "x", precision.worst)

    write_all(paths, source.texts)
    return ExportReport(
        files=paths,
        name=name,
        constant_bytes=source.constant_bytes,
        state_bytes=source.state_bytes,
        multiplications=source.multiplications,
        gains=len(storage.stored),
        designed_gains=len(storage.place),
        tolerance=options.tolerance,
        rounding_error=rounding_error,
        ranges=_by_name(filter_, "u", ranges.u) | _by_name(filter_, "x", ranges.x),
        assumed=tuple(unranged(schedule, given)),
    )


def _schedule_of(source: Source) -> Schedule:
    model = read_source(source)
    require_known_steps(model, "an exported filter")
    if len(model.outputs) > MAX_OUTPUTS:
        raise ScheduleError(
            f"The model has {len(model.outputs):,} outputs, and the limit for a header is "
            f"{MAX_OUTPUTS}, because a step works on the stack. Split it into independent parts."
        )
    if not isinstance(model, Schedule):
        return design(model)
    Filter(model)  # which warns if an earlier release stored gains that are unsafe
    return model


def _given_ranges(
    schedule: Schedule, named: object, data: Any, options: Options
) -> dict[str, float]:
    given = {} if named is None else read_ranges(named, schedule)
    if data is not None:
        given = ranges_in_data(schedule, data, options) | given
    if options.fixed:
        require_every_range(schedule, given)
    return given


def _by_name(filter_: RealFilter, kind: str, values: Array) -> dict[str, float]:
    """The larger of a complex number's two parts stands for both."""
    largest = values.reshape(-1, filter_.parts).max(axis=1)
    return dict(zip(filter_.names(kind)[:: filter_.parts], largest.tolist(), strict=True))

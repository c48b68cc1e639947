"""Arguments that several commands share."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from kalman_offline._io.tables.source import format_of, is_standard
from kalman_offline._model.model import Model
from kalman_online import KalmanError, Schedule, load

# Unchecked, because a missing file is bad input (status 1) and click would call it bad usage (2).
PATH = click.Path(path_type=Path, readable=False, allow_dash=True)  # a file that is read
TARGET = click.Path(path_type=Path, readable=False, allow_dash=True)  # one that is written

MODEL_SUFFIXES = (".toml", ".json", ".npz", ".mat")
SCHEDULE_SUFFIXES = (".h5", ".hdf5")


class Command(click.Command):
    """A command whose TARGET may be none of its other files, except the one that it `updates`."""

    def __init__(self, *arguments: Any, updates: str | None = None, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._updates = updates

    def invoke(self, ctx: click.Context) -> Any:
        targets = list(self._files(ctx, TARGET))
        others = [file for file in self._files(ctx, PATH) if file[0] != self._updates]
        if any(path.suffix.lower() in (".csv", ".npy") and path.is_file() for _, path in targets):
            from kalman_offline._io.model_files.read import matrix_files

            others += [(f"a matrix of {of}", path) for _, of in others for path in matrix_files(of)]
        for name, target in targets:
            for other, path in others:
                if _is_same_file(target, path):
                    fault = f"{target} is both {other} and {name}. Name another file."
                    raise click.UsageError(fault, ctx)
            others.append((name, target))
        return super().invoke(ctx)

    def _files(self, ctx: click.Context, kind: click.Path) -> Iterator[tuple[str, Path]]:
        for each in self.params:
            if each.type is kind and not is_standard(path := ctx.params[each.name or ""]):
                is_option = isinstance(each, click.Option)
                yield each.opts[0] if is_option else each.human_readable_name, path


def _is_same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.is_file() and one.samefile(other)  # a terminal may be both read and written
    return os.path.realpath(one) == os.path.realpath(other)


def read_schedule_or_model(path: Path, data: Path | None = None) -> Schedule | Model:
    """`data` is the argument after it, if any, in case the two are swapped."""
    try:
        return Model.load(path) if path.suffix.lower() in MODEL_SUFFIXES else load(path)
    except KalmanError:
        if _likeness(path) >= _likeness(data):
            raise
    raise KalmanError(
        f"{path}: This is not a model or a schedule. The model or schedule comes first"
        + (f", then the data: {data} {path}" if _likeness(data) > 0 else ", before any data.")
    )


def _likeness(path: Path | None) -> int:
    """Whether the name is a filter's (1) or data's (-1). A .json file may be either."""
    if path is None or path.suffix.lower() == ".json":
        return 0
    return (path.suffix.lower() in (*MODEL_SUFFIXES, *SCHEDULE_SUFFIXES)) - bool(format_of(path))

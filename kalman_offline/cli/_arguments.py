"""Arguments that several commands share."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import click

from kalman_offline._io.tables.source import format_of, is_standard
from kalman_offline._model.model import Model
from kalman_offline._support.atomic import is_stream
from kalman_offline._support.system import is_closed_pipe
from kalman_online import KalmanError, Schedule, load

# Unchecked, because a missing file is bad input (status 1) and click would call it bad usage (2).
PATH = click.Path(path_type=Path, readable=False, allow_dash=True)  # a file that is read
TARGET = click.Path(path_type=Path, readable=False, allow_dash=True)  # one that is written

MODEL_SUFFIXES = (".toml", ".json", ".npz", ".mat")
SCHEDULE_SUFFIXES = (".h5", ".hdf5")

gate_option = click.option(
    "--gate", type=float, metavar="SIGMAS", help="Leave out a row whose √nis exceeds this."
)


class _File(NamedTuple):
    role: str  # the argument or option that names it
    path: Path


class Command(click.Command):
    """A command whose TARGET may be none of its other files, except the one that it `updates`."""

    def __init__(self, *arguments: Any, updates: str | None = None, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._updates = updates

    def invoke(self, ctx: click.Context) -> Any:
        targets = self._files(ctx, TARGET)
        self._check_targets(ctx, targets)
        before = {path: _identity(path) for _, path in targets}
        try:
            return super().invoke(ctx)
        except OSError as error:
            if is_closed_pipe(error):
                _check_written(targets, before)
            raise

    def _check_targets(self, ctx: click.Context, targets: list[_File]) -> None:
        others = [file for file in self._files(ctx, PATH) if file.role != self._updates]
        if any(_may_be_a_matrix(path) for _, path in targets):
            others += _matrices_of(others)
        for target in targets:
            for other in others:
                if _is_same_file(target.path, other.path):
                    fault = f"{target.path} is both {other.role} and {target.role}."
                    raise click.UsageError(f"{fault} Name another file.", ctx)
            others.append(target)

    def _files(self, ctx: click.Context, kind: click.Path) -> list[_File]:
        files = []
        for parameter in self.params:
            path = ctx.params.get(parameter.name or "")
            if parameter.type is not kind or path is None or is_standard(path):
                continue
            is_option = isinstance(parameter, click.Option)
            role = parameter.opts[0] if is_option else parameter.human_readable_name
            files.append(_File(role, path))
        return files


def _may_be_a_matrix(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".npy") and path.is_file()


def _matrices_of(files: list[_File]) -> list[_File]:
    models = [path for _, path in files if path.suffix.lower() in MODEL_SUFFIXES]
    if not models:  # which spares a run from a schedule the import
        return []
    from kalman_offline._io.model_files.read import matrix_files

    return [_File(f"a matrix of {model}", path) for model in models for path in matrix_files(model)]


def _is_same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.is_file() and one.samefile(other)  # a terminal may be both read and written
    return os.path.realpath(one) == os.path.realpath(other)


def _identity(path: Path) -> tuple[int, int] | None:
    """Something that changes when the file is written."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _check_written(targets: list[_File], before: dict[Path, tuple[int, int] | None]) -> None:
    """A reader that has had enough is no failure, unless a file that was asked for is lost."""
    for role, path in targets:
        if role == "--state":  # which rightly stays behind rows that nobody has read
            continue
        if not is_stream(path) and _identity(path) == before[path]:
            raise KalmanError(
                f"{path}: The file was not written, because the reader of standard output "
                "stopped first. Let it read to the end, or send the output to a file."
            )


def read_schedule_or_model(path: Path, data: Path | None = None) -> Schedule | Model:
    """`data` is the argument after it, if any, in case the two are swapped."""
    try:
        if path.suffix.lower() in MODEL_SUFFIXES:
            return Model.load(path)
        return load(path)
    except KalmanError:
        if _likeness(path) >= _likeness(data):
            raise
    message = f"{path}: This is not a model or a schedule. The model or schedule comes first"
    if _likeness(data) > 0:
        raise KalmanError(f"{message}, then the data: {data} {path}")
    raise KalmanError(f"{message}, before any data.")


def _likeness(path: Path | None) -> int:
    """How much the name is a filter's: from 2 if it can only be that, to -1 if it is data's."""
    suffix = path.suffix.lower() if path else ""
    if suffix == ".toml":
        return 2
    if suffix == ".json":  # which is as often JSON Lines
        return 0
    if suffix in (*MODEL_SUFFIXES, *SCHEDULE_SUFFIXES):
        return 1
    return -1 if format_of(path) else 0

"""A schedule's numbers for people to read."""

from collections.abc import Iterator, Sequence

import numpy as np

from kalman_offline._design.summary import (
    NEARLY,
    Recovery,
    Summary,
    extent,
    settled_rows,
    summarise,
)
from kalman_offline._linalg.covariance import variances
from kalman_offline._model.shorthand import count
from kalman_offline.cli._inspect_data import axes
from kalman_online import Schedule
from kalman_online._core.record import Array

# What fits at a glance.
_ROWS = 24
_COLUMNS = 6
_POLES = 8
_CYCLE_STEPS = 3

_MEANINGS = {
    "K": "the filter gain",
    "L": "the predictor gain A(n+1) K(n)",
    "P_pred": "the predicted covariance P(n|n-1)",
    "P_filt": "the filtered covariance P(n|n)",
    "S": "the innovation covariance",
}


def one_step(schedule: Schedule, step: int) -> str:
    tables = (
        _table(f"{name}, {_MEANINGS[name]}", *axes(schedule, name), matrix, digits=10)
        for name, matrix in vars(schedule.at(step)).items()
    )
    return "\n\n".join([f"Step {step:,}", *tables])


def overview(schedule: Schedule, title: str) -> str:
    summary = summarise(schedule)
    sections = [
        "\n".join([title, *_facts(schedule, summary)]),
        *_gains(schedule),
        _deviations(schedule, summary),
        _dynamics(schedule, summary),
    ]
    return "\n\n".join(sections)


def _facts(schedule: Schedule, summary: Summary) -> Iterator[str]:
    yield f"  Model     {', '.join(_model_facts(schedule))}"
    yield f"  Schedule  {extent(schedule)}"
    if summary.nearly_settles_at:
        yield (
            f"  Settling  standard deviations within {NEARLY:.0%} of the steady ones "
            f"from step {summary.nearly_settles_at:,}"
        )
    if summary.excess_variance is not None:
        excess = max(summary.excess_variance.max(), 0)
        amount = f"up to {excess:.1%}" if excess < np.inf else "infinitely"
        when = f" at step {summary.excess_at:,}" if summary.excess_at else ""
        yield f"  Gains     given, with {amount} more variance than optimal ones{when}"
    if summary.recovery:
        yield from _recovery_facts(summary.recovery)


def _recovery_facts(table: Recovery) -> Iterator[str]:
    yield (
        f"  Recovery  table of {count(table.nodes, 'node')} ({table.bytes:,} bytes) for "
        f"dropouts of up to {count(table.dropouts, 'step')}"
    )
    loss = f"{table.loss:.0%} independent loss"
    if len(table.sensors) > 1:
        groups = (f"({', '.join(map(_label, outputs))})" for outputs in table.sensors)
        yield f"            of the sensors {', '.join(groups)}"
        loss += " of each"
    yield f"            excess variance {table.excess_variance:.3%} under {loss}"


def _model_facts(schedule: Schedule) -> Iterator[str]:
    yield count(len(schedule.states), "state")
    yield count(len(schedule.outputs), "output")
    yield count(len(schedule.inputs), "input")
    if np.iscomplexobj(schedule.K):
        yield "complex"
    if schedule.dt:
        yield f"step {schedule.dt:g} s"


def _gains(schedule: Schedule) -> Iterator[str]:
    titles = {0: "Gain K at step 1"}
    for row in settled_rows(schedule)[:_CYCLE_STEPS].tolist():
        titles[row] = _settled_gain_title(row + 1, schedule.cycle)
    for row, title in titles.items():
        yield _excerpt(title, schedule.states, schedule.outputs, _rounded_gain(schedule, row))
    if schedule.cycle > _CYCLE_STEPS:
        yield f"The cycle has {schedule.cycle:,} gains: --step N shows any of them."


def _settled_gain_title(step: int, cycle: int) -> str:
    if cycle == 0:
        return f"Gain K at step {step:,}"
    if cycle == 1:
        return "Steady gain K"
    return f"Steady gain K at steps {step:,}, {step + cycle:,}, ..."


def _rounded_gain(schedule: Schedule, row: int) -> Array:
    """The gain, with 0 for what rounding has left between unrelated states and outputs."""
    K = schedule.K[row]
    with np.errstate(all="ignore"):
        scale = np.sqrt(variances(schedule.P_pred[row])[:, None] / variances(schedule.S[row]))
    return np.where(np.isfinite(scale) & (abs(K) < 1e-15 * scale), 0, K)


def _deviations(schedule: Schedule, summary: Summary) -> str:
    title = "Steady standard deviation"
    columns: dict[str, Array] = {}
    for name, std in (("predicted", summary.std_pred), ("filtered", summary.std_filt)):
        if schedule.cycle > 1:
            columns |= {f"{name} min": std.min(axis=0), f"{name} max": std.max(axis=0)}
        else:
            columns[name] = std[0]
    if summary.excess_variance is not None:
        columns["variance/optimal"] = 1 + summary.excess_variance
    if not schedule.cycle:
        title = f"Standard deviation at step {len(schedule.K):,}"
    return _excerpt(title, schedule.states, list(columns), np.column_stack(list(columns.values())))


def _dynamics(schedule: Schedule, summary: Summary) -> str:
    scope = {0: ", if the last step went on", 1: ""}.get(schedule.cycle, ", over one cycle")
    poles = summary.poles[:_POLES]
    width = max(len(_number(pole, 6)) for pole in poles)
    lines = [f"Poles of the error dynamics{scope}"]
    lines += [f"  {_number(pole, 6):<{width}}  |z| = {abs(pole):.6g}" for pole in poles]
    if len(poles) < len(summary.poles):
        lines.append(f"  ... and {len(summary.poles) - len(poles):,} faster")
    lines.append(f"Slowest time constant: {_time_constant(summary.time_constant, schedule.dt)}")
    return "\n".join(lines)


def _time_constant(steps: float, dt: float | None) -> str:
    if steps == np.inf:
        return "none, as an error does not decay"
    if dt:
        return f"{steps:.4g} steps ({steps * dt:.4g} s)"
    return f"{steps:.4g} steps"


def _excerpt(title: str, rows: Sequence[str], columns: Sequence[str], matrix: Array) -> str:
    corner = matrix[:_ROWS, :_COLUMNS]
    table = _table(title, rows[:_ROWS], columns[:_COLUMNS], corner, digits=6)
    if corner.shape == matrix.shape:
        return table
    return f"{table}\n  ... of {len(rows):,}×{len(columns):,}: --json gives all"


def _table(
    title: str, rows: Sequence[str], columns: Sequence[str], matrix: Array, digits: int
) -> str:
    cells = [["", *map(_label, columns)]]
    for name, values in zip(rows, matrix, strict=True):
        cells.append([_label(name), *(_number(value, digits) for value in values)])
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = (
        "  ".join(["", name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells
    )
    return "\n".join([title, *lines])


def _label(name: str) -> str:
    return name if name.isprintable() else repr(name)


def _number(value: complex, digits: int) -> str:
    if not value.imag:
        value = value.real
    return f"{value + 0:.{digits}g}"  # adding 0 makes -0 into 0

"""What a schedule's filter does, in a few numbers."""

import contextlib
from dataclasses import dataclass

import numpy as np

from kalman_offline._design.design import design
from kalman_offline._design.rows import array_bytes
from kalman_offline._linalg.covariance import variances
from kalman_offline._model.model import Model, arguments
from kalman_offline._model.shorthand import count
from kalman_online import NoSteadyState, Schedule
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows

NEARLY = 0.01
LOSS = 0.1


@dataclass(frozen=True, eq=False)
class Recovery:
    """A recovery table's size, and its variance above the optimum when samples are lost."""

    nodes: int
    bytes: int
    dropouts: int
    loss: float
    excess_variance: float
    sensors: list[list[str]]  # the outputs that go missing together


@dataclass(frozen=True, eq=False)
class Summary:
    """The settled filter: the schedule's cycle or, if the schedule ends, its last step."""

    settles_at: int | None  # the cycle's first step
    nearly_settles_at: int | None  # from here on the standard deviations are NEARLY the cycle's
    std_pred: Array  # one row a step, from the start of the model's period
    std_filt: Array
    poles: Array  # of the error's transition through the whole cycle, slowest first
    time_constant: float  # in steps; inf if an error does not decay
    excess_variance: Array | None  # of each state, as a fraction of the optimum, for given gains
    excess_at: int | None  # the step of that comparison, unless it is of two steady states
    recovery: Recovery | None


def summarise(schedule: Schedule) -> Summary:
    rows = settled_rows(schedule)
    poles, decay = _error_dynamics(schedule, rows)
    excess = excess_at = None
    if not schedule.optimal:
        excess, excess_at = _above_optimal(schedule)
    settles_at = nearly_settles_at = None
    if schedule.cycle:
        settles_at = int(rows.min()) + 1
        nearly_settles_at = _nearly_settles_at(schedule, rows)
    return Summary(
        settles_at=settles_at,
        nearly_settles_at=nearly_settles_at,
        std_pred=np.sqrt(variances(schedule.P_pred)[rows]),
        std_filt=np.sqrt(variances(schedule.P_filt)[rows]),
        poles=poles,
        time_constant=1 / decay if decay > 0 else np.inf,
        excess_variance=excess,
        excess_at=excess_at,
        recovery=_recovery(schedule),
    )


def extent(schedule: Schedule) -> str:
    """How many rows a schedule has, and how it ends."""
    rows = len(schedule.K)
    cycle = schedule.cycle
    if not cycle:
        return f"{count(rows, 'row')}, ending at step {rows:,}"
    tail = "steady" if cycle == 1 else f"repeating every {cycle:,} steps"
    return f"{count(rows, 'row')}, {tail} from step {rows - cycle + 1:,}"


def settled_rows(schedule: Schedule) -> Array:
    """The cycle's rows, from the one that starts a period; or the last row, if there is none."""
    end = len(schedule.K)
    return np.roll(np.arange(end - (schedule.cycle or 1), end), end)


def _nearly_settles_at(schedule: Schedule, rows: Array) -> int:
    std = np.sqrt(variances(schedule.P_filt))
    settled = std[rows[np.arange(len(std)) % len(rows)]]
    is_far = ~np.isclose(std, settled, rtol=NEARLY, atol=0).all(axis=1)
    last_far_step = int(np.flatnonzero(is_far).max(initial=-1)) + 1
    return last_far_step + 1


def _error_dynamics(schedule: Schedule, rows: Array) -> tuple[Array, float]:
    """Return the poles of e(n) = (I - K C) A e(n-1), and the slowest one's decay a step."""
    product = np.eye(len(schedule.states))
    exponent = 0
    for row in rows:
        predicted = at_rows(schedule, "A", row) @ product
        product = predicted - schedule.K[row] @ (at_rows(schedule, "C", row) @ predicted)
        shift = int(np.frexp(abs(product).max())[1])  # a long period's product would underflow
        product = product / np.exp2(shift)
        exponent += shift
    poles = np.linalg.eigvals(product)
    if np.isrealobj(product) and not poles.imag.any():  # NumPy 2.5 makes all of them complex
        poles = poles.real
    poles = poles[np.lexsort((-poles.imag, -abs(poles)))]
    with np.errstate(divide="ignore", over="ignore"):
        decay = -(np.log2(abs(poles[0])) + exponent) * np.log(2) / len(rows)
        return poles * np.exp2(exponent), float(decay)


def _above_optimal(schedule: Schedule) -> tuple[Array, int | None]:
    """Compare with the optimal filter's steady state or, if either has none, at the last row."""
    model = Model(**arguments(schedule))
    if schedule.cycle:
        with contextlib.suppress(NoSteadyState):
            return _excess(schedule, design(model, steady=True), schedule.cycle), None
    return _excess(schedule, design(model, steps=len(schedule.K)), 1), len(schedule.K)


def _excess(given: Schedule, optimal: Schedule, rows: int) -> Array:
    ours = variances(given.P_filt)[-rows:].mean(axis=0)
    best = variances(optimal.P_filt)[-rows:].mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(ours == best, 0, ours / best - 1)


def _recovery(schedule: Schedule) -> Recovery | None:
    table = schedule.table
    if table is None:
        return None
    from kalman_offline._design.recovery import excess_variance

    sensors: list[list[str]] = [[] for _ in range(table.sensor_of_output.max() + 1)]
    for output, sensor in zip(schedule.outputs, table.sensor_of_output, strict=True):
        sensors[sensor].append(output)
    return Recovery(
        nodes=len(table.K),
        bytes=array_bytes(table) + (array_bytes(table.partial) if table.partial else 0),
        dropouts=table.dropouts,
        loss=LOSS,
        excess_variance=excess_variance(schedule, loss=LOSS),
        sensors=sensors,
    )

"""Bring a checkpoint's states into a schedule, which need not be the one that it was made with."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from kalman_online._core.errors import KalmanWarning, ScheduleError
from kalman_online._core.real import real_vector
from kalman_online._core.record import Array, is_count
from kalman_online._filters.checkpoint import format
from kalman_online._filters.checkpoint.fingerprint import differences, diffuse_states
from kalman_online._filters.engine import Engine
from kalman_online._kernel.job import NEVER, P_PROVIDED, P_UNKNOWN, States
from kalman_online._schedule.schedule import past_the_end, row_after

_Data = Mapping[str, Any]

_UNCONFIRMED = (
    "The checkpoint is from an earlier release, and knows its model only by a hash of the gains, "
    "which differs from this schedule's. Its sizes fit, so it is accepted. If it was made with "
    "another model, start afresh."
)


def read(engine: Engine, data: _Data, carry_over: bool) -> tuple[States, KalmanWarning | None]:
    """Return the states, checked so thoroughly that the kernel may trust them, and any doubt."""
    format.check_header(data)
    try:
        is_same = data["fingerprint"] == engine.schedule.fingerprint
        is_identified = is_same or "model" in data
        if is_identified and not is_same:
            _check_model(engine, data["model"], carry_over)
        states = _states(engine, data, is_same)
    except ScheduleError:
        raise
    except KeyError as error:
        raise format.damaged(f"it lacks {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise format.damaged(error) from None
    if is_identified or carry_over:
        return states, None
    return states, KalmanWarning(_UNCONFIRMED)


def _check_model(engine: Engine, saved: _Data, carry_over: bool) -> None:
    changed = ", ".join(differences(engine.schedule, saved))
    if not changed:
        return
    states = engine.schedule.states
    if tuple(saved["states"]) != states:
        raise ScheduleError(
            "The checkpoint was made with another schedule, whose states are "
            f"({', '.join(saved['states'])}), not ({', '.join(states)}). "
            "Use the schedule that it was made with, or start afresh."
        )
    if not carry_over:
        raise ScheduleError(
            f"The checkpoint was made with another schedule, whose model differs in {changed}. "
            "Use the one that it was made with, keep the estimates with carry_over=True "
            "(--carry-over), or start afresh."
        )


def _states(engine: Engine, data: _Data, is_same: bool) -> States:
    states = engine.blank_states(len(data["steps"]))
    records = states.records
    format.read_counters(data, records)
    if not len(records):
        return states
    _read_vectors(engine, data, records, is_same)
    records["phase"] = engine.plan.phase_after(records["steps"])

    layout = format.node_layout(engine.schedule)
    is_in_table = _is_in_table(engine, data, records, is_same)
    _check_policy(engine, data, (records["adrift"] > 0) | is_in_table)
    if not is_same and data.get("nodes") != layout:
        _move_to_own_rows(engine, data, records, is_in_table)
    elif "latest" not in data:
        _guess_latest(engine, records, is_in_table)
    elif format.has_outages(engine.schedule):
        records["outages"] = format.read_outages(data, len(records))
    _check_places(engine, records)
    if engine.provider:
        _read_memory(engine, data, states, is_same)
    return states


def _read_vectors(engine: Engine, data: _Data, records: Array, is_same: bool) -> None:
    schedule = engine.schedule
    names = ["x", "u"]
    if "model" in data and tuple(data["model"]["inputs"]) != schedule.inputs:
        records["u"] = real_vector(schedule.u0)  # carried over to a model with other inputs
        names.remove("u")
    for name in names:
        values = format.read_rows(data, name, len(records))
        if values.shape != records[name].shape:
            raise _wrong_size(name, is_same)
        records[name] = values


def _wrong_size(name: str, is_same: bool) -> ScheduleError:
    if is_same:
        return format.damaged(f"{name} has the wrong size")
    return ScheduleError(
        f"The checkpoint was made with another schedule: its {name} has another size. "
        "Use the schedule that it was made with, or start afresh."
    )


def _is_in_table(engine: Engine, data: _Data, records: Array, is_same: bool) -> Array:
    """Which filters were not at the row that their number of steps leads to."""
    layout = data.get("nodes")
    if layout is None:  # the first release did not say, so go by this schedule
        if not is_same and engine.plan.graph is None:
            return np.zeros(len(records), bool)
        layout = format.node_layout(engine.schedule)
    if not (is_count(layout["rows"], 1) and is_count(layout["cycle"])):
        raise ValueError("its nodes are not valid")
    return np.asarray(
        records["node"] != row_after(records["steps"], layout["rows"], layout["cycle"])
    )


def _check_policy(engine: Engine, data: _Data, is_off_plan: Array) -> None:
    policy = format.policy(engine)
    if data["gaps"] != policy and is_off_plan.any():
        raise ScheduleError(
            f"The checkpoint was made with gaps={data['gaps']} while the filter was off its plan, "
            f"so it cannot go on with gaps={policy}. Use the same setting as before."
        )


def _move_to_own_rows(engine: Engine, data: _Data, records: Array, is_in_table: Array) -> None:
    """Give each filter the row of this schedule that its number of steps leads to."""
    plan = engine.plan
    steps = records["steps"]
    is_replanning = (records["adrift"] > 0) & bool(engine.provider)
    end = plan.horizon
    if not plan.cycle and (steps[~is_replanning] > plan.rows).any():
        end = plan.rows
    if 0 < end < steps.max():
        raise ScheduleError(
            f"The checkpoint's step {steps.max()} {past_the_end(engine.schedule, end)}"
        )

    records["node"] = row_after(steps, plan.rows, plan.cycle)
    if not engine.provider:
        # A place in another table means nothing here, so those filters wait as after any gap.
        wait = 4 * plan.settling or NEVER
        is_waiting = is_in_table | (records["adrift"] > wait)
        records["adrift"][is_waiting] = wait
    was_unknown = records["latest"] == P_UNKNOWN
    _guess_latest(engine, records, is_in_table | was_unknown)


def _guess_latest(engine: Engine, records: Array, is_unknown: Array) -> None:
    plan = engine.plan
    last_row = row_after(np.maximum(records["steps"] - 1, 0), plan.rows, plan.cycle)
    records["latest"] = np.where(is_unknown, P_UNKNOWN, 2 * last_row)
    records["latest"][records["adrift"] > 0] = P_PROVIDED if engine.provider else P_UNKNOWN


def _check_places(engine: Engine, records: Array) -> None:
    plan = engine.plan
    steps = records["steps"]
    if plan.graph is None:
        is_valid = records["node"] == row_after(steps, plan.rows, plan.cycle)
    else:
        is_valid = records["node"] < plan.nodes
    is_valid &= records["latest"] < 2 * len(plan.K)
    if plan.horizon > 0:
        is_valid &= steps <= plan.horizon
    if not is_valid.all():
        raise ValueError("its place in the schedule is not valid")


def _read_memory(engine: Engine, data: _Data, states: States, is_same: bool) -> None:
    """A memory starts with the n finite columns of a root of P, and one for each diffuse state.

    A provider may add more, for which zeros stand in where the checkpoint's do not fit.
    """
    adrift = states.records["adrift"].nonzero()[0]
    memory = format.read_rows(data, "memory", len(adrift))
    if not len(adrift):
        return
    n = engine.plan.n
    own_diffuse = diffuse_states(engine.schedule)
    saved_diffuse = data["model"]["diffuse"] if "model" in data else own_diffuse
    if saved_diffuse == own_diffuse and memory.shape[1] == engine.memory_size:
        states.memory[adrift] = memory
        return

    parts = 1 + engine.plan.is_complex
    saved_root = n * (n + parts * saved_diffuse)
    kept = min(saved_root, n * (n + parts * own_diffuse))
    may_have_more = "model" in data and not is_same
    if memory.shape[1] < saved_root or (memory.shape[1] > saved_root and not may_have_more):
        raise _wrong_size("memory", is_same)
    if memory[:, kept:saved_root].any():
        raise ScheduleError(
            "The checkpoint has a state that is still diffuse, which this model's prior cannot "
            "hold. Carry it over after more samples, or start afresh."
        )
    states.memory[adrift, :kept] = memory[:, :kept]

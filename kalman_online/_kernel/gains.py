"""Where a row's gain comes from, and the gate. c/gains.h is the same, compiled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kalman_online._core.provider import Gain, GainProvider
from kalman_online._core.record import Array
from kalman_online._kernel import table
from kalman_online._kernel.job import P_PROVIDED, P_UNKNOWN
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.row import Row, Setup, State


@dataclass(slots=True)
class Choice:
    """The gain for one row, and how it came about."""

    gain: Gain
    e: Array  # what K multiplies
    used: int  # how many samples correct the state
    nis: float = np.nan
    P_index: int = P_PROVIDED
    memory: Array | None = None  # the provider's after the step, if the gain is the provider's
    rejoins: bool = False  # the schedule's gains are optimal again after this step
    is_outlier: bool = False
    is_rejected: bool = False
    pattern: int = 0  # of the sensors that are missing, if there is a recovery table
    entry: int = -1  # which stored gain was made for just the samples that are present, if one was
    drifts: bool = False  # samples are missing, and stored gains will not be optimal


def choose_gain(setup: Setup, state: State, row: Row, innovation: Array) -> Choice:
    """Take the stored gain, or the provider's if there is one and the filter is off its plan."""
    plan = setup.plan
    is_complete = row.present == row.planned
    is_as_planned = is_complete and row.is_planned and not state.adrift

    if setup.provider and (not is_as_planned or plan.is_past_end(state.node)):
        gain, memory, rejoins = _ask(setup.provider, state, row, row.seen)
        choice = Choice(gain, innovation, row.present, memory=memory, rejoins=rejoins)
    else:
        choice = _stored(plan, state.node, row, innovation)
    if not row.present:
        return choice

    if choice.entry >= 0 or choice.memory is not None:
        choice.nis = whitened_square(choice.gain.whitener, innovation)
    else:
        choice.e, choice.nis, log_norm = _complete(plan, plan.S[state.node], innovation, row.seen)
        choice.gain = choice.gain._replace(log_norm=log_norm)
    return choice


def _stored(plan: Plan, node: int, row: Row, innovation: Array) -> Choice:
    """The node's gain for the samples that are present, or else the one for a complete row."""
    pattern = 0
    entry = -1
    if row.present == row.planned:
        entry = node
    elif plan.graph:
        pattern = table.missing_pattern(plan.graph, row.seen)
        if row.present and table.has_gain(plan.graph, pattern, row.seen):
            entry = pattern * plan.nodes + node
    i = max(entry, node)
    gain = Gain(plan.K[i], plan.whitener[i], plan.std_filt[i], plan.log_norm[i])
    return Choice(gain, innovation, row.present, pattern=pattern, entry=entry)


def apply_gate(setup: Setup, state: State, row: Row, choice: Choice) -> None:
    """Treat an outlier as missing. After too many in a row, they are accepted until one fits."""
    if not row.present or setup.gate == np.inf:
        return
    choice.is_outlier = not choice.nis <= setup.gate * setup.gate  # so is a nis that overflowed
    choice.is_rejected = choice.is_outlier and state.rejections < setup.max_rejections
    if not choice.is_rejected:
        return
    choice.used = 0
    if setup.provider:
        none_seen = np.zeros_like(row.seen)
        choice.gain, choice.memory, choice.rejoins = _ask(setup.provider, state, row, none_seen)


def choose_covariance(plan: Plan, state: State, row: Row, choice: Choice) -> None:
    """Say which covariance belongs to the estimate, now that the samples to be used are known."""
    if choice.memory is not None:
        return
    choice.P_index = 2 * choice.entry
    if choice.used < row.planned:
        if plan.graph and not choice.used:
            choice.pattern = plan.graph.patterns - 1
            choice.P_index = 2 * state.node + 1
            choice.gain = choice.gain._replace(std=plan.std_pred[state.node])
        is_stored = choice.P_index >= 0
        is_foreseen = plan.graph and is_stored and table.covers(plan.graph, state, choice.pattern)
        choice.drifts = not is_foreseen
    if choice.drifts or state.adrift:
        choice.P_index = P_UNKNOWN


def whitened_square(whitener: Array, e: Array) -> float:
    """The normalised innovation squared, nis = |W e|² = eᴴ S⁻¹ e."""
    white = whitener @ e
    return float(white @ white)


def _ask(provider: GainProvider, state: State, row: Row, seen: Array) -> tuple[Gain, Array, bool]:
    memory = row.memory if state.adrift else None
    return provider.provide(state.steps, row.time, state.node, seen, memory)


def _complete(plan: Plan, stored: Array, e: Array, seen: Array) -> tuple[Array, float, float]:
    """Give each missing innovation its mean, given the rest, so K e = K S[:,o] S[o,o]⁻¹ e[o].

    This conditions on one output at a time (Anderson and Moore, section 6.4), and also returns the
    nis and the log_norm of those that were seen.
    """
    base = np.pi if plan.is_complex else 2 * np.pi
    S = stored
    rest = e
    nis = 0.0
    log_norm = 0.0
    for i in np.flatnonzero(seen):
        variance = S[i, i]
        is_informative = variance > 1e-14 * stored[i, i]  # not diffuse, nor known from the others
        if is_informative:
            nis += rest[i] ** 2 / variance
            log_norm -= np.log(base * variance) / 2
            share = S[:, i] / variance
            rest = rest - share * rest[i]
            S = S - np.outer(share, S[i])
    return np.where(seen, e, -rest), nis, log_norm

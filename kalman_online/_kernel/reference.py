"""The state update in NumPy: the compiled kernel's oracle, and its stand-in without a compiler.

This is the filter of Kalman (1960), as in Anderson and Moore, Optimal Filtering, section 3.1, less
its covariance recursion, which has been done beforehand. c/step.h is the same, compiled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kalman_online._core.record import Array
from kalman_online._kernel.gains import Choice, apply_gate, choose_covariance, choose_gain
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.row import Row, Setup, State, affine, at


def step(setup: Setup, state: State, row: Row) -> Estimate:
    """Estimate the state from one row. Nothing is changed until state.advance."""
    # x(n|n-1) = A x(n-1|n-1) + B u + b
    x_pred = predict(setup.plan, state, row.time, row.driving_u)

    # e = y - (C x(n|n-1) + D u + d), or 0 where the sample is missing
    innovation = np.where(row.seen, row.y - measure(setup.plan, row, x_pred), 0)

    # K is looked up, where a full Kalman filter would compute it.
    choice = choose_gain(setup, state, row, innovation)
    apply_gate(setup, state, row, choice)
    choose_covariance(setup.plan, state, row, choice)

    # x(n|n) = x(n|n-1) + K e
    x = correct(x_pred, choice)
    return Estimate(x_pred, innovation, choice, x)


def predict(plan: Plan, state: State, time: int, u: Array) -> Array:
    """x(n|n-1) = A x(n-1|n-1) + B u + b"""
    if plan.starts_predicted and not state.steps:
        return state.x
    return affine(at(plan.dynamics, time), u, state.x)[: plan.n]


def measure(plan: Plan, row: Row, x: Array) -> Array:
    """C x + D u + d"""
    return affine(at(plan.measurement, row.time), row.u, x)[: plan.m]


def correct(x_pred: Array, choice: Choice) -> Array:
    """x(n|n) = x(n|n-1) + K e"""
    if not choice.used:
        return x_pred
    x: Array = x_pred + choice.gain.K @ choice.e
    return x


class Estimate(NamedTuple):
    x_pred: Array
    innovation: Array
    choice: Choice
    x: Array

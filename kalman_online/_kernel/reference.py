"""The state update in NumPy: the compiled kernel's oracle, and its stand-in without a compiler."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalman_online._core.provider import Gain, GainProvider
from kalman_online._core.record import Array
from kalman_online._kernel.plan import Job, Plan, Status, Stop

NEVER = 2**61


@dataclass(frozen=True)
class Kernel:
    plan: Plan
    provider: GainProvider | None
    gate: float
    max_rejections: int

    def advance(self, states: Array, job: Job, first: int, stop_at_gap: bool) -> tuple[int, int]:
        """Take the job's rows from `first` on. Return why it stopped, and at which row."""
        rows = len(job.Y)
        with np.errstate(all="ignore"):
            for t in range(first, rows):
                state = states[t * len(states) // rows if job.which is None else job.which[t]]
                if stop := self._step(state, job, t, stop_at_gap):
                    return stop, t
        return Stop.DONE, rows

    def _step(self, state: Any, job: Job, t: int, stop_at_gap: bool) -> Stop:
        plan, provider, y, u = self.plan, self.provider, job.Y[t], job.U[t]
        steps, node, phase, adrift, rejections, x, last_u, memory = state.item()
        past_end = not plan.cycle and node == plan.rows
        if past_end and (not provider or steps == plan.horizon):
            return Stop.ENDED
        if not np.isfinite(u).all():
            return Stop.BAD_INPUT
        if np.isinf(y).any():
            return Stop.BAD_SAMPLE
        observed = _at(plan.observed, phase)
        lacking = np.isnan(y.view(complex)).repeat(2) if plan.is_complex else np.isnan(y)
        seen = observed & ~lacking
        planned, present = np.count_nonzero(observed), np.count_nonzero(seen)

        # x(n|n-1) = b + B u + A x(n-1|n-1);  e = y - (d + D u + C x(n|n-1))
        slice = phase if job.slices is None else int(job.slices[t])
        x_pred = x.copy()
        if steps or not plan.starts_predicted:
            x_pred = _affine(_at(plan.dynamics, slice), last_u if plan.input_lag else u, x, plan.n)
        y_pred = _affine(_at(plan.measurement, slice), u, x_pred, plan.m)
        e = innovation = np.where(seen, y - y_pred, 0)

        kept, rejoins = memory if adrift else None, False
        is_uneven = job.slices is not None and slice != 0
        replans = bool(provider and (adrift or present < planned or past_end or is_uneven))
        if provider and replans:
            gain, memory, rejoins = provider.provide(steps, slice, node, seen, kept)
        else:
            gain = Gain(plan.K[node], plan.whitener[node], plan.std_filt[node], plan.log_norm[node])
        nis, log_norm = np.sum((gain.whitener @ e) ** 2) if present else np.nan, gain.log_norm
        if 0 < present < planned and not replans:
            e, nis, log_norm = _complete(plan.S[node], e, seen, plan.is_complex)

        # After too many rejections in a row, the gate stays open until a sample passes it.
        is_outlier = nis > self.gate * self.gate
        rejects = bool(is_outlier and rejections < self.max_rejections)
        used = 0 if rejects else present
        if provider and rejects:
            gain, memory, rejoins = provider.provide(steps, slice, node, np.zeros_like(seen), kept)
            replans = True

        is_lost = planned and not used
        after_lost = -1 if plan.after_lost is None else plan.after_lost[node]
        follows_table = is_lost and after_lost >= 0
        drifts = used < planned and not replans and not follows_table
        if drifts and stop_at_gap:
            return Stop.GAP
        is_unsure = not replans and (drifts or adrift)

        # x(n|n) = x(n|n-1) + K e
        job.x[t] = x = x_pred + gain.K @ e if used else x_pred
        if job.status is not None:
            is_off_plan = replans or is_unsure or is_lost or node >= plan.rows
            details: dict[str, Any] = {
                "x_pred": x_pred,
                "innovation": np.where(seen, innovation, np.nan),
                "std": np.nan if is_unsure else plan.std_pred[node] if follows_table else gain.std,
                "nis": nis,
                "loglik": log_norm - (nis if plan.is_complex else nis / 2) if used else 0,
                "status": (present < planned and (Status.PARTIAL if present else Status.MISSING))
                + rejects * Status.REJECTED
                + bool(is_off_plan) * Status.OFF_PLAN,
            }
            for name, value in details.items():
                getattr(job, name)[t] = value

        if plan.after_seen is not None:
            state["node"] = (
                after_lost if follows_table else node if is_lost else plan.after_seen[node]
            )
        elif not past_end:
            state["node"] = node + 1 if node + 1 < plan.rows else plan.rows - plan.cycle
        if replans:
            state["adrift"], state["memory"] = not rejoins, memory
        else:
            state["adrift"] = (
                _longer_adrift(plan.settling, adrift) if drifts else max(adrift - 1, 0)
            )
        if present and self.gate < np.inf:
            state["rejections"] = rejections + rejects if is_outlier else 0
        state["steps"], state["x"], state["u"] = steps + 1, x, u
        state["phase"] = (phase + 1) % plan.period if plan.period else steps + 1
        return Stop.DONE


def _at(stack: Array, index: int) -> Any:
    return stack[index % len(stack)]


def _affine(columns: Array, u: Array, x: Array, size: int) -> Array:
    result: Array = np.concatenate([[1], u, x]) @ columns
    return result[:size]


def _complete(stored: Array, e: Array, seen: Array, is_complex: bool) -> tuple[Array, Any, float]:
    """Give each missing innovation its mean, given the rest, so K e = K S[:,o] S[o,o]⁻¹ e[o].

    Also returns the nis and the log_norm of the rest.
    """
    S, rest, nis, log_norm = stored.copy(), e.copy(), 0.0, 0.0
    for i in np.flatnonzero(seen):
        variance = S[i, i]
        if variance > 1e-14 * stored[i, i]:  # not diffuse, and not known from the ones before
            nis += rest[i] ** 2 / variance
            log_norm -= np.log((np.pi if is_complex else 2 * np.pi) * variance) / 2
            share = S[:, i] / variance
            rest, S = rest - share * rest[i], S - np.outer(share, S[i])
    return np.where(seen, e, -rest), nis, log_norm


def _longer_adrift(settling: int, adrift: int) -> int:
    """Each lost sample lengthens the wait, up to a bound that covers any polynomial growth."""
    if not settling:
        return NEVER
    return settling if adrift < settling else adrift + (adrift < 4 * settling)


class Stepper:
    """The base of Filter. Compiled, it takes the usual step or short block by itself."""

    _is_busy: bool  # the state is Python's for now
    _stops_at_gap: bool

    def step(self, y: ArrayLike | None, u: ArrayLike | None = None) -> Array:
        """Take one measurement, (m,), and return the estimate, (n,), as a fresh array."""
        return self._step(y, u)

    def _attach(self, kernel: object, states: Array, series: int) -> None:
        """Say which kernel and which states the compiled calls work on."""

    def _try_short(self, Y: object, u: object, out: object, axes: int) -> Array | None:
        """Compiled, take a short block of plain arrays, with `axes` axes of series and rows. For
        anything else, errors and warnings included, change nothing and return None."""
        return None

    def _step(self, y: ArrayLike | None, u: ArrayLike | None = None) -> Array:
        raise NotImplementedError

"""The free covariances of a model, as a vector θ that no units affect.

A covariance is F Fᴴ. θ holds the free entries of the lower triangle F, each in a unit that the
data suggests, so every θ is a valid model, and a variance of zero is an ordinary point. This is
the Cholesky parametrisation of Pinheiro and Bates (1996).
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from kalman_offline._linalg.covariance import adjoint, hermitian, variances
from kalman_offline._model.continuous import discretise, sampled_at
from kalman_offline._model.model import Model
from kalman_offline._series.recording import Recording
from kalman_online import ModelError
from kalman_online._core.record import Array
from kalman_online._core.statespace import at_rows, time_stack

FORMS = ("diagonal", "full", "scale")


@dataclass(frozen=True)
class Unknown:
    """Q or R. Its k-th parameter, times `phases[k]`, adds to F[rows[k], columns[k]]."""

    model: Model
    name: str
    form: str
    given: Array
    rows: Array
    columns: Array
    phases: Array
    units: Array  # of each row of F

    def covariance(self, theta: Array) -> Array:
        return hermitian(self._from_product(self._product(theta)))

    def weights(self, theta: Array) -> Array:
        """The free entries of F Fᴴ, in which the covariance is linear."""
        entries = self._product(theta)[self.rows, self.columns]
        return np.asarray((entries * self.phases.conj()).real)

    def of_column(self, v: Array) -> Array:
        """The covariance, if F were this one column."""
        return self._from_product(np.outer(v, v.conj()).astype(self.given.dtype))

    def as_given(self) -> Array:
        """The θ of the model's own variances, without their correlations."""
        deviations = np.ones(1) if self.form == "scale" else np.sqrt(variances(self.given))
        return np.where(self.rows == self.columns, (deviations / self.units)[self.rows], 0)

    def label(self, row: int) -> str:
        if self.form == "scale":
            return self.name
        if self.name == "R":
            return f"R[{self.model.outputs[row]}]"
        drives_states = np.array_equal(self.model.G, np.eye(len(self.model.states)))
        return f"Q[{self.model.states[row] if drives_states else row}]"

    def _product(self, theta: Array) -> Array:
        F = np.zeros((len(self.units),) * 2, self.given.dtype)
        np.add.at(F, (self.rows, self.columns), theta * self.phases)
        return F @ F.conj().T

    def _from_product(self, product: Array) -> Array:
        product = product * np.outer(self.units, self.units)
        return np.asarray(product * self.given if self.form == "scale" else product)


class Unknowns:
    """All the free covariances, end to end."""

    def __init__(self, recording: Recording, forms: dict[str, str | None]) -> None:
        self.model = recording.model
        typical = _at_typical_step(recording)
        changes = _typical_changes(recording)
        self.parts = [
            _in_units_of(changes, typical, _unknown(self.model, name, form))
            for name, form in forms.items()
        ]
        self.entries = [(part, int(row)) for part in self.parts for row in part.rows]
        self.diagonal = np.concatenate([part.rows == part.columns for part in self.parts])
        # For each parameter, where the diagonal entry of its row of F is: the row's last.
        on_diagonal = np.flatnonzero(self.diagonal)
        self.pivots = on_diagonal[np.searchsorted(on_diagonal, np.arange(len(self.diagonal)))]
        ends = np.cumsum([len(part.rows) for part in self.parts])
        self.slices = [slice(*each) for each in pairwise([0, *ends])]
        self.given = np.concatenate([part.as_given() for part in self.parts])

    def model_at(self, theta: Array) -> Model:
        changes: dict[str, Any] = {}
        for part, own in zip(self.parts, self.slices, strict=True):
            covariance = part.covariance(theta[own])
            changes[part.name] = covariance
            if part.name == "Q" and self.model.continuous:
                changes["Q"] = stack_of(self.model, "Q", covariance)[0]
                changes["continuous"] = replace(self.model.continuous, Q=covariance)
        return self.model.replace(**changes)


def covariance_of(model: Model, name: str) -> Array:
    """Q or R, but for a continuous model the density behind Q, which holds for any interval."""
    if name == "Q" and model.continuous:
        return model.continuous.Q
    return np.asarray(getattr(model, name))


def stack_of(model: Model, name: str, covariance: Array, intervals: Array | None = None) -> Array:
    """The model's stack of Q or R if this were its `covariance_of`; then Q at the `intervals`."""
    if name == "R" or not model.continuous:
        return covariance.reshape(-1, *covariance.shape[-2:])
    lengths = np.array([model.dt or 0.0])
    if intervals is not None:
        lengths = np.concatenate([lengths, intervals])
    return discretise(replace(model.continuous, Q=covariance), lengths)[-1]


def _unknown(model: Model, name: str, form: str | None) -> Unknown:
    given = covariance_of(model, name)
    form = form or _default_form(name, given)
    if form == "scale" and not given.any():
        raise ModelError(f"{name} is zero, so it has no shape to scale. Give it one, of any size.")
    if form != "scale" and given.ndim == 3:
        raise ModelError(
            f'{name} varies with time, so only its scale can be fitted. Ask for "scale", or '
            f"give a constant {name}."
        )
    is_free = np.ones(1, bool)
    if form != "scale":
        # Zeros among other variances are structure: a state without noise, an exact sensor.
        is_free = (variances(given) > 0) | (not given.any())
    entries = _entries(np.flatnonzero(is_free).tolist(), form, np.iscomplexobj(given))
    rows, columns, phases = map(np.array, zip(*entries, strict=True))
    return Unknown(model, name, form, given, rows, columns, phases, np.ones(len(is_free)))


def _default_form(name: str, given: Array) -> str:
    varies_with_time = given.ndim == 3
    is_correlated = np.triu(given, 1).any()
    if varies_with_time or (is_correlated and name == "Q"):
        return "scale"
    return "full" if is_correlated else "diagonal"


def _entries(free: list[int], form: str, is_complex: bool) -> list[tuple[int, int, complex]]:
    """The row, column and phase of each parameter. A row of F ends with its diagonal entry."""
    phases = (1, 1j) if is_complex else (1,)
    entries: list[tuple[int, int, complex]] = []
    for place, i in enumerate(free):
        if form == "full":
            entries += [(i, j, phase) for j in free[:place] for phase in phases]
        entries.append((i, i, 1))
    return entries


def _at_typical_step(recording: Recording) -> Model:
    """The model, sampled at the data's mean interval if it has no step of its own."""
    model = recording.model
    if model.dt or recording.intervals is None or recording.matrices is None:
        return model
    return sampled_at(model, recording.intervals[recording.matrices.entry].mean() or 1.0)


def _typical_changes(recording: Recording) -> Array:
    """The root mean square of each output's change from one sample of a series to the next."""
    series = np.cumsum(recording.step_numbers() == 0)
    spread = []
    for y in recording.Y.T:
        is_sample = np.isfinite(y)
        changes = np.diff(y[is_sample])[np.diff(series[is_sample]) == 0]
        spread.append(np.hypot.reduce(abs(changes)) / np.sqrt(len(changes) or 1))
    return np.array(spread)


def _in_units_of(changes: Array, model: Model, unknown: Unknown) -> Unknown:
    """Let θ = 1 be the variance that would alone explain some output's change in a step."""
    units = np.ones(len(unknown.units))
    for row in set(unknown.rows):
        noise = stack_of(model, unknown.name, unknown.of_column(np.eye(len(units))[row]))
        if unknown.name == "Q":
            noise = _at_outputs(model, noise)
        effect = variances(noise).mean(axis=0)
        shows = (effect > 0) & (effect < np.inf) & (changes > 0)
        if shows.any():
            units[row] = (changes[shows] / np.sqrt(effect[shows])).min()
    return replace(unknown, units=units)


def _at_outputs(model: Model, Q: Array) -> Array:
    """The outputs' covariances, once this noise has had the steps to reach every state."""
    G = time_stack(model, "G")
    C = time_stack(model, "C")
    noise = (G @ Q @ adjoint(G)).mean(axis=0)
    P = noise
    for row in range(len(model.states) - 1):
        A = at_rows(model, "A", row + 1)
        P = A @ P @ adjoint(A) + noise
    return np.asarray(C @ P @ adjoint(C))

"""The free covariances of a model, as a vector θ that no units affect.

A covariance is F Fᴴ. θ holds the free entries of the lower triangle F, each in a unit that the
data suggests, so every θ is a valid model, and a variance of zero is an ordinary point.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from kalman_offline._linalg.covariance import adjoint, hermitian, variances
from kalman_offline._model.continuous import discretise
from kalman_offline._model.model import Model
from kalman_offline._model.prior import read_prior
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

    def consequences(self, theta: Array) -> list[Array]:
        """The stack of Q or R at θ, and then the prior's covariance if that follows from it."""
        weights = (self._product(theta)[self.rows, self.columns] * self.phases.conj()).real
        return [images @ weights for images in self._images]

    def stack(self, v: Array) -> Array:
        """The stack of Q or R, if F were this one column."""
        matrix = self._from_product(np.outer(v, v.conj()).astype(self.given.dtype))
        sampled = _changes(self.model, self.name, matrix)[self.name]
        return np.asarray(sampled.reshape(-1, *sampled.shape[-2:]))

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

    @cached_property
    def _images(self) -> list[Array]:
        """What each entry of F Fᴴ adds to the consequences, which are linear in it.

        So no trial has to sample a continuous model, or solve for a stationary prior.
        """
        e = np.eye(len(self.units))
        own = {i: self._image(e[i]) for i in set(self.rows)}
        images = []
        for i, j, phase in zip(self.rows, self.columns, self.phases, strict=True):
            if i == j:
                images.append(own[i])
            else:
                together = zip(self._image(phase * e[i] + e[j]), own[i], own[j], strict=True)
                images.append([both - first - second for both, first, second in together])
        return [np.stack(each, axis=-1) for each in zip(*images, strict=True)]

    def _image(self, v: Array) -> list[Array]:
        model, stack = self.model, self.stack(v)
        if self.name == "R" or not model._stationary:
            return [stack]
        name = "P1" if model.P0 is None else "P0"
        prior = dict.fromkeys(("x0", "x1", "P0", "P1")) | {name: "stationary"}
        matrices = {"A": model.A, "G": model.G, "Q": stack}
        return [stack, read_prior(matrices, model.periodic, **prior)[name]]


class Unknowns:
    """All the free covariances, end to end."""

    def __init__(self, model: Model, forms: dict[str, str | None], Y: Array) -> None:
        self.model = model
        self.parts = [_in_units_of(Y, _unknown(model, *each)) for each in forms.items()]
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
            changes |= _changes(self.model, part.name, part.covariance(theta[own]))
        return self.model.replace(**changes)


def covariance_of(model: Model, name: str) -> Array:
    """Q or R, but for a continuous model the density behind Q, which holds for any interval."""
    return np.asarray(
        getattr(model.continuous if model.continuous and name == "Q" else model, name)
    )


def _changes(model: Model, name: str, covariance: Array) -> dict[str, Any]:
    """The arguments that make this the `covariance_of` the model."""
    if name == "R" or not (model.continuous and model.dt):
        return {name: covariance}
    continuous = replace(model.continuous, Q=covariance)
    return {"Q": discretise(continuous, model.dt)[-1][0], "continuous": continuous}


def _unknown(model: Model, name: str, form: str | None) -> Unknown:
    given = covariance_of(model, name)
    is_correlated = np.triu(given, 1).any()
    if form is None and (given.ndim == 3 or (is_correlated and name == "Q")):
        form = "scale"
    form = form or ("full" if is_correlated else "diagonal")
    if form == "scale" and not given.any():
        raise ModelError(f"{name} is zero, so it has no shape to scale. Give it one, of any size.")
    if form != "scale" and given.ndim == 3:
        raise ModelError(
            f'{name} varies with time, so only its scale can be fitted. Ask for "scale", or '
            f"give a constant {name}."
        )
    # Zeros among other variances are structure: a state that no noise drives, an exact sensor.
    is_free = np.ones(1) if form == "scale" else (variances(given) > 0) | (not given.any())
    free = np.flatnonzero(is_free).tolist()
    phases = (1, 1j) if np.iscomplexobj(given) else (1,)
    entries: list[tuple[int, int, complex]] = []
    for i in free:
        entries += [(i, j, phase) for j in free if j < i and form == "full" for phase in phases]
        entries.append((i, i, 1))
    rows, columns, turns = map(np.array, zip(*entries, strict=True))
    return Unknown(model, name, form, given, rows, columns, turns, np.ones(len(is_free)))


def _in_units_of(Y: Array, unknown: Unknown) -> Unknown:
    """Let θ = 1 be the variance that would alone explain some output's change in a step."""
    changes = [np.diff(y[~np.isnan(y)]) for y in Y.T]
    spread = np.array([np.hypot.reduce(abs(each)) / np.sqrt(len(each) or 1) for each in changes])
    units = np.ones(len(unknown.units))
    for row in set(unknown.rows):
        noise = unknown.stack(np.eye(len(units))[row])
        effect = variances(noise if unknown.name == "R" else _at_outputs(unknown.model, noise))
        effect = effect.mean(axis=0)
        seen = (effect > 0) & (effect < np.inf) & (spread > 0)
        units[row] = (spread[seen] / np.sqrt(effect[seen])).min() if seen.any() else 1
    return replace(unknown, units=units)


def _at_outputs(model: Model, Q: Array) -> Array:
    """The outputs' covariances, once this noise has had the steps to reach every state."""
    G, C = time_stack(model, "G"), time_stack(model, "C")
    P = W = (G @ Q @ adjoint(G)).mean(axis=0)
    for row in range(len(model.states) - 1):
        A = at_rows(model, "A", row + 1)
        P = A @ P @ adjoint(A) + W
    return np.asarray(C @ P @ adjoint(C))

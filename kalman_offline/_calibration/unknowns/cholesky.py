"""One free covariance as F Fᴴ, with the free entries of the lower triangle F in θ.

Every θ is then a valid covariance. This is the Cholesky parametrisation of Pinheiro and Bates,
"Unconstrained parametrizations for variance-covariance matrices" (1996).
"""

from dataclasses import dataclass, replace

import numpy as np

from kalman_offline._calibration.unknowns.base import Coordinate
from kalman_offline._calibration.unknowns.units import Units, on_states
from kalman_offline._linalg.covariance import hermitian, outer, variances
from kalman_offline._model.continuous import discretise
from kalman_offline._model.model import Model
from kalman_offline._model.noises import covariance_of
from kalman_online import ModelError
from kalman_online._core.record import Array


@dataclass(frozen=True)
class FreeCovariance:
    """Q or R. Its k-th coordinate, times `phases[k]`, adds to F[rows[k], columns[k]]."""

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

    def values(self, theta: Array) -> Array:
        """The free entries of the covariance, or its scale."""
        return np.asarray(self.weights(theta) * self.units[self.rows] * self.units[self.columns])

    def of_column(self, v: Array) -> Array:
        """The covariance, if F were this one column."""
        return self._from_product(np.outer(v, v.conj()).astype(self.given.dtype))

    def coordinates(self, first: int) -> list[Coordinate]:
        """Its part of θ, which starts at `first`. They start as the given variances alone."""
        deviations = np.ones(1) if self.form == "scale" else np.sqrt(variances(self.given))
        coordinates = []
        for i, j, phase in zip(self.rows, self.columns, self.phases, strict=True):
            name = self._entry_name(i, j, phase)
            if i == j:
                coordinates.append(Coordinate(name, deviations[i] / self.units[i], self.name))
            else:
                pivot = first + int(np.flatnonzero(self.rows == i)[-1])
                coordinates.append(Coordinate(name, 0.0, None, pivot))
        return coordinates

    def _entry_name(self, i: int, j: int, phase: complex) -> str:
        if self.form == "scale":
            return f"{self.name}.scale"
        labels = self._labels()
        if i == j:
            return f"{self.name}[{labels[i]}]"
        name = f"{self.name}[{labels[i]}, {labels[j]}]"
        if np.iscomplexobj(self.given):
            name += ".real" if phase == 1 else ".imag"
        return name

    def _labels(self) -> tuple[str, ...]:
        if self.name == "R":
            return self.model.outputs
        if np.array_equal(self.model.G, np.eye(len(self.model.states))):
            return self.model.states
        return tuple(map(str, range(len(self.units))))

    def _product(self, theta: Array) -> Array:
        F = np.zeros((len(self.units),) * 2, self.given.dtype)
        np.add.at(F, (self.rows, self.columns), theta * self.phases)
        return F @ F.conj().T

    def _from_product(self, product: Array) -> Array:
        product = product * outer(self.units)
        if self.form == "scale":
            return np.asarray(product * self.given)
        return np.asarray(product)


def free_covariance(model: Model, name: str, form: str | None, units: Units) -> FreeCovariance:
    """Q or R in the given form, or in its default one."""
    given = covariance_of(model, name)
    form = form or _default_form(name, given)
    _check_form(name, form, given)
    is_free = np.ones(1, bool)
    if form != "scale":
        # Zeros among other variances are structure: a state without noise, an exact sensor.
        is_free = (variances(given) > 0) | (not given.any())
    entries = _entries(np.flatnonzero(is_free).tolist(), form, np.iscomplexobj(given))
    rows, columns, phases = map(np.array, zip(*entries, strict=True))
    free = FreeCovariance(model, name, form, given, rows, columns, phases, np.ones(len(is_free)))
    return _in_units(free, units)


def stack_of(model: Model, name: str, covariance: Array, intervals: Array | None = None) -> Array:
    """The model's stack of Q or R if this were its `covariance_of`; then Q at the `intervals`."""
    if name == "R" or not model.continuous:
        return covariance.reshape(-1, *covariance.shape[-2:])
    lengths = np.array([model.dt or 0.0])
    if intervals is not None:
        lengths = np.concatenate([lengths, intervals])
    return discretise(replace(model.continuous, Q=covariance), lengths)[-1]


def _default_form(name: str, given: Array) -> str:
    varies_with_time = given.ndim == 3
    is_correlated = np.triu(given, 1).any()
    if varies_with_time or (is_correlated and name == "Q"):
        return "scale"
    return "full" if is_correlated else "diagonal"


def _check_form(name: str, form: str, given: Array) -> None:
    if form == "scale" and not given.any():
        raise ModelError(f"{name} is zero, so it has no shape to scale. Give it one, of any size.")
    if form != "scale" and given.ndim == 3:
        raise ModelError(
            f'{name} varies with time, so only its scale can be fitted. Ask for "scale", or '
            f"give a constant {name}."
        )


def _entries(free: list[int], form: str, is_complex: bool) -> list[tuple[int, int, complex]]:
    """The row, column and phase of each coordinate. A row of F ends with its diagonal entry."""
    phases = (1, 1j) if is_complex else (1,)
    entries: list[tuple[int, int, complex]] = []
    for place, i in enumerate(free):
        if form == "full":
            entries += [(i, j, phase) for j in free[:place] for phase in phases]
        entries.append((i, i, 1))
    return entries


def _in_units(free: FreeCovariance, units: Units) -> FreeCovariance:
    deviations = free.units.copy()
    for row in set(free.rows):
        alone = free.of_column(np.eye(len(deviations))[row])
        stack = stack_of(units.model, free.name, alone)
        if free.name == "Q":
            stack = on_states(units.model, stack)
        deviations[row] = units.deviation(free.name, stack)
    return replace(free, units=deviations)

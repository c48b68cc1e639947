"""What the recursion works on: a model's matrices and roots, stacked in time, and all real.

A complex model becomes a real one of twice the size, as it does in the runtime.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kalman_offline._linalg.covariance import factor, outer
from kalman_offline._model.prior import split_diffuse
from kalman_online._core.provider import RowMatrices, with_own_first
from kalman_online._core.real import complex_matrix, real_matrix
from kalman_online._core.record import Array
from kalman_online._core.statespace import StateSpace, time_stack


@dataclass(frozen=True, eq=False)
class System:
    """A constant is a stack of one, and time wraps round each stack."""

    A: Array
    noise: Array  # G √Q
    C: Array
    sensor: Array  # √R
    observed: Array
    prior: Array  # a root: n finite columns F, then diffuse ones D, for P = F Fᵀ + ∞ D Dᵀ
    starts_predicted: bool  # the prior is P1, so the first step does not predict
    is_singular: bool  # R is, so an output may be known exactly from the others
    is_complex: bool

    @property
    def log_base(self) -> float:
        """Each real output adds -(log_base + log variance) / 2 to log_norm."""
        return float(np.log(np.pi if self.is_complex else 2 * np.pi))

    @property
    def period(self) -> int:
        return max(map(len, (self.A, self.noise, self.C, self.sensor, self.observed)))


class Rows(NamedTuple):
    """Consecutive steps of the recursion, as `Gains` describes them."""

    K: Array
    P_pred: Array
    P_filt: Array
    S: Array
    whitener: Array
    log_norm: Array


class Data(NamedTuple):
    """A stream, with its known terms worked out."""

    Y: Array  # y - D u - d, or NaN
    drive: Array  # a stack of B u + b
    mean: Array
    mean_is_predicted: bool
    entry: Array | None = None  # of RowMatrices, for a system `with_row_matrices`


def make_system(model: StateSpace) -> System:
    finite, diffuse = split_diffuse(np.asarray(model.P1 if model.P0 is None else model.P0))
    sensor, G, noise = (
        factor(time_stack(model, "R")),
        time_stack(model, "G"),
        factor(time_stack(model, "Q")),
    )
    is_complex = model.A.dtype.kind == "c"
    prior = np.zeros((len(finite), len(finite) + np.count_nonzero(diffuse)), model.A.dtype)
    prior[:, len(finite) :] = np.eye(len(finite))[:, diffuse]
    if not diffuse.all():
        prior[np.ix_(~diffuse, np.flatnonzero(~diffuse))] = factor(finite[~diffuse][:, ~diffuse])
    A = real_matrix(time_stack(model, "A"))
    return System(
        A=_without_false_turns(A) if diffuse.any() else A,
        noise=real_matrix(noise if np.array_equal(G, np.eye(len(finite))[None]) else G @ noise),
        C=real_matrix(time_stack(model, "C")),
        sensor=real_matrix(sensor),
        observed=time_stack(model, "observed").repeat(1 + is_complex, axis=1),
        prior=real_matrix(prior),
        starts_predicted=model.P0 is None,
        is_singular=not sensor.any(axis=1).all(),
        is_complex=is_complex,
    )


def with_row_matrices(system: System, matrices: RowMatrices) -> System:
    """The system whose time index 0 is its own, and i + 1 is entry i of the matrices."""
    changes: dict[str, Any] = {}
    for name in ("A", "C"):
        if (given := getattr(matrices, name)) is not None:
            changes[name] = with_own_first(getattr(system, name), real_matrix(given))
    if matrices.Q is not None:
        roots = system.noise, real_matrix(factor(matrices.Q))
        width = max(root.shape[2] for root in roots)
        own, given = (np.pad(M, ((0, 0), (0, 0), (0, width - M.shape[2]))) for M in roots)
        changes["noise"] = with_own_first(own, given)
    if matrices.R is not None:
        changes["sensor"] = with_own_first(system.sensor, real_matrix(factor(matrices.R)))
        changes["is_singular"] = not changes["sensor"].any(axis=1).all()
    return replace(system, **changes)


def _without_false_turns(A: Array) -> Array:
    """A rotation by π holds sin π = 1e-16, by which a diffuse state would seem to be seen."""
    is_rounding = abs(A) < 1e-14 * np.sqrt(outer(abs(np.diagonal(A, axis1=1, axis2=2))))
    return np.where(is_rounding & (-A.swapaxes(1, 2) == A), 0, A)


def at(stack: Array, steps: int | Array) -> Array:
    slices: Array = stack[steps % len(stack)]
    return slices


def as_fields(rows: Rows, is_complex: bool) -> dict[str, Array]:
    """The rows as the fields of a Schedule or a RecoveryTable, which need not copy them."""
    fields = rows._asdict()
    for name, value in fields.items():
        if is_complex and value.ndim > 1:
            fields[name] = complex_matrix(value, hermitian=name in ("P_pred", "P_filt", "S"))
        fields[name].flags.writeable = False
    return fields

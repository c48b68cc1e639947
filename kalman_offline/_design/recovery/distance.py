"""How far apart two predicted covariances are, whatever the units."""

from typing import NamedTuple

import numpy as np

from kalman_offline._linalg.scaling import state_scales
from kalman_offline._riccati.records import System
from kalman_offline._riccati.reflections import exact_product, triangularize
from kalman_online._core.record import Array

_FLOOR = 1e-6  # a deviation this small relative to the steady one counts as zero
_DIFFUSE = 1e7  # and a diffuse one counts as this large
_COORDINATES = 16  # of a point, at most


class Covariances(NamedTuple):
    """Covariances P, whitened so that the steady one is the identity."""

    point: Array  # log P, or a projection of it: never farther apart than `divergence` says
    radius: Array  # the point's distance from the steady one
    factor: Array  # F, with P = F Fᵀ
    inverse: Array  # F⁻¹
    log_variance: Array  # of each state, in the model's own units

    @classmethod
    def joined(cls, blocks: list["Covariances"]) -> "Covariances":
        return cls(*(np.concatenate(field) for field in zip(*blocks, strict=True)))

    def blank(self, count: int) -> "Covariances":
        """Room for so many covariances of the same size."""
        return Covariances(*(np.zeros((count, *field.shape[1:])) for field in self))

    def take(self, which: Array | slice) -> "Covariances":
        return Covariances(*(field[which] for field in self))

    def put(self, which: Array, others: "Covariances") -> None:
        for field, value in zip(self, others, strict=True):
            field[which] = value


@np.errstate(over="ignore")
def divergence(a: Covariances, b: Covariances) -> Array:
    """Σ (λ + 1/λ - 2) over the eigenvalues of Pa⁻¹ Pb: about the squared relative difference.

    This is twice the symmetric Kullback-Leibler divergence of two Gaussians with one mean.
    """
    # tr(Pa⁻¹ Pb) = ‖Fa⁻¹ Fb‖²
    trace_ab = ((a.inverse @ b.factor) ** 2).sum(axis=(1, 2))
    trace_ba = ((b.inverse @ a.factor) ** 2).sum(axis=(1, 2))
    return np.asarray(abs(trace_ab + trace_ba - 2 * a.factor.shape[1]))


class Whitener:
    """Takes packed factors of P(n|n) to P(n+1|n) = A P Aᵀ + G Q Gᵀ, relative to the steady one."""

    def __init__(self, system: System, planned: Array) -> None:
        """`planned` holds the schedule's factors, with the steady one last."""
        self._A = system.A[0]
        n = len(self._A)
        steady = np.hstack([self._A @ planned[-1, :n].T, system.G_chol_Q[0]])
        scale = _scales(system, planned, steady)
        self._floor = _FLOOR * scale
        self._chol_Q = triangularize(np.hstack([system.G_chol_Q[0], np.diag(self._floor)]), n)
        lower = triangularize(np.hstack([steady, np.diag(self._floor)]) / scale[:, None], n)
        self._inverse_steady = np.linalg.inv(lower) / scale
        self._axes = _random_axes(n)

    def predictions(self, factors: Array) -> Covariances:
        n = len(self._A)
        columns = factors.swapaxes(1, 2)
        noise = np.broadcast_to(self._chol_Q, (len(factors), n, n))
        predicted = np.concatenate([self._A @ columns[..., :n], noise], axis=2)
        F = self._inverse_steady @ predicted

        is_bounded = columns[:, :1, -1:] != 0  # then the finite columns say it all
        diffuse = np.where(is_bounded, 0, columns[..., n:-1])
        if diffuse.any():
            span = _span(self._inverse_steady @ exact_product(self._A, diffuse))
            F = F - span @ (span.swapaxes(1, 2) @ F)  # what is finite along it counts for nothing
            F = np.concatenate([_DIFFUSE * span, F], axis=2)

        U, deviations, _ = np.linalg.svd(F, full_matrices=False)
        deviations = np.maximum(deviations, 1e-15 * deviations[:, :1])[:, None]
        log_P = U * 2 * np.log(deviations) @ U.swapaxes(1, 2)
        point = log_P.reshape(len(F), -1) @ self._axes
        return Covariances(
            point=point,
            radius=np.linalg.norm(point, axis=1),
            factor=U * deviations,
            inverse=(U / deviations).swapaxes(1, 2),
            log_variance=np.log((predicted**2).sum(axis=2)),
        )

    def log_variance(self, variances: Array) -> Array:
        """Predicted variances, as `Covariances` holds them."""
        return np.asarray(np.log(variances + self._floor**2))


def _scales(system: System, planned: Array, steady: Array) -> Array:
    """Each state's steady deviation. One whose variance dies away takes what it once was."""
    scale = state_scales(steady @ steady.T, system.A)
    peak = np.sqrt((planned[:, : len(scale)] ** 2).sum(axis=1).max(axis=0))
    return np.where(scale > 0, scale, np.where(peak > 0, peak, 1))


def _random_axes(n: int) -> Array:
    """Orthonormal symmetric matrices, one a column: a basis of them all, if n is small."""
    count = min(n * (n + 1) // 2, _COORDINATES)
    mixtures = np.random.default_rng(0).standard_normal((n, n, count))
    symmetric = mixtures + mixtures.swapaxes(0, 1)
    return np.asarray(np.linalg.qr(symmetric.reshape(-1, count))[0])


def _span(D: Array) -> Array:
    """Orthonormal columns that span D's, and zero ones for the rest."""
    size = abs(D).max(axis=1, keepdims=True)
    U, singular_values, _ = np.linalg.svd(D / np.where(size > 0, size, 1), full_matrices=False)
    return np.asarray(U * (singular_values > 1e-12)[:, None])

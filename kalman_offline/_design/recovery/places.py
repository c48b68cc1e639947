"""How far apart two predicted covariances are, whatever the units."""

from typing import NamedTuple

import numpy as np

from kalman_offline._linalg.scaling import state_scales
from kalman_offline._riccati.reflections import exact_product, triangularize
from kalman_offline._riccati.system import System
from kalman_online._core.record import Array

_FLOOR = 1e-6  # a deviation this small beside the steady one counts as zero
_VAST = 1e7  # and a diffuse one counts as this large beside the finite ones
_COORDINATES = 16


class Places(NamedTuple):
    """Covariances P, whitened so that the steady one is the identity."""

    point: Array  # log P, or a projection of it: never farther apart than `divergence` says
    radius: Array  # the point's distance from the steady one
    root: Array  # F, with P = F Fᵀ
    inverse: Array  # F⁻¹

    def take(self, which: Array | slice) -> "Places":
        return Places(*(field[which] for field in self))

    def put(self, which: Array, places: "Places") -> None:
        for field, value in zip(self, places, strict=True):
            field[which] = value


def divergence(a: Places, b: Places) -> Array:
    """Σ (λ + 1/λ - 2) over the eigenvalues of Pa⁻¹ Pb: about the squared relative difference."""
    with np.errstate(over="ignore"):
        there, back = (a.inverse @ b.root) ** 2, (b.inverse @ a.root) ** 2
        return np.asarray(abs((there + back).sum(axis=(1, 2)) - 2 * a.root.shape[1]))


class Chart:
    """Gives the place of the prediction that follows a filtered root."""

    def __init__(self, system: System, planned: Array) -> None:
        """`planned` holds the schedule's roots, with the steady one last."""
        self.A, n = system.A[0], system.A.shape[1]
        steady = np.hstack([self.A @ planned[-1, :n].T, system.noise[0]])
        scale = state_scales(steady @ steady.T, system.A)
        # A state whose variance dies away altogether is measured against what it once was.
        peak = np.sqrt((planned[:, :n] ** 2).sum(axis=1).max(axis=0))
        scale = np.where(scale > 0, scale, np.where(peak > 0, peak, 1))
        floor = _FLOOR * np.diag(scale)
        self.noise = triangularize(np.hstack([system.noise[0], floor]), n)
        lower = triangularize(np.hstack([steady, floor]) / scale[:, None], n)
        self.whitener = np.linalg.inv(lower) / scale
        size = min(n * (n + 1) // 2, _COORDINATES)
        mixtures = np.random.default_rng(0).standard_normal((n, n, size))
        self.axes = np.linalg.qr((mixtures + mixtures.swapaxes(0, 1)).reshape(-1, size))[0]

    def places(self, roots: Array) -> Places:
        n, columns = len(self.A), roots.swapaxes(1, 2)
        noise = np.broadcast_to(self.noise, (len(roots), n, n))
        F = self.whitener @ np.concatenate([self.A @ columns[..., :n], noise], axis=2)
        is_bounded = columns[:, :1, -1:] != 0  # then the finite columns say it all
        diffuse = np.where(is_bounded, 0, columns[..., n:-1])
        if diffuse.any():
            span = _span(self.whitener @ exact_product(self.A, diffuse))
            F = F - span @ (span.swapaxes(1, 2) @ F)  # what is finite beside infinite is nothing
            F = np.concatenate([_VAST * span, F], axis=2)
        U, s, _ = np.linalg.svd(F, full_matrices=False)
        s = np.maximum(s, 1e-15 * s[:, :1])[:, None]
        log_P = U * 2 * np.log(s) @ U.swapaxes(1, 2)
        point = log_P.reshape(len(F), -1) @ self.axes
        return Places(point, np.linalg.norm(point, axis=1), U * s, (U / s).swapaxes(1, 2))


def _span(D: Array) -> Array:
    """Orthonormal columns that span D's, and zero ones for the rest."""
    size = abs(D).max(axis=1, keepdims=True)
    U, s, _ = np.linalg.svd(D / np.where(size > 0, size, 1), full_matrices=False)
    return np.asarray(U * (s > 1e-12)[:, None])

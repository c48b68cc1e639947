"""A textbook filter, smoother and likelihood in up to 700 digits, without the product's code.

The filter is the covariance form, and the smoother is the backward recursion for r and N, which
equals the RTS smoother and inverts no state covariance (Durbin and Koopman, "Time Series Analysis
by State Space Methods", 2nd edition, sections 4.3, 4.4 and 7.2). A prior variance of 1e200 stands
for a diffuse one. FLINT's balls serve as plain floating point: their radii are dropped.
"""

import hashlib
import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

KAPPA = 1e200
# A state is diffuse if it keeps this share of the prior. Rounding in the model's own entries can
# leak 1e-32 of it into a state that the equations determine, which then has a vast, finite std.
DIFFUSE = 1e-24 * KAPPA
CACHE = Path(os.environ.get("KALMAN_ACCURACY_CACHE", Path(__file__).parents[2] / "build/accuracy"))


class Exact(NamedTuple):
    filtered: np.ndarray
    filtered_std: np.ndarray
    smoothed: np.ndarray
    smoothed_std: np.ndarray
    loglik: float
    unseen: int  # how many diffuse directions of the first state the data never determines


class Step(NamedTuple):
    """What the backward pass needs of one row. C is None where every output is missing."""

    bits: int
    x: arb_mat
    P: arb_mat
    C: arb_mat | None = None
    K: arb_mat | None = None
    S_inverse: arb_mat | None = None
    innovation: arb_mat | None = None


def exact(A, C, Q, R, P1, Y):
    """Solve the problem, or read its answer from the cache. C may have a time axis.

    P1 is the prior variance of every state at the first row, or inf. The prior mean is zero.
    """
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for M in map(np.asarray, (A, C, Q, R, P1, Y)):
        digest.update(repr(M.shape).encode() + M.tobytes())
    path = CACHE / f"{digest.hexdigest()[:24]}.npz"
    if not path.exists():
        solve = _solve_complex if np.iscomplexobj(Y) else _solve
        answer = solve(A, C, Q, R, P1, Y)
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(partial, **answer._asdict())
        partial.replace(path)
    with np.load(path) as stored:
        return Exact(**{name: stored[name][()] for name in Exact._fields})


def _solve(A, C, Q, R, P1, Y):
    C = np.broadcast_to(C, (len(Y), *C.shape[-2:]))
    A = _matrix(A)
    steps, loglik = _forward(A, C, _matrix(Q), R, min(P1, KAPPA), Y)
    smoothed, smoothed_variance = _backward(A, steps)
    unseen = 0
    if np.isinf(P1):
        # The first smoothed covariance is KAPPA times the projection on the unseen directions.
        unseen = round(smoothed_variance[0].sum() / KAPPA)
        loglik += (A.nrows() - unseen) / 2 * math.log(KAPPA)
    filtered = np.array([_vector(step.x) for step in steps])
    variance = np.array([_diagonal(step.P) for step in steps])
    return Exact(filtered, _std(variance), smoothed, _std(smoothed_variance), loglik, unseen)


def _solve_complex(A, C, Q, R, P1, Y):
    """Solve for the real and imaginary parts, which share each circular variance equally."""

    def real(M):
        return np.block([[M.real, -M.imag], [M.imag, M.real]])

    n = len(A)
    Y = np.where(np.isnan(Y), complex(np.nan, np.nan), Y)
    parts = _solve(real(A), real(C), real(Q) / 2, real(R) / 2, P1 / 2, np.hstack([Y.real, Y.imag]))
    unseen = parts.unseen // 2
    seen = n - unseen if np.isinf(P1) else 0
    return Exact(
        parts.filtered[:, :n] + 1j * parts.filtered[:, n:],
        np.hypot(parts.filtered_std[:, :n], parts.filtered_std[:, n:]),
        parts.smoothed[:, :n] + 1j * parts.smoothed[:, n:],
        np.hypot(parts.smoothed_std[:, :n], parts.smoothed_std[:, n:]),
        parts.loglik + seen * math.log(2),  # each complex state's prior variance was 2 KAPPA
        unseen,
    )


def _forward(A, C, Q, R, prior_variance, Y):
    A_transposed = A.transpose()
    x = arb_mat(A.nrows(), 1)
    P = _matrix(prior_variance * np.eye(A.nrows()))
    steps = []
    loglik = 0.0
    for row, y in enumerate(Y):
        bits = _bits_for(P)
        with ctx.workprec(bits):
            if row:
                x = (A * x).mid()
                P = (A * P * A_transposed + Q).mid()
            seen = ~np.isnan(y)
            if not seen.any():
                steps.append(Step(bits, x, P))
                continue
            C_seen = _matrix(C[row][seen])
            innovation = (_matrix(y[seen, None]) - C_seen * x).mid()
            CP = (C_seen * P).mid()
            S = (CP * C_seen.transpose() + _matrix(R[seen][:, seen])).mid()
            S_inverse = S.inv().mid()
            K = (CP.transpose() * S_inverse).mid()
            x = (x + K * innovation).mid()
            P = _symmetric(P - K * CP)
            nis = (innovation.transpose() * S_inverse * innovation)[0, 0]
            loglik -= (seen.sum() * math.log(2 * math.pi) + float(S.det().log() + nis)) / 2
        steps.append(Step(bits, x, P, C_seen, K, S_inverse, innovation))
    return steps, loglik


def _backward(A, steps):
    """r and N sum up the later rows: x(n|T) = x + P r, and P(n|T) = P - P N P."""
    n = A.nrows()
    A_transposed = A.transpose()
    r = arb_mat(n, 1)
    N = arb_mat(n, n)
    means = []
    variances = []
    for bits, x, P, C, K, S_inverse, innovation in reversed(steps):
        with ctx.workprec(bits):
            means.append(_vector(x + P * r))
            variances.append(_diagonal(P - (P * N).mid() * P))
            if C is not None:
                r = r + C.transpose() * (S_inverse * innovation - K.transpose() * r)
                # N = Cᵀ S⁻¹ C + (I - K C)ᵀ N (I - K C)
                N = N - (N * K) * C
                N = (N + C.transpose() * (S_inverse * C - K.transpose() * N)).mid()
            r = (A_transposed * r).mid()
            N = _symmetric(A_transposed * N * A)
    return np.array(means[::-1]), np.array(variances[::-1])


def _bits_for(P):
    """P - P N P cancels up to the cube of the largest variance. Some 75 digits are left over."""
    return 256 + 3 * math.ceil(math.log2(max(1.0, *_diagonal(P))))


def _symmetric(M):
    return ((M + M.transpose()) * arb(0.5)).mid()


def _matrix(M):
    return arb_mat(M.tolist())


def _vector(x):
    return [float(entry) for entry in x.entries()]


def _diagonal(P):
    return [float(P[i, i]) for i in range(P.nrows())]


def _std(variance):
    return np.where(variance > DIFFUSE, np.inf, np.sqrt(abs(variance)))

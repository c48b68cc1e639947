"""Answers that share no code with the product, and random models to ask them about.

A model here is a dict of Model's arguments.
"""

from types import SimpleNamespace

import mpmath
import numpy as np
import scipy.linalg

CV = {"A": [[1, 1], [0, 1]], "C": [1, 0]}
QC = np.array([[1 / 3, 1 / 2], [1 / 2, 1]])


def H(M):
    return M.conj().swapaxes(-1, -2)


def draw(rng, *shape, is_complex=False):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def random_model(rng, n, m, p=0, length=None, is_complex=False, prior="0", offsets=False):
    """Dense and stable, with covariances of bounded condition; `length` makes all of it vary."""
    time = () if length is None else (length,)

    def matrix(*shape):
        return draw(rng, *time, *shape, is_complex=is_complex)

    def covariance(M):
        return M @ H(M) / M.shape[-1] + 0.1 * np.eye(M.shape[-2])

    A = matrix(n, n)
    model = {
        "A": 0.9 * A / abs(np.linalg.eigvals(A)).max(axis=-1)[..., None, None],
        "C": matrix(m, n),
        "Q": covariance(matrix(n, n)),
        "R": covariance(matrix(m, m)),
        f"x{prior}": draw(rng, n, is_complex=is_complex),
        f"P{prior}": covariance(draw(rng, n, n, is_complex=is_complex)),
    }
    if p:
        model |= {"B": matrix(n, p), "D": matrix(m, p), "u0": draw(rng, p)}
        model["input_lag"] = int(rng.integers(2))
    if offsets:
        q = int(rng.integers(1, n + 2))
        model |= {"b": matrix(n), "d": matrix(m), "G": matrix(n, q), "Q": covariance(matrix(q, q))}
    return model


def random_case(seed, rows=12, lost=0.0):
    """A small model with any mix of features, and Y and u for it."""
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 6), rng.integers(1, 5), rng.integers(3)
    is_complex, offsets, is_multirate = rng.random(3) < 0.35
    length = [None, None, 3, rows][rng.integers(4)]
    model = random_model(rng, n, m, p, length, is_complex, "01"[rng.integers(2)], offsets)
    model["periodic"] = length != rows
    if is_multirate:
        model["observed"] = rng.random((length or 4, m)) < 0.7
    Y = draw(rng, rows, m, is_complex=is_complex)
    Y[rng.random(rows) < lost] = np.nan
    Y[rng.random((rows, m)) < lost] = np.nan
    return model, Y, draw(rng, rows, p, is_complex=is_complex) if p else None


def _steps(model, Y, U):
    """Each step's A, drive, W, C, y - D u - d and R, with only the outputs that are there."""
    n, m = np.shape(model["A"])[-1], Y.shape[1]
    p = 0 if U is None else U.shape[1]
    for t, y in enumerate(Y):

        def get(name, default=None, axes=2, t=t):
            value = np.asarray(model.get(name, default))
            return value[t % len(value)] if value.ndim > axes else value

        u = last_u = np.zeros(0) if U is None else U[t]
        if p and model.get("input_lag", 1):
            last_u = U[t - 1] if t else model.get("u0", np.zeros(p))
        A, G = get("A"), get("G", np.eye(n))
        drive = get("B", np.zeros((n, p))) @ last_u + get("b", np.zeros(n), 1)
        W = G @ get("Q") @ H(G)
        if t == 0 and "P1" in model:
            A, drive, W = np.eye(n), np.zeros(n), np.zeros((n, n))
        o = get("observed", np.ones(m, bool), 1) & ~np.isnan(y)
        y = y - get("D", np.zeros((m, p))) @ u - get("d", np.zeros(m), 1)
        yield A, drive, W, get("C")[o], y[o], get("R")[np.ix_(o, o)]


def _prior(model):
    time = "1" if "P1" in model else "0"
    P = np.asarray(model[f"P{time}"])
    return np.asarray(model.get(f"x{time}", np.zeros(len(P)))), P


def _log_det(triangle):
    """NumPy's slogdet warns of a division by zero for complex matrices on aarch64."""
    return np.log(abs(np.diagonal(triangle))).sum()


def _log_density(e, S, is_complex):
    total = 2 * _log_det(np.linalg.cholesky(S)) + (e.conj() @ np.linalg.solve(S, e)).real
    return (
        -(total + len(e) * np.log(np.pi))
        if is_complex
        else -(total + len(e) * np.log(2 * np.pi)) / 2
    )


def textbook(model, Y, U=None):
    """The full filter, in covariance form."""
    (x, P), rows = _prior(model), []
    for A, drive, W, C, y, R in _steps(model, Y, U):
        x_pred, P_pred = A @ x + drive, A @ P @ H(A) + W
        e, S = y - C @ x_pred, C @ P_pred @ H(C) + R
        K = H(np.linalg.solve(S, C @ P_pred))
        F = np.eye(len(x)) - K @ C
        x, P = x_pred + K @ e, F @ P_pred @ H(F) + K @ R @ H(K)
        nis = (e.conj() @ np.linalg.solve(S, e)).real if len(e) else np.nan
        loglik = _log_density(e, S, np.iscomplexobj(Y))
        rows.append((x, x_pred, P, P_pred, np.sqrt(abs(np.diag(P))), nis, loglik))
    names = ("x", "x_pred", "P", "P_pred", "std", "nis", "loglik")
    return SimpleNamespace(**dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True)))


def joint_gaussian(model, Y, U=None):
    """Every state given all of Y, by one dense solve; diffuse states by least squares."""
    (x, P), steps = _prior(model), list(_steps(model, Y, U))
    n, is_diffuse = len(x), np.isinf(np.diag(P))
    noise = scipy.linalg.block_diag(np.where(np.isinf(P), 0, P), *(step[2] for step in steps))
    response, means, responses = np.eye(n, len(noise)), [], []
    for t, (A, drive, *_) in enumerate(steps):
        x, response = A @ x + drive, A @ response + np.eye(n, len(noise), n * (t + 1))
        means.append(x), responses.append(response)
    mean, response = np.concatenate(means), np.vstack(responses)
    C, R = (scipy.linalg.block_diag(*(step[i] for step in steps)) for i in (3, 5))
    e = np.concatenate([step[4] for step in steps]) - C @ mean
    P, vague = response @ noise @ H(response), response[:, :n][:, is_diffuse]
    S, seen = C @ P @ H(C) + R, C @ vague
    K = H(np.linalg.solve(S, C @ P))
    # By QR, since the normal equations would lose twice as many digits.
    chol_S = np.linalg.cholesky(S)
    basis, T = np.linalg.qr(np.linalg.solve(chol_S, seen))
    start = np.linalg.solve(T, H(basis) @ np.linalg.solve(chol_S, e))
    e = e - seen @ start
    left = np.linalg.solve(T.T, (vague - K @ seen).T).T
    P = P - K @ C @ P + left @ H(left)
    is_complex = np.iscomplexobj(Y)
    return SimpleNamespace(
        x=(mean + vague @ start + K @ e).reshape(-1, n),
        P=np.array([P[i : i + n, i : i + n] for i in range(0, len(P), n)]),
        loglik=_log_density(e, S, is_complex) - 2 * _log_det(T) / (2 - is_complex),
    )


@mpmath.workdps(80)
def exact_covariances(A, C, Q, R, P0, steps):
    """P(n|n) for each step, in 80 digits."""
    A, C, Q, R, P = (mpmath.matrix(np.atleast_2d(M).tolist()) for M in (A, C, Q, R, P0))
    rows = []
    for _ in range(steps):
        P = A * P * A.H + Q
        P = P - P * C.H * (C * P * C.H + R) ** -1 * C * P
        rows.append(P.tolist())
    return np.array(rows, complex).real


@mpmath.workdps(80)
def exact_steady_state(A, C, Q, R):
    """The steady P(n|n-1) for a regular R, in 80 digits, by 100 doublings of the recursion."""
    A, C, P, R = (mpmath.matrix(np.atleast_2d(M).tolist()) for M in (A, C, Q, R))
    G = C.T * R**-1 * C
    for _ in range(100):
        W = (mpmath.eye(len(P)) + P * G) ** -1
        A, G, P = A * W * A, G + A.T * G * W * A, P + A * W * P * A.T
    return np.array(P.tolist(), float)


def covariance_error(P, exact):
    """max |ΔPᵢⱼ| / √(Pᵢᵢ Pⱼⱼ)"""
    std = np.sqrt(np.diagonal(exact, axis1=-2, axis2=-1).real)
    return (abs(P - exact) / (std[..., :, None] * std[..., None, :])).max()


def assert_close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)

"""Small models, and the textbook filter and smoother for the cart."""

import numpy as np
import pandas as pd

_CART = """
states = ["p", "v"]
outputs = ["y"]
inputs = ["push"]
C = [1, 0]
R = 0.25
P0 = [4, 1]
dt = 0.5
"""
MODELS = {
    "level": 'states = ["level"]\noutputs = ["y"]\nA = 1\nC = 1\nQ = 1\nR = 1\nP0 = 1',
    "constant": 'states = ["mean"]\noutputs = ["y"]\nA = 1\nC = 1\nQ = 0\nR = 1',
    "discrete": _CART
    + "A = [[1, 0.5], [0, 1]]\nB = [0.125, 0.5]\nQ = [[0.125, 0.375], [0.375, 1.5]]",
    "continuous": _CART + 'kind = "from_continuous"\nA = [[0, 1], [0, 0]]\nB = [0, 1]\nQ = [0, 3]',
}


def cart(y, push, intervals=0.5, smooth=False):
    """A frame of p, v, p_std and v_std."""
    x, P, u, steps = np.zeros(2), np.diag([4.0, 1]), 0, []
    for sample, next_u, h in zip(y, push, np.broadcast_to(intervals, len(y)), strict=True):
        A, Q = np.array([[1, h], [0, 1]]), 3 * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]])
        x = x_pred = A @ x + np.array([h**2 / 2, h]) * u
        P = P_pred = A @ P @ A.T + Q
        if not np.isnan(sample):
            K = P[0] / (P[0, 0] + 0.25)
            x, P = x + K * (sample - x[0]), P - np.outer(K, P[0])
        steps.append([x, P, x_pred, P_pred, A])
        u = next_u
    for now, (x, P, x_pred, P_pred, A) in zip(steps[-2::-1], steps[::-1], strict=False):
        if smooth:
            J = now[1] @ A.T @ np.linalg.inv(P_pred)
            now[:2] = now[0] + J @ (x - x_pred), now[1] + J @ (P - P_pred) @ J.T
    rows = [[*x, *np.sqrt(np.diag(P))] for x, P, *_ in steps]
    return pd.DataFrame(rows, columns=["p", "v", "p_std", "v_std"])


def samples(rows, seed=0):
    """Rows of t, y and push, half a second apart, with some of y missing."""
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(rows) < 0.15, np.nan, rng.normal(size=rows))
    return pd.DataFrame({"t": np.arange(rows) / 2, "y": y, "push": rng.normal(size=rows)})


def assert_same(frame, expected):
    np.testing.assert_allclose(frame[expected.columns], expected, rtol=1e-9, atol=1e-11)


def textbook(Y, intervals, q, R, P0, smooth=False):
    """A cart whose position and speed are measured, by the covariance form and the RTS smoother.

    Returns the columns of `estimate`, the normalised innovations, and the log-likelihood.
    """
    x, P, steps, loglik = np.zeros(2), np.diag(P0).astype(float), [], 0
    white = np.full(np.shape(Y), np.nan)
    for y, h, z in zip(Y, intervals, white, strict=True):
        A, Q = np.array([[1, h], [0, 1]]), q * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]])
        x = x_pred = A @ x
        P = P_pred = A @ P @ A.T + Q
        for j in np.flatnonzero(~np.isnan(y)):
            e, S = y[j] - x[j], P[j, j] + R[j]
            z[j] = e / np.sqrt(S)
            loglik -= (np.log(2 * np.pi * S) + z[j] ** 2) / 2
            x, P = x + P[j] * e / S, P - np.outer(P[j], P[j]) / S
        steps.append([x, P, x_pred, P_pred, A])
    for now, later in zip(steps[-2::-1], steps[::-1], strict=False):
        if smooth:
            x, P, x_pred, P_pred, A = later
            J = now[1] @ A.T @ np.linalg.inv(P_pred)
            now[:2] = now[0] + J @ (x - x_pred), now[1] + J @ (P - P_pred) @ J.T
    rows = [
        [*x, *np.diag(P) ** 0.5, *x, *np.diag(P) ** 0.5, *x_pred, *(np.diag(P_pred) + R) ** 0.5]
        for x, P, x_pred, P_pred, _ in steps
    ]
    names = ["p", "v", "p_std", "v_std"]
    for suffix in ("fit", "fit_std", "pred", "pred_std"):
        names += [f"gps_{suffix}", f"wheel_{suffix}"]
    return pd.DataFrame(rows, columns=names), white, loglik

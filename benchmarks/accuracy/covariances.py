"""Each library's error in the covariance on hard models, against 80-digit arithmetic."""

import warnings

import numpy as np
import pykalman
import scipy.linalg
from filterpy.kalman import KalmanFilter

from benchmarks import peers
from kalman_offline import Model, design
from tests.oracles import CV, QC, covariance_error, exact_covariances, exact_steady_state

EYE = np.eye(3)
SETTLED = 1000
# A, C, Q, R, P0 and the number of steps. At SETTLED, only the steady state counts.
CASES = {
    "Random walk in units of 1e-5": (1, 1, 1e-12, 1e-10, 1e-10, SETTLED),
    "Clock, in seconds": (*CV.values(), 1e-30 * QC, 1e-24, 1e-24 * np.eye(2), SETTLED),
    "Tracker in units of 1e10": (*CV.values(), 1e16 * QC, 1e20, 1e20 * np.eye(2), SETTLED),
    "Prior 1e12, sensor 1e-6": (
        *([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]], [1, 0, 0], 1e-10 * EYE, 1e-6, 1e12 * EYE, 30),
    ),
    "Two sensors 1e-8 apart": (
        EYE,
        [[1, 1, 1], [1, 1, 1 + 1e-8]],
        0 * EYE,
        1e-16 * np.eye(2),
        EYE,
        1,
    ),
    "Complex, C = 1j": (1, 1j, 0, 2, 1, 1),
}


# Each returns P(n|n) for every step or, once settled, the last P(n|n-1).
def ours(A, C, Q, R, P0, steps):
    model = Model(A=A, C=C, Q=Q, R=R, P0=P0)
    return design(model).P_pred[-1] if steps == SETTLED else design(model, steps=steps).P_filt


def with_scipy(A, C, Q, R, P0, steps):
    return scipy.linalg.solve_discrete_are(A.T, C.T, Q, R) if steps == SETTLED else None


def with_filterpy(A, C, Q, R, P0, steps):
    f = KalmanFilter(len(A), len(C))
    f.F, f.H, f.Q, f.R, f.P = A, C, Q, R, P0
    rows = []
    for _ in range(steps):
        f.predict()
        f.update(np.zeros(len(C)))
        rows.append(f.P)
    return f.P_prior if steps == SETTLED else np.array(rows)


def with_pykalman(A, C, Q, R, P0, steps):
    f = pykalman.KalmanFilter(A, C, Q, R, initial_state_covariance=A @ P0 @ A.T + Q)
    P = f.filter(np.zeros((steps + 1, len(C))))[1][:steps]
    return A @ P[-1] @ A.T + Q if steps == SETTLED else P


def with_statsmodels(A, C, Q, R, P0, steps):
    model = {"A": A, "C": C, "Q": Q, "R": R, "x1": np.zeros(len(A)), "P1": A @ P0 @ A.T + Q}
    result = peers.statsmodels(model, np.zeros((steps + 1, len(C)), C.dtype)).filter()
    return (
        result.predicted_state_cov.T[-1] if steps == SETTLED else result.filtered_state_cov.T[:-1]
    )


LIBRARIES = {
    "kalman-gains": ours,
    "SciPy's DARE": with_scipy,
    "filterpy": with_filterpy,
    "pykalman": with_pykalman,
    "statsmodels": with_statsmodels,
}


def error(library, arguments, exact):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            P = library(*arguments)
    except ValueError:
        return "raises"
    return "" if P is None else f"{covariance_error(P, exact):.0e}".replace("0e+00", "0")


def table():
    lines = [f"| Model | {' | '.join(LIBRARIES)} |", "|---" * (1 + len(LIBRARIES)) + "|"]
    for name, (*matrices, steps) in CASES.items():
        arguments = [*(1.0 * np.atleast_2d(M) for M in matrices), steps]
        if steps == SETTLED:
            exact = exact_steady_state(*arguments[:4])
        else:
            exact = exact_covariances(*arguments)
        errors = (error(library, arguments, exact) for library in LIBRARIES.values())
        lines.append(f"| {name} | {' | '.join(errors)} |")
    return "\n".join(lines)

"""Each library's error in the estimates, on the models of tests/accuracy/catalogue.py."""

import warnings

import numpy as np
from filterpy.kalman import KalmanFilter
from tqdm import tqdm

from benchmarks import peers
from tests.accuracy.cases import make_case, variants_of
from tests.accuracy.catalogue import PLANTS
from tests.accuracy.score import LIMITS, score, score_estimates

LARGE_VARIANCE = 1e10  # filterpy has no diffuse prior
COLUMNS = ["Model", "States", "Estimate", "`std`", "Log-likelihood", "Early, from truth"]
COLUMNS += ["Early, from exact", "statsmodels", "filterpy"]


def with_statsmodels(case):
    """The worse of its filter and its smoother, from its exact diffuse start."""
    n = case.truth.shape[1]
    peer = peers.statsmodels(case.model | {"x1": np.zeros(n), "P1": np.eye(n)}, case.Y)
    peer.initialize_diffuse()
    result = peer.smooth()
    filtered = score_estimates(case, result.filtered_state.T, case.exact.filtered_std)
    smoothed = score_estimates(case, result.smoothed_state.T, case.exact.smoothed_std, True)
    return max(filtered.error, smoothed.error)


def with_filterpy(case):
    """Its filter alone."""
    rows, m = case.Y.shape
    n = case.truth.shape[1]
    peer = KalmanFilter(n, m)
    peer.P *= LARGE_VARIANCE
    X = np.empty((rows, n))
    for row, C in enumerate(np.broadcast_to(case.model["C"], (rows, m, n))):
        if row:
            peer.predict(F=case.model["A"], Q=case.model["Q"])
        is_seen = ~np.isnan(case.Y[row])
        peer.H = C * is_seen[:, None]
        peer.update(np.nan_to_num(case.Y[row]), R=case.model["R"])
        X[row] = peer.x[:, 0]
    return score_estimates(case, X, case.exact.filtered_std).error


def error_of(peer, case):
    if np.iscomplexobj(case.Y):
        return ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return spelt(peer(case), LIMITS["error"])
        except ValueError:
            return "raises"


def spelt(value, limit):
    text = f"{value:.1f}" if 0.1 <= value < 100 else f"{value:.0e}".replace("0e+00", "0")
    return text if value <= limit else f"**{text}**"


def line(name):
    """Ours are the worst of every method on every variant. The others get the plain data only."""
    cases = [make_case(name, variant) for variant in variants_of(name)]
    scores = [each for case in cases for each in score(case).values()]
    assert not any(each.refusal for each in scores), name

    def worst(field):
        value = max(getattr(each, field) for each in scores)
        return spelt(value, LIMITS[field]) if value else "n/a"

    plain = cases[0]
    ours = map(worst, ("error", "std_error", "loglik_error", "truth_error", "early_error"))
    theirs = [error_of(with_statsmodels, plain), error_of(with_filterpy, plain)]
    return f"| {' | '.join([f'`{name}`', str(plain.truth.shape[1]), *ours, *theirs])} |"


def table():
    lines = [line(name) for name in tqdm(PLANTS, unit=" models", leave=False, disable=None)]
    return "\n".join([f"| {' | '.join(COLUMNS)} |", "|---" * len(COLUMNS) + "|", *lines])

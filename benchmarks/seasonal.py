"""A real model on real data: weekly CO₂, with a level, a slope and an effect for each week."""

import warnings
from pathlib import Path

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother
from statsmodels.tsa.statespace.structural import UnobservedComponents

from benchmarks import peers
from benchmarks.measure import agree, faster, memory, seconds, timed
from benchmarks.process import megabytes
from kalman_offline import Model, design, estimate, fit, models, replan, smooth
from kalman_online import Filter

DATA = Path(__file__).parents[1] / "schedules" / "co2.csv"
PERIOD = 52
SIZE = (PERIOD + 1, 1)
VARIANCES = [0.05, 0.05, 1e-6, 1e-4]  # noise, level, slope and season, in statsmodels' order
DETERMINED = 4 * PERIOD  # by this row every week has been seen, in spite of the gaps
SMOOTH = f"""
import numpy, kalman_offline as k
model = k.models.structural(slope=1e-6, seasons=[dict(period={PERIOD}, variance=1e-4)])
k.smooth(model, numpy.sin(numpy.arange({{rows}})))
"""


def structural(noise, level, slope, season):
    seasons = [{"period": PERIOD, "variance": season}]
    return models.structural(level=level, slope=slope, noise=noise, seasons=seasons)


def variances_of(model: Model):
    return [model.R.item(), *np.diagonal(model.Q.squeeze())[:3]]


def with_statsmodels(y):
    peer = UnobservedComponents(y, "local linear trend", seasonal=PERIOD, use_exact_diffuse=True)
    peer.update(VARIANCES)
    return peer


def rows():
    y = np.genfromtxt(DATA, delimiter=",", skip_header=1)[:, 1]
    yield from _filter(y)
    yield _smooth(y)
    yield _fit(y)
    yield _memory()


def _filter(y):
    model = structural(*VARIANCES)
    peer = with_statsmodels(y)

    schedule = design(model, steps=1)  # from which the recursion goes on

    def ours():
        return Filter(schedule, gaps=replan).run(y)[:, 0]

    def theirs():
        return peer.ssm.filter(conserve_memory=peers.MEANS_ONLY).filtered_state[0]

    def from_model():
        return estimate(model, y, details=False, predictions=False)["level"]

    agree(ours()[DETERMINED:], theirs()[DETERMINED:])
    agree(from_model()[DETERMINED:], theirs()[DETERMINED:])
    mine, with_set_up, other = seconds(ours, from_model, theirs)
    yield faster("Exact filter, weekly CO₂", SIZE, mine, "statsmodels", other, 3, headline=True)
    yield faster(
        "`estimate` from the model, weekly CO₂", SIZE, with_set_up, "statsmodels", other, 3
    )


def _smooth(y):
    model = structural(*VARIANCES)
    peer = with_statsmodels(y)
    wanted = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV

    def theirs():
        return peer.ssm.smooth(smoother_output=wanted)

    result = smooth(model, y)
    expected = theirs()
    agree(result.x, expected.smoothed_state.T)
    agree(result.std**2, np.diagonal(expected.smoothed_state_cov))
    mine, other = seconds(lambda: smooth(model, y), theirs)
    return faster("`smooth`, weekly CO₂", SIZE, mine, "statsmodels", other, 3, headline=True)


def _fit(y):
    """Each starts from its own default, and statsmodels' likelihood judges both results."""
    start = structural(1.0, 1.0, 1.0, 1.0)
    peer = with_statsmodels(y)
    theirs, other = timed(lambda: peer.fit(disp=False, maxiter=500, return_params=True))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the slope's variance goes to zero
        found, mine = timed(lambda: fit(start, y).model)
    assert peer.loglike(variances_of(found)) >= peer.loglike(theirs) - 1e-6
    return faster("`fit`, weekly CO₂", SIZE, mine, "statsmodels", other, 10, headline=True)


def _memory():
    short, long = (megabytes("-c", SMOOTH.format(rows=rows)) for rows in (2000, 20_000))
    return memory("`smooth`, 20,000 rows", SIZE, long, "2,000 rows", short)

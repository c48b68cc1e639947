"""design, replan, smooth and fit, relative to statsmodels."""

import warnings

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother, mlemodel

from benchmarks import peers
from benchmarks.measure import ROWS, SIZES, Row, agree, duration, faster, label, seconds, workload
from kalman_offline import Model, design, fit, replan, simulate, smooth
from kalman_online import Filter


def time_varying_design():
    for size in SIZES:
        yield _design(size, 20_000 if size[0] < 32 else 3000)
    yield _steady((200, 20))


def _steady(size):
    model = Model(**workload(*size)[0])
    (ours,) = seconds(lambda: design(model), rounds=2)
    return Row("`design`, to the steady state", label(size), duration(ours))


def _design(size, rows):
    given, Y = workload(*size, rows=rows, length=rows)
    model = Model(**given)
    peer = peers.statsmodels(given, Y)
    agree(design(model).P_filt, peer.filter().filtered_state_cov.T)
    ours, theirs = seconds(lambda: design(model), peer.filter)
    target = None if size == SIZES[-1] else 1.5
    return faster("`design`, time-varying", size, ours, "statsmodels", theirs, target, rows)


def replanning():
    for size in SIZES:
        yield _replan(size, 50_000 if size[0] < 32 else 10_000)


def _replan(size, rows):
    model, Y = workload(*size, rows=rows, lost=0.05)
    schedule = design(Model(**model))
    peer = peers.filtered_means(model, Y)
    agree(Filter(schedule, gaps=replan).run(Y), peer())
    ours, theirs = seconds(lambda: Filter(schedule, gaps=replan).run(Y), peer)
    is_largest = size == SIZES[-1]
    target = 1.2 if is_largest else 1.5
    work = "Exact filter, 5% of rows missing"
    return faster(work, size, ours, "statsmodels", theirs, target, rows, headline=is_largest)


def smoothing():
    yield from _smooth("`smooth`", lost=0, target=10)
    yield from _smooth("`smooth`, 5% of rows missing", lost=0.05, target=1)


def _smooth(work, lost, target):
    model, Y = workload(4, 2, lost=lost)
    wanted = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    schedule = design(Model(**model))
    peer = peers.statsmodels(model, Y, smoother_output=wanted)
    result = smooth(schedule, Y)
    expected = peer.smooth()
    agree(result.x, expected.smoothed_state.T)
    agree(result.P, expected.smoothed_state_cov.T)
    ours, with_P, theirs = seconds(
        lambda: smooth(schedule, Y), lambda: smooth(schedule, Y).P, peer.smooth
    )
    yield faster(work, (4, 2), ours, "statsmodels", theirs, target, ROWS)
    yield faster(f"{work}, with `P`", (4, 2), with_P, "statsmodels", theirs, target, ROWS)


class DiagonalNoises(mlemodel.MLEModel):
    """statsmodels' form of a model whose parameters are the deviations in Q and R."""

    def __init__(self, model, Y):
        super().__init__(Y, k_states=len(model["A"]))
        self["transition"] = model["A"]
        self["design"] = model["C"]
        self["selection"] = np.eye(self.k_states)
        self.ssm.initialize_known(model["x1"], model["P1"])

    def update(self, params, **options):
        variances = super().update(params, **options) ** 2
        self["state_cov"] = np.diag(variances[: self.k_states])
        self["obs_cov"] = np.diag(variances[self.k_states :])


def fitting():
    for size in ((2, 2), (4, 2), (6, 3)):
        yield _fit(size)


def _fit(size, rows=2000):
    given = workload(*size)[0]
    given |= {key: np.diag(given[key]) for key in "QR"}
    Y = simulate(Model(**given), rows, seed=0).y
    start = Model(**given | {"Q": 1, "R": 1})
    peer = DiagonalNoises(given, Y)

    def with_statsmodels():
        return peer.fit(np.ones(sum(size)), disp=False, maxiter=500, return_params=True)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of variances that go to zero
        assert fit(start, Y).loglik >= peer.loglike(with_statsmodels()) - 1e-6
        ours, theirs = seconds(lambda: fit(start, Y), with_statsmodels, rounds=2)
    return faster("`fit`, 2,000 rows", size, ours, "statsmodels", theirs, 2)

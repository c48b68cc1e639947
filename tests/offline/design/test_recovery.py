import contextlib
import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model, design, models, save
from kalman_offline._design.recovery import budget, excess_variance, growth
from kalman_online import Filter, GapWarning, ModelError, Status, load


def dense(n, m, radius, dtype=float):
    rng = np.random.default_rng(0)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)

    A, G = draw(n, n), draw(n, n)
    A *= radius / abs(np.linalg.eigvals(A)).max()
    return Model(A=A, C=draw(m, n), Q=G @ G.conj().T / n, R=1, P1=10)


DROPOUTS = 20
MODELS = {
    "fast": models.kinematic(1, dims=2, q=1, P1=100),
    "slow": models.kinematic(1, q=1e-4, P0=1e4),
    "acceleration": models.kinematic(2, dims=2, q=1, P1=100),
    "autoregression": models.arma([1.5, -0.9, 0.2], [], 1, 0.1),
    "singular_R": models.arma([1.5, -0.9, 0.2], [0.4], 1, 0),
    "singular_P": Model(A=[[1, 1], [0, 0.5]], C=[1, 0], Q=[1, 0], R=1, P1=[4, 0]),
    "dying_state": Model(A=[[1, 1], [0, 0.5]], C=[1, 0], Q=[1, 0], R=1, P1=4),
    "dense": dense(6, 2, 0.95),
    "unstable": dense(4, 2, 1.1),
    "complex": dense(3, 1, 0.98, complex),
    "diffuse": models.kinematic(1, q=1),
}


@functools.cache
def designed(name, steady=False):
    return design(MODELS[name], dropouts=DROPOUTS, steady=steady)


def nodes(schedule, name):
    return np.concatenate([getattr(schedule, name), getattr(schedule.table, name)])


def traced(schedule, lost, **options):
    Y = np.zeros((len(lost), len(schedule.outputs)))
    Y[lost] = np.nan
    return Filter(schedule, **options).trace(Y)


def table_gains(schedule, lost):
    node, path = 0, []
    for is_lost in lost:
        path.append(node)
        node = (schedule.table.after_lost if is_lost else schedule.table.after_seen)[node]
        assert node >= 0
    return nodes(schedule, "K")[path]


def true_variances(schedule, lost, gains=None):
    """The textbook filter in Joseph's form, with its own gains or with given ones."""
    A, C, R, W = schedule.A, schedule.C, schedule.R, schedule.G @ schedule.Q @ schedule.G.conj().T
    P = schedule.P1 if schedule.P0 is None else A @ schedule.P0 @ A.conj().T + W
    result = []
    for t, is_lost in enumerate(lost):
        if not is_lost:
            PC = P @ C.conj().T
            K = PC @ np.linalg.inv(C @ PC + R) if gains is None else gains[t]
            F = np.eye(len(A)) - K @ C
            P = F @ P @ F.conj().T + K @ R @ K.conj().T
        result.append(abs(P.diagonal()))
        P = A @ P @ A.conj().T + W
    return np.array(result)


def pattern(kind, steps=1500):
    rng = np.random.default_rng(7)
    if kind != "bursts":
        return rng.random(steps) < kind
    lost = np.zeros(steps, bool)
    for start in range(40, steps, 60):
        lost[start + rng.integers(30) :][: rng.integers(1, DROPOUTS + 1)] = True
    return lost


def gap(start, length, steps):
    return (start <= np.arange(steps)) & (np.arange(steps) < start + length)


def assert_near_optimal(schedule, lost, counted):
    ours = true_variances(schedule, lost, table_gains(schedule, lost))
    best = true_variances(schedule, lost)
    assert (ours[counted].mean(axis=0) <= 1.01 * best[counted].mean(axis=0) + 1e-12).all()
    return ours


@pytest.mark.parametrize("kind", [0.1, 0.3, "bursts"])
@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"diffuse"}))
def test_variance_is_within_one_percent_of_a_full_filter_and_std_tells_it(name, kind):
    schedule, lost = designed(name), pattern(kind)
    # Steps without a sample, and the prior, would swamp the mean with what no gain can change.
    ours = assert_near_optimal(schedule, lost, ~lost & (np.arange(len(lost)) > 30))
    std = traced(schedule, lost).std
    assert np.isclose(std, np.sqrt(ours), rtol=0.1, atol=1e-5).mean() > 0.99


@pytest.mark.parametrize("name", ["fast", "slow"])
def test_losses_in_the_transient(name):
    for lost in np.random.default_rng(3).random((10, 40)) < 0.2:
        ours = true_variances(designed(name), lost, table_gains(designed(name), lost))
        assert (ours / true_variances(designed(name), lost)).mean() < 1.01


@pytest.mark.parametrize("name", ["fast", "complex"])
def test_a_steady_schedule_has_a_table_too(name):
    lost = pattern(0.3)
    assert_near_optimal(designed(name, steady=True), lost, ~lost)


@pytest.mark.parametrize("name", ["fast", "slow", "unstable", "complex"])
def test_a_gap_from_the_steady_state_is_exact_and_so_is_the_sample_after_it(name):
    schedule = designed(name)
    for length in (1, 7, DROPOUTS):
        lost = gap(len(schedule.K), length, len(schedule.K) + length + 1)
        assert_allclose(traced(schedule, lost).std ** 2, true_variances(schedule, lost), rtol=1e-8)


@pytest.mark.parametrize("length", [1, 2, 9, DROPOUTS])
@pytest.mark.parametrize("start", [0, 1, 2, 5])
def test_a_gap_under_a_diffuse_prior_leaves_no_trace_of_the_prior_mean(start, length):
    t, lost = np.arange(40), gap(start, length, 40)
    position = 1e9 + 1e6 * t
    trace = Filter(designed("diffuse")).trace(np.where(lost, np.nan, position))
    second = np.flatnonzero(~lost)[1]
    assert_allclose(trace.x[second:, 0], position[second:], rtol=0, atol=1e-3)
    assert np.isinf(trace.std[:second, 1]).all()
    vague = design(models.kinematic(1, q=1, P1=1e8), steps=1)
    assert_allclose(trace.std[second:], np.sqrt(true_variances(vague, lost))[second:], rtol=0.2)


def test_a_gap_is_covered_wherever_it_begins():
    schedule = designed("slow")
    for lost in np.random.default_rng(4).random((10, 300)) < 0.3:
        lost = np.concatenate([lost, [False], np.ones(DROPOUTS, bool), [False]])
        ours = true_variances(schedule, lost, table_gains(schedule, lost))
        assert_allclose(traced(schedule, lost).std[300:], np.sqrt(ours[300:]), rtol=0.15)


def test_a_rejected_row_walks_the_table_as_a_lost_one_does():
    schedule, lost = designed("fast"), gap(30, 3, 60)
    Y = np.random.default_rng(0).normal(size=(60, 2)) / 10
    gated = Filter(schedule, gate=5).trace(np.where(lost[:, None], 1e4, Y))
    missing = Filter(schedule).trace(np.where(lost[:, None], np.nan, Y))
    assert_array_equal(gated.status & Status.REJECTED > 0, lost)
    assert_allclose(gated.x, missing.x, rtol=1e-12, atol=1e-14)
    assert_array_equal(gated.std, missing.std)


def test_past_the_table_the_filter_warns_and_std_is_unknown_until_it_settles():
    schedule = designed("fast")
    with pytest.warns(GapWarning, match="does not cover"):
        std = traced(schedule, gap(50, DROPOUTS + 1, 200)).std
    assert np.isfinite(std[: 50 + DROPOUTS]).all()
    assert np.isnan(std[50 + DROPOUTS]).all()
    assert_allclose(std[-1], std[49])


@pytest.mark.parametrize("name", MODELS)
def test_samples_lead_to_the_steady_state_and_losses_to_the_edge(name):
    schedule = designed(name)
    seen, lost = schedule.table.after_seen, np.append(schedule.table.after_lost, -1)
    rows = len(schedule.K)
    assert_array_equal(seen[:rows], np.minimum(np.arange(rows) + 1, rows - 1))
    for _ in range(20):  # each doubles the steps taken
        seen, lost = seen[seen], lost[lost]
    assert (seen == rows - 1).all()
    assert (lost == -1).all()


def test_units_do_not_matter():
    model, units, lost = MODELS["fast"], np.array([1e-9, 1e7, 1e3, 1e-4]), pattern(0.3)
    square = np.outer(units, units)
    rescaled = Model(
        A=model.A * units[:, None] / units,
        C=1e-6 * model.C / units,
        Q=model.G @ model.Q @ model.G.T * square,
        R=1e-12 * model.R,
        P1=model.P1 * square,
    )
    std = traced(design(rescaled, dropouts=DROPOUTS), lost).std
    assert_allclose(std / units, traced(designed("fast"), lost).std, rtol=1e-6)


def test_a_table_survives_its_file(tmp_path):
    save(designed("complex"), tmp_path / "f.h5")
    loaded, lost = load(tmp_path / "f.h5"), pattern(0.3, 200)
    assert loaded.table.dropouts == DROPOUTS
    Y = np.where(lost, np.nan, np.exp(1j * np.arange(200)))
    assert_array_equal(Filter(loaded).run(Y), Filter(designed("complex")).run(Y))


def test_excess_variance_is_that_of_the_gains_not_of_the_stored_covariances():
    schedule = design(MODELS["fast"], steady=True, dropouts=1)
    lost = np.random.default_rng(2).random(6000) < 0.3
    node, gains = 0, []
    for is_lost in lost:
        gains.append(nodes(schedule, "K")[node])
        following = (schedule.table.after_lost if is_lost else schedule.table.after_seen)[node]
        node = node if following < 0 else following
    ours, best = (true_variances(schedule, lost, K).mean(axis=0) for K in (gains, None))
    expected = (ours / best).max() - 1
    assert expected > 0.01
    assert excess_variance(schedule, loss=0.3) == pytest.approx(expected, rel=0.4)
    assert excess_variance(designed("fast")) < 1e-3


def test_the_start_from_a_modest_prior_does_not_take_most_of_the_nodes():
    model = models.kinematic(2, dt=0.1, q=1, r=0.25, P0=[100, 25, 4])
    with_start = design(model, dropouts=5).table
    without = design(model, dropouts=5, steady=True).table
    assert len(with_start.K) < 4 * len(without.K)


def test_progress_is_told_of_the_nodes(monkeypatch):
    amounts = []
    monkeypatch.setattr(growth, "progress", lambda *_, **__: contextlib.nullcontext(amounts.append))
    table = design(MODELS["autoregression"], dropouts=5).table
    assert sum(amounts) >= len(table.K) - 5 > 0


def test_no_dropouts_means_no_table():
    assert design(MODELS["fast"], steps=3, dropouts=0).table is None


SCALAR = {"A": 1, "C": 1, "Q": 1, "R": 1}


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        *(({}, {"dropouts": bad}, "whole number") for bad in (-1, 2.5, True, "3", 2**70)),
        ({}, {"dropouts": 2049}, "32,768 nodes and 64 MiB.*dropouts=2048 or less"),
        ({}, {"steps": 10}, "Leave out steps"),
        ({}, {"gains": 0.5}, "gains are given"),
        ({"A": np.ones((3, 1, 1))}, {}, "varies with time.*replan"),
        ({"A": np.ones((3, 1, 1)), "periodic": True}, {}, "is periodic.*replan"),
        ({"A": 10}, {"dropouts": 500}, "largest number.*fewer dropouts"),
        ({"A": np.eye(400) / 2, "C": np.ones(400)}, {}, "64 MiB.*gaps of 1 step "),
    ],
)
def test_refusals_give_the_remedy(changes, options, message):
    with pytest.raises(ModelError, match=message):
        design(Model(**SCALAR | changes), **{"dropouts": 5} | options)


def test_a_table_that_the_budget_spoils_is_refused(monkeypatch):
    monkeypatch.setattr(budget, "MAX_NODES", 32)
    with pytest.raises(ModelError, match=r"transient has 210 rows.*steady=True"):
        design(models.kinematic(1, q=1e-4), dropouts=2)
    with pytest.raises(ModelError, match=r"above the optimum.*replan"):
        design(models.kinematic(1, q=1e-8), dropouts=2, steady=True)

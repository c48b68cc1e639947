import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from statsmodels.tsa.statespace.mlemodel import MLEModel

from kalman_offline import Model, design, fit, models, simulate
from kalman_offline._calibration.search import rounds
from kalman_online import DataError, ModelError, backend

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
compiled_only = pytest.mark.skipif(backend() == "numpy", reason="too many steps for the reference")

NILE = np.loadtxt(Path(__file__).parents[3] / "schedules/nile.csv", delimiter=",", skiprows=1)[:, 1]
WALK = Model(A=1, C=1, Q=1, R=1)
NOISE = np.random.default_rng(0).normal(size=(300, 2))


@pytest.mark.parametrize(
    ("unit", "Q", "R"),
    [(1, 1, 1), (1e-6, 1, 1), (1e6, 1, 1), (1e-100, 1e-30, 1e30), (1e100, 1e30, 1e-30), (1, 0, 0)],
)
def test_the_nile_from_any_start_in_any_units(unit, Q, R):
    result = fit(WALK.replace(Q=Q, R=R), NILE * unit)
    assert (result.converged, result.notes) == (True, ())
    found = np.ravel([result.model.Q, result.model.R]) / unit**2
    assert_allclose(found, [1469.1, 15099], rtol=1e-3)
    assert_allclose(result.loglik + 99 * np.log(unit), -633.46456, atol=1e-4)


@pytest.mark.parametrize(("name", "other"), ["QR", "RQ"])
def test_what_is_not_free_stays(name, other):
    known = {"Q": 1469.1, "R": 15099}
    model = fit(WALK.replace(**{other: known[other]}), NILE, free=name).model
    assert getattr(model, other) == known[other]
    assert_allclose(getattr(model, name), known[name], rtol=1e-3)


@compiled_only
@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("form", ["diagonal", "full", "scale"])
def test_white_noise_gives_its_sample_covariance(imaginary, form):
    Y = (NOISE + imaginary * NOISE[::-1] ** 2) @ np.array([[1e-8, 3e7], [0, 1e8]])
    shape = np.array([[2e-16, 1], [1, 1e16]])
    model = Model(A=0.5 + imaginary, C=[[0], [0]], Q=0, R=shape, P0=1)
    S = Y.T @ Y.conj() / len(Y)
    scale = np.trace(np.array([[1e16, -1], [-1, 2e-16]]) @ S) / 2
    expected = {"diagonal": np.diag(np.diag(S)), "full": S, "scale": scale * shape}[form]
    units = np.outer([1e-8, 1e8], [1e-8, 1e8])
    assert_allclose(fit(model, Y, free={"R": form}).model.R / units, expected / units, atol=2e-4)


def test_a_stationary_prior_follows_q_as_in_the_dense_likelihood():
    model = Model(A=0.95, C=1, Q=1, R=1, P0="stationary")
    y = simulate(model.replace(Q=3, R=2), 60, seed=0).y[:, 0]
    y[10:15] = np.nan
    (seen,) = np.nonzero(~np.isnan(y))
    signal = 0.95 ** abs(seen - seen[:, None]) / (1 - 0.95**2)

    def depth(logs):
        Q, R = np.exp(logs)
        return -multivariate_normal(cov=Q * signal + R * np.eye(len(seen))).logpdf(y[seen])

    best, result = minimize(depth, [1, 1]), fit(model, y)
    assert_allclose(np.ravel([result.model.Q, result.model.R]), np.exp(best.x), rtol=1e-3)
    assert_allclose(result.loglik, -best.fun, atol=1e-6)
    assert_allclose(result.model.P0, result.model.Q / (1 - 0.95**2))


class Rival(MLEModel):
    """The same model in statsmodels, with the triangular factors of Q and R as parameters."""

    def __init__(self, model, Y, u, entries):
        super().__init__(Y, k_states=2, initialization="diffuse")
        self["transition"], self["design"], self["selection"] = model.A, model.C, np.eye(2)
        self["state_intercept"], self.entries = model.B @ u.T, entries

    def update(self, params, **options):
        for name, own in zip(("state_cov", "obs_cov"), np.split(params, 2), strict=True):
            F = np.zeros((2, 2), own.dtype)
            F[self.entries] = own
            self[name] = F @ F.T


@compiled_only
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", ["diagonal", "full"])
def test_with_gaps_and_inputs_it_is_as_likely_as_statsmodels_from_the_truth(seed, form):
    rng = np.random.default_rng(seed)
    Q, R = np.array([[[1, 0.3], [0.3, 0.5]], [[2, -1], [-1, 3]]])
    truth = Model(A=[[1, 0.2], [0, 0.7]], B=[1, 2], C=[[1, 0], [1, 2]], Q=Q, R=R)
    u = rng.normal(size=(300, 1))
    Y = simulate(truth, 300, u, seed=seed).y
    Y[2:][rng.random((298, 2)) < 0.15] = np.nan
    entries = np.tril_indices(2) if form == "full" else np.diag_indices(2)
    start = np.concatenate([np.linalg.cholesky(each)[entries] for each in (Q, R)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        best = Rival(truth, Y, u, entries).fit(start, disp=False).llf
    result = fit(truth.replace(Q=1e9, R=1e-9), Y, u, free={"Q": form, "R": form})
    assert result.converged
    assert best - 1e-5 < result.loglik < best + 0.01


@compiled_only
def test_a_kinematic_model_gets_a_density_for_each_axis_in_its_own_units():
    truth = models.kinematic(1, dims=2, dt=0.1, q=[1e-12, 1e12], r=[1e-14, 1e11])
    model = fit(models.kinematic(1, dims=2, dt=0.1), simulate(truth, 1000, seed=0).y).model
    q, r = np.diag(model.continuous.Q)[1::2], np.diag(model.R)
    assert_allclose([*q, *r], [1e-12, 1e12, 1e-14, 1e11], rtol=0.3)
    assert_allclose(model.Q, models.kinematic(1, dims=2, dt=0.1, q=q).Q)


@compiled_only
def test_uneven_steps_and_a_correlated_q_keep_their_shape():
    dt = np.random.default_rng(0).uniform(0.1, 3, 600)
    y = simulate(models.kinematic(1, dt=dt, q=5, r=2), 600, seed=0).y
    start = models.kinematic(1, dt=dt)
    result = fit(start, y)
    assert result.forms == {"Q": "scale", "R": "diagonal"}
    assert_allclose(result.model.Q, 5 * start.Q, rtol=0.25)
    assert_allclose(result.model.Q / start.Q, result.model.Q[0, 0, 0] / start.Q[0, 0, 0])


@compiled_only
def test_an_offset_far_larger_than_the_noise_changes_nothing():
    model = fit(WALK, NILE + 1e12).model
    assert_allclose(np.ravel([model.Q, model.R]), [1469.1, 15099], rtol=1e-3)


@compiled_only
def test_a_schedule_stands_for_its_model():
    assert_allclose(fit(design(WALK), NILE).model.R, 15099, rtol=1e-3)


@compiled_only
def test_a_variance_that_goes_to_zero_is_named():
    y = np.diff(NOISE[:, 0])  # which wanders even less than a constant
    with pytest.warns(UserWarning, match=r"Q\[x1\] went to zero"):
        result = fit(WALK, y)
    assert (result.converged, result.model.Q, len(result.notes)) == (True, 0, 1)
    assert_allclose(result.model.R, y.var(ddof=1), rtol=1e-4)


@compiled_only
def test_a_covariance_that_goes_singular_is_named():
    Y = np.cumsum(NOISE[1:, :1], axis=0) + np.diff(NOISE[::-1, 1:], axis=0) * [1, -1]
    with pytest.warns(UserWarning, match="Q is singular"):
        result = fit(Model(A=np.eye(2), C=np.eye(2), Q=1, R=2), Y, free={"Q": "full"})
    assert abs(np.linalg.det(result.model.Q)) < 1e-12 < result.model.Q[0, 1]


@compiled_only
def test_a_variance_that_the_data_cannot_show_keeps_its_value():
    model = Model(A=1, C=[[1], [1]], Q=1, R=[1, 7])
    with pytest.warns(UserWarning, match=r"R\[y2\] has no effect"):
        result = fit(model, np.column_stack([NILE, NILE * np.nan]))
    assert_allclose(np.diag(result.model.R), [15099, 7], rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "Y"),
    [
        (models.kinematic(1), np.arange(50)),
        (models.kinematic(1), 7 + 0.1 * np.arange(50)),
        (Model(A=1, C=[[1], [1]], Q=1, R=1), np.column_stack([NILE, NILE])),
    ],
)
@compiled_only
def test_data_without_noise_does_not_converge(model, Y):
    with pytest.warns(UserWarning, match="did not converge.* match some of the data exactly"):
        assert not fit(model, Y).converged


@compiled_only
def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(rounds, "_ROUNDS", 1)
    with pytest.warns(UserWarning, match="still rising"):
        assert not fit(WALK, NILE).converged


@pytest.mark.parametrize(
    ("model", "Y", "free", "error", "message"),
    [
        (WALK, NILE[:4], ("Q", "R"), DataError, "Too few samples.* 3 innovations.* needs 8"),
        (WALK, [], "Q", DataError, "empty"),
        (WALK, NILE * np.nan, "Q", DataError, "wholly missing"),
        (WALK, NILE * 0 + 3, "Q", DataError, "constant"),
        (WALK, NILE * 1e200, "Q", DataError, "other units"),
        (WALK, NILE * 1e-200, "Q", DataError, "other units"),
        (WALK, [*NILE, np.inf], "Q", DataError, "is inf"),
        (WALK.replace(C=[[1], [1]], R=1), NOISE * [1, 0], "R", DataError, "y2 is constant"),
        (WALK.replace(B=1), NILE, "Q", DataError, "u is missing"),
        (WALK, NILE, ("Q", "A"), ModelError, "only Q and R"),
        (WALK, NILE, (), ModelError, "only Q and R"),
        (WALK, NILE, {"Q": "round"}, ModelError, "diagonal, full, scale"),
        (WALK.replace(Q=0), NILE, {"Q": "scale"}, ModelError, "no shape"),
        (WALK.replace(R=np.ones((100, 1, 1))), NILE, {"R": "full"}, ModelError, "only its scale"),
        (None, NILE, "Q", ModelError, "no model"),
    ],
)
def test_bad_input_is_named(model, Y, free, error, message):
    with pytest.raises(error, match=message):
        fit(model, Y, free=free)

"""Free parameters: of functions, of files, of structural models, and of Columns."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import multivariate_normal
from statsmodels import datasets
from statsmodels.tools.numdiff import approx_hess3
from statsmodels.tsa.api import SARIMAX, UnobservedComponents

from kalman_offline import Column, Model, check, fit, models, simulate
from kalman_online import ModelError, backend

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.skipif(backend() == "numpy", reason="too many steps for the reference"),
]

NILE = np.loadtxt(Path(__file__).parents[3] / "schedules/nile.csv", delimiter=",", skiprows=1)[:, 1]
SUNSPOTS = datasets.sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
MACRO = datasets.macrodata.load_pandas().data
NOISE = np.random.default_rng(0).normal(size=100)


def walk(q, r):
    return Model(A=1, C=1, Q=q, R=r)


def structural_peer(y, *arguments, **options):
    return UnobservedComponents(y, *arguments, **options, use_exact_diffuse=True)


# Each problem returns our fit from a naive start, statsmodels' model, and our names in its order.
def local_level():
    return fit(models.structural(), NILE), structural_peer(NILE, "llevel"), ["noise", "level"]


def trend_and_dummy_season_with_gaps():
    def model(level, slope, season):
        return models.structural(level, slope, seasons=[{"period": 4, "variance": season}])

    y = 1e-3 * simulate(model(0.5, 0.05, 0.3), 300, seed=1).y[:, 0]
    y[[40, 41, 42, 100, 200]] = np.nan
    names = ["noise", "level", "slope", "seasons[0].variance"]
    return fit(model(1, 1, 1), y), structural_peer(y, "lltrend", seasonal=4), names


def harmonics_and_a_regressor():
    def model(level, season):
        seasons = [{"period": 12.5, "harmonics": 2, "variance": season}]
        return models.structural(level, seasons=seasons, regressors={"x": 0}, outputs=["y"])

    x = np.random.default_rng(0).normal(size=300)
    plain = models.structural(0.3, seasons=[{"period": 12.5, "harmonics": 2, "variance": 0.05}])
    y = simulate(plain, 300, seed=2).y[:, 0] + 3 * x
    season = [{"period": 12.5, "harmonics": 2}]
    peer = structural_peer(y, "llevel", freq_seasonal=season, exog=x, mle_regression=False)
    return fit(model(1, 1), {"x": x, "y": y}), peer, ["noise", "level", "seasons[0].variance"]


def level_and_autoregression():
    result = fit(models.structural(ar={"coefficients": [0.5], "variance": 1}), NILE)
    names = ["noise", "level", "ar.variance", "ar.coefficients[0]"]
    return result, structural_peer(NILE, "llevel", autoregressive=1), names


def arma_with_a_mean():
    def model(mean=0.0, a1=0.0, a2=0.0, m1=0.0, variance=1.0):
        return models.arma([a1, a2], [m1], variance, d=mean)

    result = fit(model, SUNSPOTS)
    return result, SARIMAX(SUNSPOTS, np.ones(len(SUNSPOTS)), (2, 0, 1)), list(result.parameters)


def regression_with_autoregressive_errors():
    def model(constant, slope, phi, variance):
        return Model(A=phi, C=1, Q=variance, R=0, d=constant, D=slope, P0="stationary")

    y = MACRO["unemp"].to_numpy()
    years = (MACRO["year"] + MACRO["quarter"] / 4).to_numpy()
    start = {"constant": 0, "slope": 0, "phi": 0, "variance": 1}
    result = fit(model, y, years, start=start, bounds={"phi": (-1, 1), "variance": (0, None)})
    return result, SARIMAX(y, np.column_stack([np.ones(len(y)), years]), (1, 0, 0)), list(start)


def drifting_regression():
    rng = np.random.default_rng(3)
    x = 100 * rng.normal(size=300)
    y = x * np.cumsum(0.002 * rng.normal(size=300)) + rng.normal(size=300)
    result = fit(Model(A=1, C=Column("x"), Q=1, R=1, outputs=["y"]), {"x": x, "y": y})
    options = {"time_varying_regression": True, "mle_regression": False, "use_exact_diffuse": True}
    return result, SARIMAX(y, x, (0, 0, 0), **options), ["Q[x1]", "R[y]"]


@pytest.mark.parametrize(
    "problem",
    [
        local_level,
        trend_and_dummy_season_with_gaps,
        harmonics_and_a_regressor,
        level_and_autoregression,
        arma_with_a_mean,
        regression_with_autoregressive_errors,
        drifting_regression,
    ],
)
def test_it_is_as_likely_as_statsmodels_and_has_the_errors_of_a_numerical_hessian(problem):
    result, peer, names = problem()
    values = np.array([result.parameters[name] for name in names])
    stderr = np.array([result.stderr[name] for name in names])
    peer.ssm.tolerance = 0  # or it freezes its gains too soon
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = peer.fit(disp=False, return_params=True)

    def loglik(point):
        return peer.loglikeobs(point).sum()

    assert result.converged
    assert_allclose(result.loglik, loglik(values), atol=1e-6)
    assert result.loglik > loglik(theirs) - 1e-6
    hessian = approx_hess3(values, loglik, epsilon=1e-3 * stderr)
    assert_allclose(stderr, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=0.01)


def test_white_noise_has_the_textbook_errors_and_criteria():
    Y = np.random.default_rng(0).normal(size=(200, 2)) @ np.array([[1, 0.5], [0, 2]])
    model = Model(A=0, C=[[0], [0]], Q=0, R=1, P0=0, outputs=["a", "b"])
    result = fit(model, Y, free={"R": "full"})
    (aa, ab), (_, bb) = Y.T @ Y / 200
    assert list(result.parameters) == ["R[a]", "R[b, a]", "R[b]"]
    assert_allclose(list(result.parameters.values()), [aa, ab, bb], rtol=1e-4)
    expected = np.sqrt(np.array([2 * aa**2, aa * bb + ab**2, 2 * bb**2]) / 200)  # Wishart's
    assert_allclose(list(result.stderr.values()), expected, rtol=1e-3)
    assert_allclose(np.array([result.aic, result.bic]) + 2 * result.loglik, [6, 3 * np.log(400)])


@pytest.mark.parametrize(
    ("to_variance", "start"), [(float, 1e-9), (np.square, 1), (np.exp, 0)], ids=["q", "σ", "log"]
)
def test_a_variance_may_be_spelt_in_any_way_without_bounds(to_variance, start):
    result = fit(
        lambda q, r: walk(to_variance(q), to_variance(r)), NILE, start={"q": start, "r": start}
    )
    assert_allclose(np.ravel([result.model.Q, result.model.R]), [1469.1, 15099], rtol=1e-3)
    assert min(result.parameters.values()) > 0


def test_an_autoregression_that_starts_wrong_does_not_lose_its_noise_to_the_level():
    sea = datasets.elnino.load_pandas().data.iloc[:20, 1:].to_numpy()
    y = (sea - sea.mean(axis=0)).ravel()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fit(models.structural(noise=0, ar={"coefficients": [0.1], "variance": 1}), y)
    without_drift = structural_peer(y, "llevel", autoregressive=1).loglikeobs([0, 0, 0.2, 0.9])
    assert result.loglik > without_drift.sum()


def test_a_rate_is_fitted_at_uneven_times_as_in_the_dense_likelihood():
    def model(rate, q):
        return models.from_continuous(-rate, 1, q, 0.1, P1="stationary", outputs=["y"])

    def dense(rate, q):
        decay = np.vectorize(lambda lag: expm([[-rate * abs(lag)]]).item(), otypes=[float])
        return multivariate_normal(cov=q / (2 * rate) * decay(t - t[:, None]) + 0.1 * np.eye(40))

    t = np.cumsum(np.random.default_rng(0).uniform(0.1, 2, 40))
    y = dense(0.5, 2).rvs(random_state=0)
    result = fit(model, {"t": t, "y": y}, time="t", start={"rate": 1, "q": 1})
    assert_allclose(result.loglik, dense(**result.parameters).logpdf(y), atol=1e-8)
    for factor in (0.98, 1.02):
        assert dense(factor * result.parameters["rate"], result.parameters["q"]).logpdf(y) < (
            result.loglik
        )


def test_variances_from_a_column_get_one_scale_for_all_the_series():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"sigma": rng.uniform(1, 9, 200), "unit": np.arange(200) % 2})
    data["y"] = 50 * data["unit"] + 3 * data["sigma"] * rng.normal(size=200)
    model = Model(A=1, C=1, Q=0, R=Column("sigma", std=True), outputs=["y"])
    result = fit(model, data, by="unit")
    squares = 0
    for _, series in data.groupby("unit"):
        mean = np.average(series["y"], weights=series["sigma"] ** -2)
        squares += (((series["y"] - mean) / series["sigma"]) ** 2).sum()
    assert_allclose(result.parameters["R.scale"], squares / 198, rtol=1e-4)
    assert check(result.model, data, by="unit").ok
    assert not check(model, data, by="unit").ok


def test_with_n_the_original_noises_are_fitted():
    def model(q, r):
        return models.correlated(Model(A=0.8, C=1, Q=q, R=r), N=0.5)

    result = fit(model(1, 1), simulate(model(2, 3), 2000, seed=0).y)
    for name, true in (("Q[0]", 2), ("R[0]", 3)):
        assert abs(result.parameters[name] - true) < 3 * result.stderr[name] < 1
    assert_allclose(result.model.R, model(*result.parameters.values()).R)


def test_two_seasons_with_the_default_prior_are_fitted_and_pass_their_check():
    def model(noise):
        seasons = [{"period": each, "harmonics": 6, "variance": 1e-4} for each in (24, 168)]
        return models.structural(0.01, 1e-6, noise, seasons)

    y = simulate(model(1), 700, seed=0).y
    result = fit(model(5), y)
    assert abs(result.parameters["noise"] - 1) < 2 * result.stderr["noise"] < 0.15
    assert check(model(1), y).ok
    offset = fit(result.model.replace(R=5), y + 1e9, free="R")
    assert_allclose(offset.model.R, result.model.R, rtol=1e-4)


def test_a_seasons_period_is_fitted_though_its_states_are_named_after_it():
    def model(period=10.0, noise=1.0):
        season = {"period": period, "harmonics": 1, "variance": 0.05}
        return models.structural(None, noise=noise, seasons=[season])

    result = fit(model, 5 * np.sin(2 * np.pi * np.arange(100) / 11.3) + NOISE)
    assert abs(result.parameters["period"] - 11.3) < 2 * result.stderr["period"] < 0.3


def test_a_parameter_that_must_be_whole_does_not_pass_for_one_without_effect():
    def model(period=4.0):
        return models.structural(seasons=[{"period": period, "variance": 1}])

    with pytest.warns(UserWarning, match="did not converge.* period of 4.0.* not whole"):
        assert not fit(model, NOISE).converged


def test_a_mean_that_starts_far_off_is_the_samples_and_is_printed_to_its_error():
    def model(mean=0.0, variance=1.0):
        return Model(A=0, C=1, Q=0, R=variance, d=mean, P0=0)

    y = 101_325 + 1e-3 * NOISE
    result = fit(model, y)
    assert_allclose(result.parameters["mean"], y.mean(), rtol=0, atol=1e-7)
    assert_allclose(result.stderr["mean"], y.std() / 10, rtol=1e-3)
    assert f" {y.mean():.5f}" in result.summary()


def test_a_parameter_on_its_bound_is_named():
    with pytest.warns(UserWarning, match="level ended on its bound, at 500"):
        result = fit(models.structural(), NILE, bounds={"level": (None, 500)})
    assert (result.converged, result.parameters["level"]) == (True, 500)
    assert np.isnan(result.stderr["level"])
    held = fit(walk(500, 1), NILE, free="R")
    assert_allclose(result.stderr["noise"], held.stderr["R[y1]"], rtol=1e-3)


@pytest.mark.parametrize("combine", [np.add, np.multiply])
def test_parameters_that_the_data_cannot_tell_apart_are_named(combine):
    with pytest.warns(UserWarning, match="cannot tell apart a and b: .* Fix one"):
        result = fit(lambda a=1.0, b=2.0, r=1.0: walk(combine(a, b), r), NILE)
    assert_allclose(list(result.stderr.values()), [np.inf, np.inf, 3145], rtol=0.01)


def test_a_function_that_raises_short_of_the_maximum_is_named():
    def signal(phi=0.0):
        if phi > 0.3:
            raise RuntimeError("too persistent")
        return Model(A=phi, C=1, Q=500, R=0, d=50, P0=500)

    with pytest.warns(UserWarning, match="phi = 0.3.* signal raised .*too persistent.* bounds"):
        assert not fit(signal, SUNSPOTS).converged


def test_a_search_that_runs_into_invalid_models_starts_again_short_of_them():
    def signal(x=0.0):
        if x > 1:
            raise RuntimeError
        phi = 0.3 * x + 0.7 * np.exp(-(((x - 0.805) / 0.005) ** 2))  # a ramp, and a narrow peak
        return Model(A=phi, C=1, Q=500, R=0, d=50, P1=500)

    y = SUNSPOTS - 50
    assert_allclose(fit(signal, SUNSPOTS).model.A, y[1:] @ y[:-1] / (y[:-1] @ y[:-1]), rtol=1e-4)


START = {"q": 1, "r": 1}


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (walk, {}, "no parameters to fit"),
        (walk, {"start": [1, 1]}, "Give a dict"),
        (walk, {"start": {"q": 1}}, r"q = 1, makes no model: walk raised TypeError.*'r'"),
        (walk, {"start": {"q": -1, "r": 1}}, "q = -1, r = 1, makes no model: .*negative variance"),
        (walk, {"start": {"q": np.nan, "r": 1}}, "q starts at nan"),
        (walk, {"start": START, "bounds": {"q": (2, 3)}}, "q starts at 1, outside .* 2 and 3"),
        (walk, {"start": START, "bounds": {"q": (3, 0)}}, "leave it no room"),
        (walk, {"start": START, "bounds": {"q": 3}}, r"Give \(lower, upper\)"),
        (walk, {"start": START, "bounds": {"Q": (0, 3)}}, "'Q', which is no free .* 'q', 'r'"),
        (walk, {"start": START, "free": "Q"}, "free is for a model"),
        (lambda q: q, {"start": {"q": 1}}, "returned a float, not a Model"),
        (models.structural(), {"start": {"slope": 1}}, "They are 'level', 'noise'"),
        (models.structural(), {"free": {"Q": "full"}}, 'no "full" Q'),
        (models.structural(level=0), {"free": "Q"}, "nothing to fit"),
    ],
)
def test_bad_arguments_are_named(model, options, message):
    with pytest.raises(ModelError, match=message):
        fit(model, NILE, **options)

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.structural import UnobservedComponents

from kalman_offline import design, models, simulate, smooth
from kalman_offline._model.column import column_matrices
from kalman_offline._model.components import components
from kalman_online import ModelError

SEASONS = [{"period": 4, "variance": 0.03}, {"period": 9.5, "harmonics": 2, "variance": 0.04}]
AR = {"coefficients": [0.7, -0.2], "variance": 0.5}


def test_every_component_equals_statsmodels():
    model = models.structural(0.1, 0.02, 2, SEASONS, AR, regressors={"price": 0})
    price = np.random.default_rng(0).normal(size=80)
    known = model.replace(C=column_matrices(model, {"price": price}).C)
    y = simulate(known, 80, seed=1).y[:, 0] + 3 * price
    y[40:45] = np.nan
    theirs = UnobservedComponents(
        y,
        "local linear trend",
        seasonal=4,
        freq_seasonal=[{"period": 9.5, "harmonics": 2}],
        autoregressive=2,
        exog=price,
        mle_regression=False,
        use_exact_diffuse=True,
    ).smooth([2, 0.1, 0.02, 0.03, 0.04, 0.5, 0.7, -0.2])
    ours = smooth(known, y)
    shared = [*range(10), 11]  # their AR term has another second state
    assert_allclose(ours.x[:, shared], theirs.smoothed_state.T[:, shared], atol=1e-6)
    assert model.states[:2] == ("level", "slope")
    assert model.states[-1] == "price_coefficient"


def test_components_add_up_to_the_output_also_in_a_schedule():
    model = models.structural(slope=0.1, seasons=SEASONS, ar=AR)
    x = np.random.default_rng(0).normal(size=len(model.states))
    for source in (model, design(model, steps=1), models.correlated(model, np.zeros(len(x)))):
        parts = components(source)
        assert [part.name for part in parts] == ["level", "slope", "season_4", "season_9.5", "ar"]
        assert_allclose(sum(part.weights @ x[list(part.states)] for part in parts), model.C @ x)
    price = components(models.structural(regressors={"price": 0}))[-1]
    assert (price.states, price.weights.tolist(), price.column) == ((1,), [[1]], "price")


def test_all_the_harmonics_of_an_even_period_have_a_steady_state():
    model = models.structural(seasons=[{"period": 4, "harmonics": 2, "variance": 1}])
    assert len(model.states) == 4
    assert np.isfinite(design(model, steady=True).P_pred).all()
    assert_allclose(np.linalg.matrix_power(model.A, 4), np.eye(4), atol=1e-15)


def test_a_given_prior_is_kept():
    assert_array_equal(models.structural(ar=AR, P0=3).P0, 3 * np.eye(3))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"level": -1}, "level is -1"),
        ({"slope": True}, "it is a variance"),
        ({"level": None}, "no component"),
        ({"level": None, "slope": 1}, "without a level"),
        ({"seasons": 12}, "Give a list"),
        ({"seasons": [12]}, r"seasons\[0\] is 12"),
        ({"seasons": [{"period": 12}]}, "lacks variance"),
        ({"seasons": [{"period": 12, "harmonic": 1, "variance": 1}]}, "unknown key 'harmonic'"),
        ({"seasons": [{"period": 52.18, "variance": 1}]}, "Give it harmonics"),
        ({"seasons": [{"period": 7, "harmonics": 4, "variance": 1}]}, "only 3"),
        ({"seasons": [{"period": 10**9, "variance": 1}]}, "limit is 4,096"),
        ({"seasons": 2 * SEASONS}, "Two seasons"),
        ({"ar": {"coefficients": [1], "variance": 1}}, "not those of a stationary"),
        ({"regressors": ["price"]}, "Give a table"),
        ({"Q": 1}, "Q is given"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(ModelError, match=message):
        models.structural(**given)

"""Models with no prior whose states are nearly alike in the first samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_offline import Column, Model, design, estimate, models, replan, smooth
from kalman_online import Filter
from tests.accuracy import catalogue
from tests.accuracy.cases import simulate


def model_of(plant, **changes):
    return Model(A=plant.A, C=plant.C, Q=plant.Q, R=plant.R, **changes)


def least_squares(X, y):
    """The coefficients and their deviations, for noise of variance 1."""
    units = abs(X).max(axis=0)
    Q, R = np.linalg.qr(X / units)
    return np.linalg.solve(R, Q.T @ y) / units, np.linalg.norm(np.linalg.inv(R), axis=1) / units


def assert_within(x, std, expected, sigma):
    assert abs((x - expected) / sigma).max() < 1e-4
    assert_allclose(std, sigma, rtol=1e-3)


def test_twenty_harmonics_of_a_year_are_least_squares():
    plant = catalogue.fourier_year()
    _, Y = simulate(plant, np.random.default_rng(0))
    rows = [plant.C[0]]
    for _ in Y[1:]:
        rows.append(rows[-1] @ plant.A)
    smoothed = smooth(model_of(plant), Y)
    assert_within(smoothed.x[0], smoothed.std[0], *least_squares(np.array(rows), Y[:, 0]))

    from_the_end = np.array(rows) @ np.linalg.inv(np.linalg.matrix_power(plant.A, len(Y) - 1))
    trace = Filter(design(model_of(plant), steps=len(Y))).trace(Y)
    assert_within(trace.x[-1], trace.std[-1], *least_squares(from_the_end, Y[:, 0]))
    assert np.isinf(trace.std[:41]).all()  # 42 states need 42 samples


REGRESSORS = {
    "Fourier terms": catalogue.fourier_regression().C[:, 0],
    "a polynomial": np.vander(np.linspace(0, 1, 3000), 7, increasing=True),
    "unrelated signals": np.random.default_rng(1).normal(size=(300, 3)),
}


@pytest.mark.parametrize("name", REGRESSORS)
def test_a_smoothed_regression_is_least_squares_at_every_row(name):
    X = REGRESSORS[name]
    y = X.sum(axis=1) + np.random.default_rng(0).normal(size=len(X))
    smoothed = smooth(Model(A=np.eye(X.shape[1]), C=X[:, None], Q=0, R=1), y)
    expected, sigma = least_squares(X, y)
    assert_within(smoothed.x, smoothed.std, expected, np.broadcast_to(sigma, X.shape))


def streamed(X, y):
    """The filtered coefficients and deviations, with each regressor as a column of the data."""
    columns = {f"r{j}": X[:, j] for j in range(X.shape[1])}
    C = [Column(name) if np.ptp(values) else values[0] for name, values in columns.items()]
    model = Model(A=np.eye(len(C)), C=C, Q=0, R=1, outputs=["y"])
    table = estimate(model, columns | {"y": y}, columns=["y"])
    return (np.column_stack([table[s + end] for s in model.states]) for end in ("", "_std"))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("name", REGRESSORS)
def test_so_is_a_streamed_one_in_any_units(name, unit):
    X = REGRESSORS[name][:, ::-1]  # so that the constant is not the first state
    y = X.sum(axis=1) + np.random.default_rng(0).normal(size=len(X))
    x, std = streamed(X * unit, y)
    assert_within(x[-1], std[-1], *least_squares(X * unit, y))
    assert abs((x - 1 / unit) / std).max() < 5


def test_a_line_in_seconds_since_1970_at_1_kHz():
    seconds = 1.7e9 + np.arange(2000) / 1000
    centred = np.column_stack([np.ones(2000), seconds - seconds[0]])
    y = centred @ [3, 99] + np.random.default_rng(0).normal(size=2000)
    (_, slope), (_, sigma) = least_squares(centred, y)
    X = np.column_stack([np.ones(2000), seconds])
    smoothed = smooth(Model(A=np.eye(2), C=X[:, None], Q=0, R=1), y)
    for x, std in (streamed(X, y), (smoothed.x, smoothed.std)):
        # The intercept is -1.7e11, whose own rounding is a thousandth of the fit's deviation.
        assert abs(x[-1, 1] - slope) < 0.02 * sigma
        assert_allclose(std[-1, 1], sigma, rtol=1e-3)
        assert abs((x[:, 1] - 99) / std[:, 1]).max() < 5


def test_a_smoothed_cubic_trend_is_as_precise_at_its_first_row_as_at_its_last():
    steps = np.arange(20_000.0)
    X = np.column_stack([steps**0, steps, steps**2 / 2, steps**3 / 6])
    A = [[1, 1, 1 / 2, 1 / 6], [0, 1, 1, 1 / 2], [0, 0, 1, 1], [0, 0, 0, 1]]
    y = np.random.default_rng(0).normal(size=len(X))
    smoothed = smooth(Model(A=A, C=[1, 0, 0, 0], Q=0, R=1), y)
    assert_within(smoothed.x[0], smoothed.std[0], *least_squares(X, y))


def test_heat_under_a_sensor_is_near_its_reading():
    plant = catalogue.heat()
    truth, Y = simulate(plant, np.random.default_rng(0))
    trace = Filter(design(model_of(plant), steps=len(Y))).trace(Y)
    smoothed = smooth(model_of(plant), Y)
    for result in (trace, smoothed):
        assert abs(result.x @ plant.C.T - Y).max() < 0.5
        assert result.std[:, [7, 29, 48]].max() < 0.1001
        assert abs((result.x - truth) / result.std).max() < 5


@pytest.mark.parametrize("dt", [1, 0.01])
def test_an_ins_keeps_a_finite_position_and_comes_to_the_answer_of_a_sensible_prior(dt):
    plant = catalogue.inertial(dt, 10_000)
    truth, Y = simulate(plant, np.random.default_rng(0))
    trace = Filter(design(model_of(plant), steps=2000), gaps=replan).trace(Y)
    assert trace.std[:, :3].max() < 2.0001
    assert np.isinf(trace.std[:, 8]).all()  # no position tells the heading from a gyro's bias
    assert abs((trace.x - truth) / trace.std)[:2000].max() < 5

    wide = model_of(plant, P1=(1e6 * plant.size) ** 2)
    expected = Filter(design(wide, steps=1), gaps=replan).trace(Y)
    last = np.s_[-1, :6]
    assert_within(trace.x[last], trace.std[last], expected.x[last], expected.std[last])


def weeks_and_years(harmonics):
    """A daily series with a trend, and three harmonics of a week and so many of a year."""
    seasons = [
        {"period": 7, "harmonics": 3, "variance": 1e-4},
        {"period": 365.25, "harmonics": harmonics, "variance": 1e-4},
    ]
    return models.structural(level=0.01, slope=1e-6, seasons=seasons, noise=1, outputs=["y"])


@pytest.mark.parametrize("is_smoothed", [False, True])
def test_a_measured_output_is_known_in_a_record_too_short_to_tell_the_states(is_smoothed):
    y = np.random.default_rng(0).normal(size=24)
    y[3] = np.nan
    table = estimate(weeks_and_years(3), {"y": y}, smooth=is_smoothed)
    is_measured = ~np.isnan(y)
    assert np.isinf(table["level_std"]).all()
    assert table["y_fit_std"][is_measured].max() < 1.0001
    assert abs(table["y_fit"] - y)[is_measured].max() < 4


@pytest.mark.parametrize("unit", [1e-12, 1e8, 1e12])
def test_a_regression_with_a_column_of_deviations_is_weighted_least_squares_in_any_units(unit):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(50), rng.normal(size=(50, 2))])
    sigma = unit * rng.uniform(0.5, 2, 50)
    y = unit * X @ [3, 1, 2] + sigma * rng.normal(size=50)
    C = [1, Column("a"), Column("b")]
    model = Model(A=np.eye(3), C=C, Q=0, R=Column("sigma", std=True), outputs=["y"])
    table = estimate(model, {"y": y, "a": X[:, 1], "b": X[:, 2], "sigma": sigma})
    x, std = (np.array([table[s + end][-1] for s in model.states]) for end in ("", "_std"))
    assert_within(x, std, *least_squares(X / sigma[:, None], y / sigma))


@pytest.mark.filterwarnings("error")
def test_states_that_exact_samples_come_to_tell_are_no_sign_of_unsafe_gains():
    # The airline model of period 7, whose deviations fall to 1e-16 as the past noises are told.
    A = np.eye(9, k=1)
    A[[0, 6, 7], 0] = [1, 1, -1]
    G = np.array([1, -0.5, 0, 0, 0, 0, 0, -0.5, 0.25])
    y = np.random.default_rng(0).normal(size=200)
    x = Filter(design(Model(A=A, C=np.eye(9)[0], Q=np.outer(G, G), R=0))).run(y)
    assert_allclose(x[:, 0], y, atol=1e-12)


@pytest.mark.parametrize("noise", [1e-12, 1e-20, 0])
def test_a_regressor_beside_a_level_that_is_measured_almost_exactly(noise):
    # The differences of the samples are then a regression with noise of variance 1.
    rng = np.random.default_rng(0)
    days = np.arange(60)
    X = np.column_stack([2000 + days**1.5 / 365, 5 + rng.normal(size=60)])
    y = X @ [10, 20] + rng.normal(size=60).cumsum()
    regressors = {"age": 0, "price": 0}
    model = models.structural(level=1, noise=noise, regressors=regressors, outputs=["y"])
    table = estimate(model, {"y": y, "age": X[:, 0], "price": X[:, 1]})
    x, std = (np.array([table[s + end][-1] for s in model.states[1:]]) for end in ("", "_std"))
    assert_within(x, std, *least_squares(np.diff(X, axis=0), np.diff(y)))

import numpy as np
import pytest
import scipy.signal
from filterpy.common import Q_continuous_white_noise, kinematic_kf, van_loan_discretization
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import design, models
from kalman_offline._model.continuous import sampled_at
from kalman_online import ModelError

SPRING = np.array([[0, 1], [-4, -0.3]])


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("dims", [1, 3])
def test_kinematic_equals_filterpy(order, dims):
    model, theirs = models.kinematic(order, dims, 0.1, 3, 5), kinematic_kf(dims, order, 0.1)
    assert_allclose(model.A, theirs.F, rtol=1e-14)
    assert_array_equal(model.C, np.eye(len(model.A))[:: order + 1])
    assert_allclose(model.Q, Q_continuous_white_noise(order + 1, 0.1, 3, dims), rtol=1e-14)
    assert_array_equal(model.R, 5 * np.eye(dims))
    assert model.dt == 0.1


def test_order_zero_is_a_random_walk_with_a_density_for_each_axis():
    model = models.kinematic(0, 2, 0.5, [2, 6], 1)
    assert_array_equal(model.A, np.eye(2))
    assert_array_equal(model.Q, np.diag([1, 3]))


def test_kinematic_names_its_states_after_the_axes():
    assert models.kinematic(1, 2).states == ("x", "x_velocity", "y", "y_velocity")
    assert models.kinematic(2, outputs=["up"]).states == ("up", "up_velocity", "up_acceleration")
    assert models.kinematic(0, 4).states == ("x1", "x2", "x3", "x4")
    assert models.kinematic(states=["a", "b"]).states == ("a", "b")


def test_from_continuous_equals_scipy_and_filterpy():
    B, G = np.c_[[0, 2.0]], np.c_[[0.5, 1]]
    model = models.from_continuous(SPRING, [1, 0], 1, 2, 0.4, B=B, G=G, b=3 * B[:, 0], D=7)
    A, held, *_ = scipy.signal.cont2discrete((SPRING, B, np.eye(1, 2), 0), 0.4)
    assert_allclose(model.A, A)
    assert_allclose(model.B, held)
    assert_allclose(model.b, 3 * held[:, 0])
    assert_allclose(model.Q, van_loan_discretization(SPRING, G, 0.4)[1])
    assert_array_equal(model.continuous.A, SPRING)
    assert model.D == 7


def test_an_array_of_intervals_gives_one_step_each():
    dt = np.array([0.5, 0, 2])
    model = models.from_continuous(-1, 1, 2, [[[1]], [[2]], [[3]]], dt, P0="stationary")
    assert_allclose(model.A.ravel(), np.exp(-dt))
    assert_allclose(model.Q.ravel(), -np.expm1(-2 * dt))
    assert_allclose(model.P0, [[1]])
    assert model.continuous is None
    assert models.kinematic(dt=[1, 2], periodic=True).periodic


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"order": 1.5}, "order is 1.5"),
        ({"order": np.inf}, "order is inf"),
        ({"dims": 0}, "dims is 0"),
        ({"dims": 10**9}, "limit is 4,096"),
        ({"q": -1}, "q is not a covariance"),
        ({"r": [1, 2]}, "r is a list of 2 numbers, but dims is 1"),
        ({"dt": 0}, "dt is not positive"),
        ({"dt": [1, -1]}, "zero or more"),
        ({"R": 1}, "R is given"),
        ({"B": np.ones((3, 2, 1))}, "B varies with time"),
        ({"dt": [1, 1], "observed": [[1], [0], [1]]}, "dt has 2 intervals"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(ModelError, match=message):
        models.kinematic(**given)


def test_a_vast_order_is_refused():
    with pytest.raises(ModelError, match="order is 4,000, and the limit is 100"):
        models.kinematic(order=4000)


def test_a_model_without_a_step_can_be_sampled_later_but_not_designed():
    model = models.kinematic(dt=None, q=3)
    assert model.dt is None
    assert_allclose(sampled_at(model, 2).Q, [[8, 6], [6, 6]])
    with pytest.raises(ModelError, match=r"has no dt.*Give dt"):
        design(model)

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model, design, estimate, models
from kalman_offline._model.column import Column, column_matrices
from kalman_offline._model.continuous import at_intervals, sampled_at
from kalman_offline._model.model import without_columns
from kalman_online import DataError, ModelError

PAIR = {"A": np.eye(2), "C": np.eye(2), "Q": 1, "R": 1}
LINE = Model(**PAIR | {"C": [Column("x"), 1], "R": Column("s", std=True, scale=2)})


def test_each_row_has_its_own_matrices_and_an_empty_cell_is_a_missing_output():
    C, R, missing = column_matrices(LINE, {"x": [5, np.nan, -7, 1], "s": [3, 1, 0, np.nan]})
    assert_array_equal(missing[:, 0], [False, True, False, True])
    assert_array_equal(C[[0, 2]], [[[5, 1]], [[-7, 1]]])
    assert_array_equal(R[[0, 2], 0, 0], [18, 0])
    assert np.isfinite(C).all() and np.isfinite(R).all()


def test_a_variance_belongs_to_its_row_whatever_the_times():
    walk = Model(A=1, C=1, Q=1, R=Column("variance"), outputs=["y"])
    log = {"t": [0, 1, 3, 4, 5], "y": [0, 0, 50, 0, 0], "variance": [1, 1, 10_000, 1, 1]}
    P_pred = 2 / 3 + 2  # which the first two samples leave, and then two steps
    assert_allclose(estimate(walk, log, time="t")["x1"][2], 50 * P_pred / (P_pred + 10_000))


def test_one_column_may_give_every_variance():
    model = models.kinematic(dims=2, r=Column("v"))
    C, R, _ = column_matrices(model, {"v": np.array([4.0])})
    assert C is None
    assert_array_equal(R, [4 * np.eye(2)])


@pytest.mark.parametrize(
    ("name", "cell"), [("s", -1), ("s", np.inf), ("s", 1e200), ("x", -np.inf), ("x", 1j)]
)
def test_a_bad_cell_is_named_with_its_row(name, cell):
    values = {"x": [1, 1, 1], "s": [1, 1, -5]} | {name: [1, cell, 1]}
    with pytest.raises(DataError, match=f"Column '{name}' holds") as error:
        column_matrices(LINE, values)
    assert error.value.row == 1


def test_a_variance_must_suit_the_covariances_beside_it():
    model = Model(**PAIR | {"R": [[Column("v"), 2], [2, 1]]})
    assert_array_equal(column_matrices(model, {"v": [4, np.nan]}).R, [[[4, 2], [2, 1]], np.eye(2)])
    assert_array_equal(without_columns(model).R, np.eye(2))
    with pytest.raises(DataError, match="'v' is too small") as error:
        column_matrices(model, {"v": [5, 4, 3.9]})
    assert error.value.row == 2


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.replace(Q=3),
        lambda model: pickle.loads(pickle.dumps(model)),
        lambda model: models.lagged(model, 2),
        lambda model: models.correlated(model, [0, 0]),
        lambda model: sampled_at(model, 3),
        lambda model: at_intervals(model, [1, 2]),
    ],
)
def test_columns_survive(change):
    model = change(models.from_continuous(-np.eye(2), [Column("x"), 1], 1, Column("s", True), 1))
    C, R, _ = column_matrices(model, {"x": [5.0], "s": [3.0]})
    assert_array_equal(C[0, 0, :2], [5, 1])
    assert_allclose(R, [[[9]]])


def test_a_number_takes_a_columns_place_only_on_purpose():
    assert LINE.replace(R=4).columns == ("x",)
    with pytest.raises(ModelError, match="is nan"):
        LINE.replace(R=2 * LINE.R)


def test_design_points_to_estimate():
    with pytest.raises(ModelError, match=r"takes 'x', 's' from the data.*estimate\(\)"):
        design(LINE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Q": Column("q")}, "Q takes an entry from the column 'q'"),
        ({"R": [[1, Column("c")], [Column("c"), 1]]}, "only variances"),
        ({"R": [Column("v"), -1]}, "negative variance"),
        ({"R": [[Column("v"), 1], [0, 1]]}, "not symmetric"),
        ({"R": Column("v", scale=-1)}, "positive scale"),
        ({"C": [Column("x", std=True), 1]}, "Leave std out"),
        ({"C": [[[Column("x"), 1]]]}, "both a time axis"),
    ],
)
def test_a_misplaced_column_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        Model(**PAIR | change)

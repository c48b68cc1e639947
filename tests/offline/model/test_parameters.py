import pickle
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model, models
from kalman_offline._io.model_files.write import format_model
from kalman_offline._model.column import Column, column_matrices
from kalman_offline._model.continuous import sampled_at
from kalman_offline._model.noises import needs_own_form, noise_parameters
from kalman_offline._model.parameters import Parameter, marked_parameters
from kalman_online import ModelError

BOTH = {"Q": None, "R": None}
PHI = '{fit = 0.5, min = -1, max = 1, name = "phi"}'


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "model.toml").write_text(text)
        return Model.load(tmp_path / "model.toml")

    return load


def starts(free):
    return {parameter.name: parameter.start for parameter in free.parameters}


def test_marks_are_starting_values_and_one_name_is_one_parameter(load):
    model = load(
        f'A = [[{PHI}, 0], [0, {PHI}]]\nC = [1, 1]\nQ = [{{fit = 3}}, 0]\nR = 1\nP0 = "stationary"'
    )
    assert_allclose(model.P0, np.diag([4, 0]))
    free = marked_parameters(pickle.loads(pickle.dumps(model.replace(R=2))))
    assert free.parameters == (Parameter("phi", 0.5, -1, 1), Parameter("Q[0]", 3))
    fitted = free.build(phi=0.8)
    assert_array_equal(fitted.A, 0.8 * np.eye(2))
    assert_allclose(fitted.P0, np.diag([3 / 0.36, 0]))
    assert starts(marked_parameters(load(format_model(fitted)))) == {"phi": 0.8, "Q[0]": 3}
    assert starts(marked_parameters(model)) == {"phi": 0.5, "Q[0]": 3}


def test_a_structural_model_frees_each_variance_and_coefficient_that_is_not_zero():
    model = models.structural(
        slope=0,
        seasons=[{"period": 12, "harmonics": 2, "variance": 3}, {"period": 3, "variance": 0}],
        ar={"coefficients": np.array([0, 0.5]), "variance": 2},
        regressors={"price": 0, "rain": 4},
    )
    free = noise_parameters(model, BOTH)
    assert starts(free) == {
        "level": 1,
        "noise": 1,
        "seasons[0].variance": 3,
        "ar.coefficients[1]": 0.5,
        "ar.variance": 2,
        "regressors.rain": 4,
    }
    fitted = free.build(**{"seasons[0].variance": 7, "level": 5})
    assert_array_equal(np.diagonal(fitted.Q), [5, 0, 7, 7, 7, 7, 0, 0, 2, 0, 0, 4])
    assert tomllib.loads(format_model(fitted))["seasons"][0]["variance"] == 7
    assert starts(noise_parameters(model, {"R": None})) == {"noise": 1}
    scaled = noise_parameters(model, {"Q": "scale"}).build(**{"Q.scale": 2})
    assert_array_equal(scaled.Q, 2 * model.Q)


def test_with_n_a_parameter_acts_on_the_original_noises(load):
    given = {"A": np.eye(2) / 2, "C": [1, 0], "Q": [[2, 1], [1, 2]], "R": 3}
    free = noise_parameters(models.correlated(Model(**given), [0.5, 0]), BOTH)
    assert starts(free) == {"Q.scale": 1, "R[0]": 3}
    expected = models.correlated(Model(**given | {"Q": [[4, 2], [2, 4]], "R": 5}), [0.5, 0])
    assert format_model(free.build(**{"Q.scale": 2, "R[0]": 5})) == format_model(expected)

    free = marked_parameters(load("A = 0.5\nC = 1\nQ = 4\nR = 3\nN = {fit = 1}"))
    assert free.parameters == (Parameter("N", 1),)
    assert_allclose(free.build(N=2).R, [[3 - 2**2 / 4]])


def test_variances_from_columns_share_one_scale(load):
    model = models.kinematic(dims=3, r=[Column("h", std=True), Column("v", scale=2), 9])
    free = noise_parameters(sampled_at(model, 0.5), BOTH)
    assert starts(free) == {"q[0]": 1, "q[1]": 1, "q[2]": 1, "r.scale": 1, "r[2]": 9}
    saved = load(format_model(free.build(**{"r.scale": 3})))
    assert_array_equal(column_matrices(saved, {"h": [2], "v": [5]}).R, [np.diag([12, 30, 9])])
    marked = load('kind = "kinematic"\nr = {column = "h", scale = {fit = 2}}')
    assert marked_parameters(marked).parameters == (Parameter("r.scale", 2),)


def test_only_some_models_need_their_own_form():
    assert not needs_own_form(models.kinematic(), BOTH)
    assert needs_own_form(models.kinematic(r=Column("v")), BOTH)
    assert needs_own_form(models.structural().replace(outputs=["y"]), BOTH)
    assert not needs_own_form(models.structural().replace(Q=5), BOTH)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("q = {fit = 2, max = 1}", "q starts at 2, outside its bounds"),
        ("q = {fit = 2, mni = 1}", "q has the unknown key 'mni'"),
        ("q = {min = 2}", "q lacks the key 'fit'"),
        ("q = {fit = true}", "Give one real number"),
        ("q = {fit = 1, name = 2}", "Give it as text"),
        ('q = {fit = 1, name = "v"}\nr = {fit = 2, name = "v"}', "'v' starts at both 1 and 2"),
        ("order = {fit = 1}", "order is a whole number"),
        ('r = {column = "v", sd = true}', "r has the unknown key 'sd'"),
        ("r = {column = 3}", "Give it as text"),
        ('r = "accuracy"', 'as in {column = "name"}'),
    ],
)
def test_a_bad_table_is_named(load, line, message):
    with pytest.raises(ModelError, match=message):
        marked_parameters(load(f'kind = "kinematic"\n{line}'))

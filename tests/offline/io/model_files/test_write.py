import json
import tomllib
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_equal

from kalman_offline import Model, models
from kalman_offline._io.model_files import read_model, write_model
from kalman_offline._model.column import Column, column_entries
from kalman_offline._model.prior import prior_origin
from kalman_online import ModelError
from kalman_online._core.record import field_values

SUFFIXES = [".toml", ".json", ".npz", ".mat"]
RANDOM = np.random.default_rng(0).normal
PAIR = {"A": RANDOM(size=(2, 2)) / 3, "C": [1e-300, 1e22], "Q": [0.1, 1 / 3], "R": 0}
MODELS = [
    Model(**PAIR),
    Model(**PAIR, x1=[1, 2], P1=np.inf),
    Model(**PAIR, x1=[1, 2], P1="stationary", B=[0, 0], input_lag=0, dt=0.1),
    Model(**PAIR, d=[[1j], [2 - 1e-9j]], P0=[np.inf, 2], observed=[[1], [0]], periodic=True),
    Model(**PAIR, G=RANDOM(size=(3, 2, 2)), D=[[1, 2]], u0=[3, 4]),
    models.kinematic(2, 2, 0.1, [1, 2], 3, observed=[[1, 1], [1, 0]], periodic=True),
    models.kinematic(dt=[0.1, 0.3]),
    models.from_continuous(
        [[-1, 2], [0, -3]], [1j, 0], 1, 1, 7, B=[1, 2], b=[3, 4], P0="stationary"
    ),
    Model(A=[[[0.5]]], C=1, Q=1, R=1, b=[[3]], periodic=True),
    Model(A=np.diag([1, 0.7]), C=[Column("é"), 1], Q=1, R=1, b=[0, 3], P1=[np.inf, "stationary"]),
    Model(A=0.9, C=1, Q=1, R=1, b=10, x0=0, P0="stationary"),
    models.kinematic(dims=2, dt=None, q=Fraction(1, 3), r=Column("a.csv", std=True, scale=2)),
    models.kinematic(dt=0.1).replace(R=4),
    models.kinematic(dt=0.1).replace(Q=4),
    models.arma([0.5, 0.2], noise=2, outputs=iter(["s"])),
    models.armax([0.5], exog=[[1, 2]]),
    models.lagged(models.correlated(Model(**PAIR | {"R": Column("v")}), [0.1, 0]), 2),
    models.structural(
        level=None,
        seasons=({"period": 4, "variance": 0}, {"period": 9.5, "harmonics": 2, "variance": 1}),
        ar={"coefficients": np.array([0.5, 0.1]), "variance": 2},
        regressors={"fit": 0, "column": 1, "name": 0, "unit price": 2},
    ),
]


def contents(model):
    return field_values(model) | {
        "continuous": model.continuous and vars(model.continuous),
        "columns": column_entries(model),
        "stationary": prior_origin(model).stationary,
    }


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("model", MODELS)
def test_a_model_reads_back_exactly(tmp_path, model, suffix):
    write_model(model, path := tmp_path / f"model{suffix}")
    assert_equal(contents(read_model(path)), contents(model))
    if suffix == ".json":
        json.loads(path.read_bytes(), parse_constant=pytest.fail)


@given(
    st.text("ab \t\r\n'\"\\#/,]\x01\x85\xa0é−\u2028\ufeff😀"), st.sampled_from([".toml", ".json"])
)
def test_any_name_reads_back(tmp_path, text, suffix):
    names = (f'"\\\x7f\n{text}', "inf.csv")
    write_model(Model(**PAIR, states=names), path := tmp_path / f"model{suffix}")
    assert read_model(path).states == names


def test_another_format_is_refused(tmp_path):
    with pytest.raises(ModelError, match=r"End it in .toml or .json, or in .npz or .mat"):
        MODELS[0].save(tmp_path / "model.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_model_keeps_its_form(tmp_path, suffix):
    model = models.structural(seasons=[{"period": 7, "variance": 0}]).replace(outputs=["sales"])
    models.correlated(model, [0.5] + 6 * [0]).save(tmp_path / f"model{suffix}")
    Model.load(tmp_path / f"model{suffix}").save(tmp_path / "again.toml")
    assert tomllib.loads((tmp_path / "again.toml").read_text()) == {
        "kind": "structural",
        "seasons": [{"period": 7, "variance": 0}],
        "outputs": ["sales"],
        "N": [0.5] + 6 * [0],
    }


def test_matlab_gets_plain_matrices_with_time_last(tmp_path):
    A = RANDOM(size=(3, 2, 2))
    Model(**PAIR | {"A": A}).save(tmp_path / "model.mat")
    assert_equal(scipy.io.loadmat(tmp_path / "model.mat")["A"][:, :, 1], A[1])


def test_a_later_change_to_an_argument_is_not_saved(tmp_path):
    q = np.array([1.0, 2.0])
    model = models.kinematic(dims=2, q=q)
    q[0] = 5
    model.save(tmp_path / "model.toml")
    assert_equal(Model.load(tmp_path / "model.toml").Q, model.Q)

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_equal

from kalman_offline import Model, models
from kalman_offline._io.model_files import read_model, write_model
from kalman_online import ModelError

RANDOM = np.random.default_rng(0).normal
PAIR = {"A": RANDOM(size=(2, 2)) / 3, "C": [1e-300, 1e22], "Q": [0.1, 1 / 3], "R": 0}
MODELS = [
    Model(**PAIR),
    Model(**PAIR, x1=[1, 2]),
    Model(**PAIR, x1=[1, 2], P1="stationary", B=[0, 0], input_lag=0, dt=0.1),
    Model(**PAIR, d=[[1j], [2 - 1e-9j]], P0=[np.inf, 2], observed=[[1], [0]], periodic=True),
    Model(**PAIR, G=RANDOM(size=(3, 2, 2)), D=[[1, 2]], u0=[3, 4]),
    models.kinematic(2, 2, 0.1, [1, 2], 3, observed=[[1, 1], [1, 0]], periodic=True),
    models.kinematic(dt=[0.1, 0.3]),
    models.from_continuous(
        [[-1, 2], [0, -3]], [1j, 0], 1, 1, 7, B=[1, 2], b=[3, 4], P0="stationary"
    ),
]


def contents(model):
    return model.__getstate__() | {"continuous": model.continuous and vars(model.continuous)}


@pytest.mark.parametrize("suffix", [".toml", ".json"])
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
    with pytest.raises(ModelError, match="TOML or JSON"):
        write_model(MODELS[0], tmp_path / "model.mat")
    assert not list(tmp_path.iterdir())

"""A damaged .mat file gets a message. Unchecked, some of these crash SciPy's reader."""

import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from kalman_offline import Model
from kalman_offline._io.arrays.matlab import read_mat
from kalman_online import KalmanError, ModelError


def mat(variables):
    scipy.io.savemat(buffer := io.BytesIO(), variables)
    return bytearray(buffer.getvalue())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "value",
    [
        np.array([[1.0, 2j]]),
        scipy.sparse.csc_matrix(np.eye(2)),
        np.array(["x", "speed"], object),
        {"a": 1.0},
    ],
    ids=["complex", "sparse", "cell", "struct"],
)
def test_any_changed_byte_is_read_or_refused(value):
    content = mat({"A": value, "R": 1.0})
    refusals = 0
    for place in range(124, len(content)):
        for change in (0x01, 0x08, 0xFF):
            content[place] ^= change
            try:
                read_mat(io.BytesIO(content), 2**20)
            except KalmanError:
                refusals += 1
            content[place] ^= change
    assert refusals > 100
    assert read_mat(io.BytesIO(content), 2**20)["R"] == 1


def test_an_unknown_type_is_named_in_a_model_and_in_data(kalman, tmp_path):
    content = mat({"A": 1.0, "C": 1.0, "Q": 1.0, "R": 1.0})
    (tmp_path / "good.mat").write_bytes(content)
    content[176] = 0xE3  # the type of the first variable's values
    (tmp_path / "bad.mat").write_bytes(content)
    with pytest.raises(ModelError, match=r"bad\.mat: It is damaged"):
        Model.load("bad.mat")
    assert "bad.mat: It is damaged" in kalman("run", "good.mat", "bad.mat").stderr

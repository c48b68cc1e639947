import struct
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from kalman_offline import Model
from kalman_online import ModelError

PAIR = {"A": np.array([[1.0, 2], [3, 4]]), "C": np.array([[1.0, 0]]), "Q": 2, "R": 3}


@pytest.fixture
def from_matlab(tmp_path):
    def load(variables, **options):
        scipy.io.savemat(tmp_path / "m.mat", variables, **options)
        return Model.load(tmp_path / "m.mat")

    return load


def test_npz_holds_the_same_names_with_time_first(tmp_path):
    A = np.arange(12).reshape(3, 2, 2) / 20
    np.savez(tmp_path / "m.npz", F=A, H=[1j, 0], Q=1, R=1, states=["a", "b"], periodic=True,
             P0="stationary", dt=0.5, input_lag=0)  # fmt: skip
    model = Model.load(tmp_path / "m.npz")
    assert_array_equal(model.A, A)
    assert (model.states, model.periodic, model.dt, model.input_lag) == (("a", "b"), True, 0.5, 0)


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "m.npz", **PAIR, B=np.array([{}]))
    with pytest.raises(ModelError, match="B holds pickled"):
        Model.load(tmp_path / "m.npz")


def test_a_huge_array_is_refused_by_its_header(tmp_path):
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive, archive.open("A.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(member, header)
    scipy.io.savemat(tmp_path / "m.mat", {"A": np.zeros((5, 7))})
    data = (tmp_path / "m.mat").read_bytes()
    (tmp_path / "m.mat").write_bytes(
        data.replace(struct.pack("ii", 5, 7), struct.pack("ii", 10**6, 10**6))
    )
    for name in ("m.npz", "m.mat"):
        with pytest.raises(ModelError, match="limit of 4 GiB"):
            Model.load(tmp_path / name)


@pytest.mark.parametrize("oned_as", ["row", "column"])
def test_matlab_vectors_may_be_rows_or_columns(from_matlab, oned_as):
    vectors = {"C": [1, 0], "B": [5, 6], "b": [7, 8], "x0": [9, 10], "P0": [np.inf, 2]}
    model = from_matlab(PAIR | vectors | {"G": np.zeros((0, 0))}, oned_as=oned_as)
    expected = Model(**PAIR | vectors)
    for name in (*PAIR, *vectors, "G"):
        assert_array_equal(getattr(model, name), getattr(expected, name), strict=True)


def test_matlab_has_time_last(from_matlab):
    A, b = np.arange(8.0).reshape(2, 2, 2), np.array([[1.0, 2], [3, 4]])
    steps = {"A": A, "b": b, "d": [[5, 6]], "R": [[[1, 2]]], "observed": [[True, False]]}
    model = from_matlab(PAIR | steps | {"periodic": True})
    assert_array_equal(model.A[1], A[:, :, 1])
    assert_array_equal(model.b[1], b[:, 1])
    assert (model.d[1], model.R[1], model.observed[1], model.periodic) == (6, 2, False, True)


@pytest.mark.parametrize("dtype", [str, object], ids=["char", "cell"])
def test_matlab_names_are_char_or_cell(from_matlab, dtype):
    model = from_matlab(PAIR | {"states": np.array(["x", "speed"], dtype), "outputs": "range"})
    assert (model.states, model.outputs) == (("x", "speed"), ("range",))


def test_matlab_may_hold_sparse_matrices_and_kinds(from_matlab):
    sparse = PAIR | {"A": scipy.sparse.csc_matrix(PAIR["A"])}
    assert_array_equal(from_matlab(sparse, do_compression=True).A, PAIR["A"])
    assert len(from_matlab({"kind": "kinematic", "order": 2.0, "dims": 2.0}).states) == 6


def test_a_struct_and_format_7_3_are_refused_with_the_remedy(from_matlab, tmp_path):
    with pytest.raises(ModelError, match="'-struct'"):
        from_matlab({"model": PAIR})
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM".ljust(400))
    with pytest.raises(ModelError, match=r"7\.3 is not read.*'-v7'"):
        Model.load(tmp_path / "new.mat")


@pytest.mark.parametrize("keep", [0, 60, 150, -3])
def test_a_file_that_is_cut_short_is_refused(tmp_path, keep):
    np.savez(tmp_path / "m.npz", **PAIR)
    scipy.io.savemat(tmp_path / "m.mat", PAIR)
    for path in (tmp_path / "m.npz", tmp_path / "m.mat"):
        path.write_bytes(path.read_bytes()[:keep])
        with pytest.raises(ModelError, match="damaged"):
            Model.load(path)

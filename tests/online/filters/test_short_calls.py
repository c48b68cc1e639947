"""Short calls on plain arrays stay in compiled code. Lists take the general way, for comparison."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalman_offline import Model, design, replan
from kalman_online import DataError, Filter, FilterBank
from tests.oracles import random_case


def assert_same_trace(short, general):
    for name, expected in vars(general).items():
        np.testing.assert_array_equal(getattr(short, name), expected, strict=True)


@given(st.integers(0, 2**32), st.sampled_from([list, tuple, np.array]))
def test_a_short_call_equals_a_general_one(seed, container):
    model, Y, U = random_case(seed, lost=0.1)
    schedule = design(Model(**model))
    filters = [Filter(schedule, gaps=replan) for _ in range(2)]
    banks = [FilterBank(schedule, gaps=replan) for _ in range(2)]
    keys = list("abcabacbbcaa")
    for rows in (slice(3), slice(3, 4), slice(4, 8)):
        u = None if U is None else U[rows]
        assert_same_trace(filters[0].trace(Y[rows], u), filters[1].trace(Y[rows].tolist(), u))
        short = banks[0].trace(container(keys[rows]), Y[rows], u)
        assert_same_trace(short, banks[1].trace(keys[rows], Y[rows].tolist(), u))
    u = None if U is None else U[8:]
    X = banks[0].run(container(keys[8:]), Y[8:], u)
    assert np.array_equal(X, banks[1].run(keys[8:], Y[8:].tolist(), u))
    for short, general in (filters, banks):
        assert short.checkpoint() == general.checkpoint()


@pytest.mark.parametrize("method", ["run", "trace"])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["a", "b", "a", "b"], "Row 3"),
        (["a", "b", "a"], "3 keys for 4 rows"),
        (["a", "b", "a", ["b"]], "not a sequence of keys"),
    ],
)
def test_a_bank_s_short_call_that_stops_is_undone(method, keys, message):
    bank = FilterBank(design(Model(A=1, C=1, Q=1, R=1)), gaps=replan)
    bank.run(["a", "b", "a"], [1, 2, np.nan])
    before = bank.checkpoint()
    with pytest.raises(DataError, match=message):
        getattr(bank, method)(keys, np.array([np.nan, np.nan, 1, np.inf]))
    assert bank.checkpoint() == before


WITHOUT_A_COMPILER = """
import sys, warnings
sys.modules["kalman_online._kernel._native"] = None
from kalman_online import Filter, backend
warnings.simplefilter("always")
print(backend(), [Filter("schedules/tracker.h5").step([1.0, 2.0]).shape for _ in range(2)])
"""


@pytest.mark.parametrize(("choice", "notices"), [("", 1), ("numpy", 0)])
def test_without_a_compiler_the_first_filter_says_why(monkeypatch, pytestconfig, choice, notices):
    monkeypatch.setenv("KALMAN_BACKEND", choice)
    command = [sys.executable, "-c", WITHOUT_A_COMPILER]
    result = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert result.stdout == "numpy [(4,), (4,)]\n"
    assert result.stderr.count("Install a C compiler") == notices

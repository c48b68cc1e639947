"""The function `export`: its files, its ranges, its refusals, and models drawn at random."""

import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from kalman_offline import Column, Model, design, export, models
from kalman_online import KalmanError
from tests.offline.export.catalogue import random_model, tracker, untidy_data
from tests.offline.export.programs import OVERFLOW, WARNINGS, Exported, build

LEVEL = Model(A=1, B=1, C=1, Q=1, R=4, states=["level"], inputs=["push"], outputs=["seen"])
RANGES = {"level": 100, "push": 1}


@settings(max_examples=4, derandomize=True, deadline=None)
@given(
    n=st.integers(1, 7),
    m=st.integers(1, 3),
    density=st.sampled_from([0.2, 0.5, 1]),
    seed=st.integers(0, 1000),
)
def test_a_random_model_compiles_and_matches_python(tmp_path_factory, n, m, density, seed):
    schedule = design(random_model(n=n, m=m, density=density, seed=seed))
    exported = Exported(tmp_path_factory.mktemp("random"), "any", schedule)
    build([exported], "ubsan")
    Y, U = untidy_data(schedule)
    assert_allclose(exported.run(Y, U).x, exported.in_python(Y, U).x, atol=1e-9)


def test_zeros_ones_and_equal_axes_cost_nothing(tmp_path):
    one = export(tracker(dims=1), tmp_path / "one.h")
    three = export(tracker(dims=3), tmp_path / "three.h")
    assert (one.multiplications, three.multiplications) == (3, 9)
    assert three.constant_bytes - one.constant_bytes == 4 * 8  # the longer prior mean


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no compiler")
def test_a_split_filter_links_with_c_plus_plus_and_its_self_test_finds_a_wrong_gain(tmp_path):
    report = export(LEVEL, tmp_path / "f.h", split=True, self_test=True, fixed=16, range=RANGES)
    (tmp_path / "main.cpp").write_text('#include "f.h"\nint main() { return f_self_test(); }\n')

    def self_test():
        subprocess.run(["cc", "-std=c99", *WARNINGS, "-c", "f.c"], cwd=tmp_path, check=True)
        subprocess.run(["c++", *WARNINGS, "main.cpp", "f.o"], cwd=tmp_path, check=True)
        return subprocess.run(tmp_path / "a.out", check=False).returncode

    assert self_test() == 0
    code = report.files[1]
    code.write_text(re.sub(r"(f_K\[.*\n +\{)\d+", r"\g<1>7", code.read_text(), count=1))
    assert self_test() == 1


def test_split_does_not_replace_a_program(tmp_path):
    (tmp_path / "f.c").write_text("int main(void) { return 0; }")
    with pytest.raises(KalmanError, match="not from an export"):
        export(LEVEL, tmp_path / "f.h", split=True)
    assert [each.name for each in tmp_path.iterdir()] == ["f.c"]


def test_an_estimate_that_would_overflow_is_refused(tmp_path):
    unstable = design(Model(A=1e10, C=1, Q=1, R=1, x0=1, P0=1))
    exported = build([Exported(tmp_path, "unstable", unstable)])["unstable"]
    result = exported.run(np.full((32, 1), np.nan))
    assert result.codes.tolist() == [0] * 30 + [OVERFLOW] * 2
    assert np.isfinite(result.x).all()


def test_ranges_come_from_a_table_unless_they_are_given(tmp_path):
    table = {"note": ["a", "b", "c"], "push": [0, 0.5, -3], "seen": [40, np.nan, 40.5]}
    found = export(LEVEL, tmp_path / "f.h", fixed=32, range_from=table)
    assert found.ranges == pytest.approx({"push": 6, "level": 81})
    given = export(LEVEL, tmp_path / "f.h", fixed=32, range_from=table, range="level=500")
    assert given.ranges == pytest.approx({"push": 6, "level": 500})


def test_the_ranges_that_a_refusal_suggests_can_be_typed_whatever_the_names(tmp_path):
    model = LEVEL.replace(states=["P(1,2) in °C"])
    with pytest.raises(KalmanError) as refusal:
        export(model, tmp_path / "f.h", fixed=32)
    [typed] = shlex.split(re.search("--range ('.*'), or", str(refusal.value))[1])
    report = export(model, tmp_path / "f.h", fixed=32, range=typed)
    assert report.ranges == {"P(1,2) in °C": 100, "push": 100}


def test_a_long_transient_is_pointed_out(tmp_path):
    slow = design(Model(A=1, C=1, Q=1e-4, R=1))
    assert "--tolerance 0.01 may keep fewer" in repr(export(slow, tmp_path / "f.h"))
    assert "--tolerance" not in repr(export(LEVEL, tmp_path / "f.h"))


def test_the_states_of_correlated_noise_need_no_range(tmp_path):
    report = export(models.correlated(LEVEL, N=0.5), tmp_path / "f.h", fixed=32, range=RANGES)
    assert report.ranges["shared_noise_1"] == pytest.approx(6)
    assert not report.assumed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": 32}, "has none for 'level', 'push'"),
        ({"fixed": 32, "range": "level=9"}, "--range push=100"),
        ({"fixed": 16, "range": "level=1e7,push=1"}, "cannot hold 'level' at a useful precision"),
        ({"fixed": 32, "range": "level=1e20,push=1"}, "cannot hold 'level' at a useful precision"),
        ({"fixed": 16, "range": "level=1,push=1e12"}, "too far apart"),
        ({"fixed": 8}, "16 or 32"),
        ({"fixed": 32, "float32": True}, "exclude each other"),
        ({"range": "levl=1"}, "names 'levl', which the model does not have"),
        ({"range": "level=-1"}, "one positive number"),
        ({"range": "level=wide"}, "one positive number"),
        ({"range": "level=1,level=2"}, "twice"),
        ({"range": "1000"}, "NAME=SIZE"),
        ({"range": 1000}, "each name's range"),
        ({"range_from": {"seen": [np.nan], "push": [1]}}, "no samples"),
        ({"range_from": "log.csv"}, "give its table"),
        ({"tolerance": 5}, "fraction from 0 to 1"),
        ({"tolerance": np.nan}, "fraction from 0 to 1"),
        ({"gate": 0}, "positive number"),
        ({"gate": 3, "max_rejections": -1}, "whole number"),
    ],
)
def test_bad_input_is_refused_with_the_remedy_and_no_file_is_replaced(tmp_path, options, message):
    path = tmp_path / "f.h"
    path.write_text("old")
    with pytest.raises(KalmanError, match=message):
        export(LEVEL, path, **options)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_model_with_columns_is_refused_with_a_remedy(tmp_path):
    with pytest.raises(KalmanError, match=r"takes 'accuracy' from the data.* put numbers"):
        export(Model(A=1, C=1, Q=1, R=Column("accuracy")), tmp_path / "f.h")

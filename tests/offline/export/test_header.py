"""A program that uses only NAME_init and NAME_step, in three kinds of build."""

import ctypes
import functools
import re
import shutil
import subprocess
import tempfile
import types
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model, design, export
from kalman_offline._export.source import syntax
from kalman_online import Filter, KalmanWarning, ScheduleError
from tests.offline.export import catalogue

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wdouble-promotion"]
BUILDS = {
    "c99": ["cc", "-std=c99"],
    "c++": ["c++", "-x", "c++", "-std=c++11"],
    "fast-math": ["cc", "-std=c99", "-O1", "-ffinite-math-only"],
}
ENDED, BAD_SAMPLE, BAD_INPUT = 1, 2, 3


DESIGNS = (
    *("level", "diffuse", "steady", "lag1", "lag0", "feedthrough", "idle", "periodic", "finite"),
    *("given", "twins", "phasor", "dropouts", "table", "scalar_table"),
)
SINGLES = ("level", "lag1", "periodic", "table")

# Steps through the rows, whether or not they are refused, and returns the size of the state.
DRIVER = """
#include "NAME.h"
#include "NAME.h"
EXPORTED int NAME_run(int rows, const REAL *y, const REAL *u, REAL *x, int *codes)
{
    NAME_state s;
    NAME_init(&s);
    for (int t = 0; t < rows; t++) {
        codes[t] = NAME_step(&s, y + t * NAME_OUTPUTS, u ? u + t * NAME_INPUTS : NULL);
        for (int i = 0; i < NAME_STATES; i++) *x++ = s.x[i];
    }
    return (int)sizeof s;
}
EXPORTED int NAME_constant_bytes(void) { return (int)(SIZES); }
"""


def c_header(schedule, name, float32=False):
    """The report of an export, with the header's text."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Rounding")
        path = Path(folder) / f"{name.replace('/', '')}.h"
        report = export(schedule, path, float32=float32)
        return types.SimpleNamespace(**vars(report), text=path.read_text("ascii"))


def schedule_of(name):
    return catalogue.schedule_of(name.removesuffix("_single"))


@functools.cache
def header_of(name):
    return c_header(schedule_of(name), name, float32=name.endswith("_single"))


@pytest.fixture(scope="module", params=BUILDS)
def program(request, tmp_path_factory):
    """Every header, in one translation unit."""
    compiler = BUILDS[request.param]
    if not shutil.which(compiler[0]):
        pytest.skip("there is no compiler")
    folder = tmp_path_factory.mktemp("export")
    source = '#define EXPORTED extern "C"\n' if request.param == "c++" else "#define EXPORTED\n"
    for name in (*DESIGNS, *(f"{each}_single" for each in SINGLES)):
        (folder / f"{name}.h").write_text(text := header_of(name).text, "ascii")
        arrays = re.findall(r"^static const \w+ (\w+)", text, re.MULTILINE)
        source += (
            DRIVER.replace("NAME", name)
            .replace("REAL", "float" if name.endswith("_single") else "double")
            .replace("SIZES", " + ".join(f"sizeof {array}" for array in arrays))
        )
    (folder / "all.c").write_text(source)
    command = [*compiler, *STRICT, "-shared", "-fPIC", "all.c", "-o", "all.so"]
    subprocess.run(command, cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "all.so"))


def run(program, name, Y, U):
    dtype = np.float32 if name.endswith("_single") else schedule_of(name).A.dtype
    Y, U = (None if M is None else np.array(M, dtype) for M in (Y, U))
    x, codes = np.empty((len(Y), len(schedule_of(name).states)), dtype), np.empty(len(Y), np.intc)
    pointers = (None if M is None else ctypes.c_void_p(M.ctypes.data) for M in (Y, U, x, codes))
    assert program[f"{name}_run"](len(Y), *pointers) == header_of(name).state_bytes
    return x, codes


def data(name, seed=0):
    return catalogue.untidy_data(schedule_of(name), seed)


@functools.cache
def expected_of(name, seed=0):
    return in_python(name, *data(name, seed))


def in_python(name, Y, U):
    with warnings.catch_warnings(action="ignore", category=KalmanWarning):
        return Filter(schedule_of(name)).run(Y, U)


@pytest.mark.parametrize("name", DESIGNS)
def test_estimates_equal_the_runtimes(program, name):
    for seed in range(6):
        x, codes = run(program, name, *data(name, seed))
        assert not codes.any()
        assert_allclose(x, expected_of(name, seed), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", SINGLES)
def test_float32_is_right_to_its_own_precision(program, name):
    expected = expected_of(name)
    x, _ = run(program, f"{name}_single", *data(name))
    assert_allclose(x, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize(("name", "real"), [("lag1", np.float64), ("lag1_single", np.float32)])
def test_constants_are_exact(name, real):
    K = schedule_of(name).K
    table = re.search(r"_K\[.*? = (.*?);", header_of(name).text, re.DOTALL)[1]
    gains = np.array(re.findall(r"[-+.e\d]+", table), real)
    assert_array_equal(gains.reshape(K.shape), K.astype(real))


def test_the_bytes_of_constants_are_the_compilers_and_the_codes(program):
    for name in (*DESIGNS, "table_single"):
        in_code = header_of(name).constant_bytes - program[f"{name}_constant_bytes"]()
        matrices = [getattr(schedule_of(name), letter) for letter in "ABbCDd"]
        assert 0 <= in_code <= sum(M.nbytes for M in matrices) + schedule_of(name).K[0].nbytes


def test_the_end_of_a_finite_schedule_is_signalled(program):
    x, codes = run(program, "finite", np.ones((33, 3)), np.ones((33, 2)))
    assert codes.tolist() == [0] * 30 + [ENDED] * 3
    assert_array_equal(x[-1], x[29])


def test_a_refused_step_changes_nothing(program):
    Y, U = data("lag1")
    Y[3, 2], U[5, 1], U[6, 0] = -np.inf, np.nan, np.inf
    x, codes = run(program, "lag1", Y, U)
    assert codes[:8].tolist() == [0, 0, 0, BAD_SAMPLE, 0, BAD_INPUT, BAD_INPUT, 0]
    taken = codes == 0
    assert_allclose(x[taken], in_python("lag1", Y[taken], U[taken]), rtol=1e-9, atol=1e-9)
    assert (run(program, "lag1", Y[:2], None)[1] == BAD_INPUT).all()


def test_a_step_that_would_overflow_is_refused(program):
    Y = np.array([[1, 1], [1e308, -1e308], [2, 2]]) * [1.7, 1.7]
    x, codes = run(program, "diffuse", Y, None)
    assert codes.tolist() == [0, 4, 0]
    assert_allclose(x[[0, 2]], in_python("diffuse", Y[[0, 2]], None), atol=1e-12)


@given(st.floats(allow_nan=False, allow_infinity=False, width=32))
def test_any_float32_reads_back(value):
    assert np.float32(syntax.literal(np.float32(value)).removesuffix("f")) == value


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("my-filter v2", "my_filter_v2"),
        ("2d", "kalman_2d"),
        ("_Höhe__x", "Hohe_x"),
        ("a*/\n;", "a"),
        ("滤波", "kalman"),
    ],
)
def test_a_name_becomes_an_identifier(text, name):
    assert c_header(schedule_of("level"), text).name == name


def test_two_filters_of_one_name_do_not_share_a_guard():
    headers = [c_header(schedule_of(name), "f") for name in ("level", "idle")]
    headers.append(c_header(schedule_of("level"), "f", float32=True))
    assert len({re.search("#ifndef .*", header.text)[0] for header in headers}) == 3


@pytest.mark.parametrize("scale", [1e-45, 1e45])
def test_units_that_float32_cannot_hold_are_refused(scale):
    schedule = design(Model(A=0.5, C=[[1], [2]], Q=scale, R=scale, P0=scale))
    with pytest.raises(ScheduleError, match=r"S holds .* range of float32"):
        c_header(schedule, "f", float32=True)


def test_a_factor_that_is_lost_in_rounding_may_underflow():
    schedule = design(Model(A=1e-60, C=1, Q=1, R=1, P0=1))
    assert "x[0] = 0;" in c_header(schedule, "f", float32=True).text


@pytest.mark.parametrize(
    ("outputs", "steps", "message"), [(257, 1, "257 outputs"), (3, 100, "limit is")]
)
def test_what_is_too_large_is_refused(monkeypatch, outputs, steps, message):
    monkeypatch.setattr("kalman_offline._export.source.constants.MAX_BYTES", 2**11)
    schedule = design(Model(A=0.5, C=np.ones((outputs, 1)), Q=1, R=1, P0=1), steps=steps)
    with pytest.raises(ScheduleError, match=message):
        c_header(schedule, "f")

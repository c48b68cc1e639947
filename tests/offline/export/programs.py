"""Export filters, compile them into one library, and run them on arrays."""

import ctypes
import re
import shutil
import subprocess
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

from kalman_offline import export
from kalman_online import Filter, KalmanWarning

WARNINGS = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wdouble-promotion"]
BUILDS = {
    "c99": ["cc", "-std=c99"],
    "c++": ["c++", "-x", "c++", "-std=c++11"],
    "fast-math": ["cc", "-std=c99", "-O1", "-ffinite-math-only", "-funsafe-math-optimizations"],
    "ubsan": ["cc", "-std=c99", "-fsanitize=undefined"],
}
ENDED, BAD_SAMPLE, BAD_INPUT, OVERFLOW, OUT_OF_ORDER, SATURATED = range(1, 7)
STEP, PREDICT, UPDATE = range(3)

# Makes one call a row, whether or not it is refused, and returns the size of the state.
DRIVER = """
#include "NAME.h"
#include "NAME.h"
EXPORTED int NAME_run(int rows, const int *calls, const WORD *y, const WORD *u, WORD *x,
                      WORD *deviations, int *codes, int *rejected)
{
    NAME_state s;
    NAME_init(&s);
    for (int t = 0; t < rows; t++) {
        const WORD *sample = y + t * NAME_OUTPUTS, *input = u ? u + t * NAME_INPUTS : NULL;
        if (calls[t] == 0) codes[t] = NAME_step(&s, sample, input);
        if (calls[t] == 1) codes[t] = NAME_predict(&s, input);
        if (calls[t] == 2) codes[t] = NAME_update(&s, sample, input);
        for (int i = 0; i < NAME_STATES; i++) *x++ = s.x[i];
        (void)deviations, (void)rejected;
        EXTRAS
    }
    return (int)sizeof s;
}
"""
EXTRAS = {
    "std": "NAME_std(&s, deviations + t * NAME_STATES);",
    "gate": "rejected[t] = s.rejected;",
}
FUNCTIONS = {
    "self_test": "EXPORTED int NAME_check(void) { return NAME_self_test(); }",
    "fixed": """EXPORTED int NAME_bits(int kind, int i)
                { return (kind == 'x' ? NAME_x_bits : kind == 'y' ? NAME_y_bits : NAME_u_bits)[i]; }
             """,
}


@dataclass
class Result:
    x: np.ndarray
    std: np.ndarray
    codes: np.ndarray
    rejected: np.ndarray


class Exported:
    """One filter's header, and once it is built, its code."""

    def __init__(self, folder, name, schedule, **options):
        self.name = name
        self.schedule = schedule
        self.options = options
        self.path = folder / f"{name}.h"
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            self.report = export(schedule, self.path, **options)
        self.warnings = [str(each.message) for each in caught]
        self.text = self.path.read_text("ascii")
        self.c_type = re.search(r"(\w+) x\[\d+\]; /\* the estimate", self.text)[1]
        self.word = np.dtype({"float": "f4"}.get(self.c_type, self.c_type.removesuffix("_t")))
        self.library = None

    def driver(self):
        extras = " ".join(code for key, code in EXTRAS.items() if self.options.get(key))
        functions = "\n".join(code for key, code in FUNCTIONS.items() if self.options.get(key))
        source = DRIVER.replace("EXTRAS", extras) + functions
        return source.replace("NAME", self.name).replace("WORD", self.c_type)

    def scale(self, kind, size):
        bits = self.library[f"{self.name}_bits"]
        return np.exp2([bits(ord(kind), i) for i in range(size)])

    def self_test(self):
        return self.library[f"{self.name}_check"]()

    def run(self, Y, U=None, calls=None):
        """On values in the model's units."""
        result = self.run_words(self.words("y", Y), self.words("u", U), calls)
        if self.word.kind == "i":
            limits = np.iinfo(self.word)
            scale = self.scale("x", result.x.shape[1])
            std = np.where(result.std == limits.max, np.inf, result.std / scale)
            result.std = np.where(result.std == limits.min, np.nan, std)
            result.x = result.x / scale
        result.x = result.x.astype(float).view(self.schedule.A.dtype)
        if np.iscomplexobj(result.x):
            result.std = result.std[:, ::2]
        return result

    def words(self, kind, values):
        if values is None:
            return None
        values = np.array(values, self.schedule.A.dtype, order="C").view(float)
        if self.word.kind == "f":
            return values.astype(self.word)
        limits = np.iinfo(self.word)
        integers = np.rint(values * self.scale(kind, values.shape[1]))
        assert not (abs(integers) > limits.max).any(), f"{kind} is out of its range"
        return np.nan_to_num(integers, nan=limits.min).astype(self.word)

    def run_words(self, Y, U=None, calls=None):
        rows = len(Y)
        calls = np.zeros(rows, np.intc) if calls is None else np.array(calls, np.intc)
        size = len(self.schedule.states) * (1 + np.iscomplexobj(self.schedule.A))
        x, std = np.zeros((2, rows, size), self.word)
        codes, rejected = np.zeros((2, rows), np.intc)
        arrays = (calls, Y, U, x, std, codes, rejected)
        pointers = (None if M is None else ctypes.c_void_p(M.ctypes.data) for M in arrays)
        assert self.library[f"{self.name}_run"](rows, *pointers) == self.report.state_bytes
        return Result(x, std, codes, rejected.astype(bool))

    def in_python(self, Y, U=None):
        gate = {key: self.options[key] for key in ("gate", "max_rejections") if key in self.options}
        with warnings.catch_warnings(action="ignore", category=KalmanWarning):
            return Filter(self.schedule, **gate).trace(Y, U)


def error_in_sigmas(result, expected):
    """Each state's largest error, over the rows where its deviation is finite."""
    return (abs(result.x - expected.x) / expected.std).max(axis=0)


def build(exports, kind="c99"):
    """Compile them as one translation unit, and return them by name."""
    compiler = BUILDS[kind]
    if not shutil.which(compiler[0]):
        pytest.skip("there is no compiler")
    exports = list(exports)
    folder = exports[0].path.parent
    stem = f"{exports[0].name}-{kind}-{len(list(folder.glob('*.so')))}"
    linkage = 'extern "C"' if kind == "c++" else ""
    drivers = "\n".join(each.driver() for each in exports)
    (folder / f"{stem}.c").write_text(f"#define EXPORTED {linkage}\n{drivers}\n")
    command = [*compiler, *WARNINGS, "-fPIC", "-c", f"{stem}.c"]
    subprocess.run(command, cwd=folder, check=True)
    # Linked apart, since unsafe arithmetic would otherwise change this process's rounding.
    sanitizers = [flag for flag in compiler if flag.startswith("-fsanitize")]
    command = [compiler[0], *sanitizers, "-shared", f"{stem}.o", "-o", f"{stem}.so"]
    subprocess.run(command, cwd=folder, check=True)
    library = ctypes.CDLL(str(folder / f"{stem}.so"))
    for each in exports:
        each.library = library
    return {each.name: each for each in exports}

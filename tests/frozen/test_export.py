"""A C program that was written against the release's headers prints the same with today's."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalman_offline import export

FOLDER = Path(__file__).parent


def numbers(text):
    return np.array(text.split(), float)


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no compiler")
def test_a_released_program_compiles_and_prints_the_same(tmp_path):
    for schedule in (FOLDER / "v1").glob("*.h5"):
        name = schedule.stem.replace("complex", "complex_model")
        export(schedule, tmp_path / f"{name}.h")
    program = FOLDER / "v1-export" / "program.c"
    compiler = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-I."]
    subprocess.run([*compiler, program, "-o", "program"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(tmp_path / "program", text=True)
    released = program.with_name("printed.txt").read_text()
    assert_allclose(numbers(printed), numbers(released), rtol=1e-12, atol=1e-12)


def test_exporting_unsafe_gains_warns(tmp_path):
    with pytest.warns(UserWarning, match="Design it again"):
        export(FOLDER / "v1-resume" / "navigation.h5", tmp_path / "f.h")

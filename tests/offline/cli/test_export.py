import shutil
import subprocess
from pathlib import Path

import pytest

LEVEL = "A = 1\nC = 1\nQ = 0\nR = 1\n"
MAIN = """
#include <stdio.h>
#include "running-mean.h"
#include "unused.h"
int main(void)
{
    running_mean_state s;
    running_mean_init(&s);
    for (double y = 2; running_mean_step(&s, &y, NULL) != running_mean_ENDED; y *= 2)
        printf("%.6g ", s.x[0]);
    return 0;
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no compiler")
def test_a_program_with_two_headers_computes_the_running_mean(kalman):
    Path("m.toml").write_text(LEVEL)
    Path("ar.toml").write_text(kalman("init", "arma").stdout)
    Path("main.c").write_text(MAIN)
    kalman("design", "m.toml", "-o", "m.h5", "--steps", 4)
    result = kalman("export", "m.h5", "-o", "running-mean.h")
    assert "running_mean_step, with 56 bytes of constants and 16 bytes of state" in result.stderr
    kalman("export", "ar.toml", "-o", "unused.h", "--float32")
    assert "float x[" in Path("unused.h").read_text()
    subprocess.run(["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", "main.c"], check=True)
    assert subprocess.check_output(["./a.out"]) == b"2 3 4.66667 7.5 "


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (LEVEL, ["m.toml", "-o", "f.h"], "kalman design"),
        (LEVEL, ["absent.h5", "-o", "f.h"], "absent.h5: No such file"),
        (LEVEL, ["m.toml", "-o", "f.toml"], "Give -o NAME.h"),
        ("A=0.5\nC=1\nQ=1\nR=1\nd=1e40", ["m.toml", "-o", "f.h", "--float32"], "m.toml: d holds"),
    ],
)
def test_a_refusal_leaves_the_files_alone(kalman, model, arguments, message):
    Path("m.toml").write_text(model)
    Path("f.h").write_text("old")
    result = kalman("export", *arguments)
    assert (result.exit_code, message in result.stderr) == (1, True)
    assert (Path("f.h").read_text(), Path("m.toml").read_text()) == ("old", model)


def test_fixed_point_takes_its_ranges_from_a_recording(kalman):
    Path("m.toml").write_text('A=1\nB=1\nC=1\nQ=1\nR=4\nstates=["h"]\ninputs=["u"]\noutputs=["y"]')
    Path("log.csv").write_text("u;y\n0,5;40\n0;40,5\n")
    result = kalman("export", "m.toml", "-o", "f.h", "--fixed", 16, "--range-from", "log.csv")
    assert "σ within ±81" in result.stderr
    assert "f_x_bits[1] = {8}" in Path("f.h").read_text()


def test_a_model_with_columns_is_not_sent_to_design(kalman):
    Path("m.toml").write_text('A=1\nC=1\nQ=1\nR={column="accuracy"}')
    result = kalman("export", "m.toml", "-o", "f.h")
    assert result.exit_code == 1
    assert "put numbers in the place of the columns" in result.stderr
    assert "kalman design" not in result.stderr

"""What the commands share: the checks on their files, and how they start."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def files(kalman):
    Path("m.toml").write_text('A = "A.csv"\nB = 1\nC = 1\nQ = 1\nR = 1\n')
    Path("A.csv").write_text("0.5\n")
    assert kalman("simulate", "m.toml", "--steps", 60, "--seed", 0, "-o", "d.csv").exit_code == 0
    assert kalman("design", "m.toml", "-o", "m.h5").exit_code == 0
    for name, original in {"d.json": "d.csv", "d.svg": "d.csv", "m.h": "m.h5"}.items():
        Path(name).write_bytes(Path(original).read_bytes())


def refused(kalman, line, status):
    """The message of a command that must change no file."""
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = kalman(*line.split())
    assert result.exit_code == status, result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    return result.stderr


@pytest.mark.parametrize(
    "line",
    [
        "simulate m.toml --steps 3 -o m.toml",
        "simulate m.toml --inputs d.csv -o ./d.csv",
        "simulate m.toml --steps 3 -o A.csv",
        "run m.toml d.csv -o A.csv",
        "run m.toml d.csv -o new --state new",
        "fit m.toml d.json -o d.json",
        "check m.toml d.svg --plot d.svg",
        "design m.toml -o m.toml",
        "export m.h -o m.h",
        "inspect m.h --plot m.h",
        "wiener predictor d.csv --columns y1 --taps 2 --apply d.json -o d.csv",
    ],
)
def test_no_command_writes_over_its_own_files(kalman, line):
    assert "is both" in refused(kalman, line, 2)


def test_fit_may_update_its_model(kalman):
    before = Path("m.toml").read_text()
    assert kalman("fit", "m.toml", "d.csv", "-o", "m.toml").exit_code == 0
    assert Path("m.toml").read_text() != before


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("design m.toml -o n.csv", "-o FILE.h5"),
        ("run m.h5 d.csv --state s.h5", "--state FILE.json"),
        ("simulate m.toml --steps 3 -o new.toml", "End it in .csv"),
        *(
            (f"run m.h5 d.csv -o out.{end}", "End it in .csv")
            for end in ("XLSX", "json", "h5", "csv.gz")
        ),
    ],
)
def test_a_false_name_is_refused(kalman, line, remedy):
    assert remedy in refused(kalman, line, 1)


@pytest.mark.parametrize("name", ["out.txt", "out.out", "out"])
def test_a_name_that_tells_no_format_is_allowed(kalman, name):
    assert kalman("design", "m.toml", "-o", f"filter-{name}").exit_code == 0
    assert kalman("run", f"filter-{name}", "d.csv", "-o", name).exit_code == 0
    assert Path(name).read_text().startswith("step,y1,")


@pytest.mark.parametrize("command", ["run", "fit", "check"])
@pytest.mark.parametrize("pair", ["d.csv m.toml", "d.json m.h5", "- m.toml", "d.csv m.json"])
def test_swapped_arguments(kalman, command, pair):
    assert "The model or schedule comes first" in refused(kalman, f"{command} {pair}", 1)


def test_a_bad_model_is_not_taken_for_a_swap(kalman):
    assert "Check the model file's path" in refused(kalman, "run absent.toml d.json", 1)


@pytest.mark.parametrize("key", ["Q", "R"])
def test_a_kinematic_model_suggests_its_own_noise_keys(kalman, key):
    Path("k.toml").write_text(f'kind = "kinematic"\n{key} = 1')
    assert f"Did you mean '{key.lower()}'?" in refused(kalman, "inspect k.toml", 1)


def test_simulate_reads_only_inputs(kalman):
    assert "The columns of --inputs" in kalman("simulate", "--help").stdout


@pytest.mark.parametrize("module", ["click", "numpy", "kalman_offline.cli._run"])
def test_an_interrupt_during_the_imports_ends_quietly(module):
    code = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Interrupt:
    def find_spec(name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Interrupt)
from kalman_offline.cli import main
main()
"""
    result = subprocess.run([sys.executable, "-c", code, "run"], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (1, "\nAborted!\n")

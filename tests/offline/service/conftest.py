import io
from pathlib import Path

import pandas as pd
import pytest

MODELS = {
    # The estimate is the mean of the samples so far, so it shows any that is lost or repeated.
    "mean": 'states = ["mean"]\noutputs = ["y"]\nA = 1\nC = 1\nQ = 0\nR = 1\ndt = 1',
    "level": 'states = ["level"]\noutputs = ["y"]\nA = 1\nC = 1\nQ = 1\nR = 1\nP0 = 1',
    "cart": 'kind = "kinematic"\norder = 1\ndt = 1\nq = 1\nr = 1\noutputs = ["y"]\nP0 = [9, 9]',
}


@pytest.fixture
def run(kalman):
    """Run a model on the text of a file. The result has the `frame` of its standard output."""
    for name, text in MODELS.items():
        Path(f"{name}.toml").write_text(text)

    def run(model, text, flags="", status=0):
        Path("data.csv").write_text(text, encoding="utf-8")
        result = kalman("run", f"{model}.toml", "data.csv", *flags.split())
        assert result.exit_code == status, result.stderr
        if result.stdout:
            result.frame = pd.read_csv(io.StringIO(result.stdout))
        return result

    return run


@pytest.fixture
def start(run, spawn):
    return lambda model, flags, before="": spawn(
        "run", f"{model}.toml", *flags.split(), before=before
    )

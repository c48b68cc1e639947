import contextlib
import io
import subprocess
import sys
import threading
from pathlib import Path
from subprocess import PIPE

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
def start(run):
    """Start the command on pipes, after some Python of the test's."""
    with contextlib.ExitStack() as stack:

        def start(model, flags, before=""):
            code = f"{before}\nfrom kalman_offline.cli import main; main()"
            command = [sys.executable, "-c", code, "run", f"{model}.toml", *flags.split()]
            process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=PIPE, bufsize=0)
            stack.enter_context(process)
            watchdog = threading.Timer(60, process.kill)  # so that a wait fails, and cannot hang
            watchdog.start()
            stack.callback(watchdog.cancel)
            stack.callback(process.kill)
            return process

        yield start

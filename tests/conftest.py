import contextlib
import os
import subprocess
import sys
import threading
from subprocess import PIPE

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

# The matrices here are small, and the test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from kalman_online import _kernel

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(params=_kernel.VARIANTS)
def variant(request, monkeypatch):
    """Run the test on each kernel that this machine has."""
    monkeypatch.setattr(_kernel, "variant", request.param)
    return request.param


@pytest.fixture
def kalman(tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder; a traceback fails the test."""
    from kalman_offline.cli._main import kalman as group

    monkeypatch.chdir(tmp_path)
    try:
        runner = CliRunner(mix_stderr=False)  # click 8.1
    except TypeError:
        runner = CliRunner()

    def invoke(*arguments, stdin=None):
        return runner.invoke(group, list(map(str, arguments)), stdin, catch_exceptions=False)

    return invoke


@pytest.fixture
def spawn():
    """Start the command in a process of its own, on pipes, after the Python in `before`."""
    with contextlib.ExitStack() as stack:

        def spawn(*arguments, before="", stderr=PIPE):
            code = f"import sys\n{before}\nfrom kalman_offline.cli import main; main()"
            command = [sys.executable, "-c", code, *arguments]
            process = subprocess.Popen(command, stdin=PIPE, stdout=PIPE, stderr=stderr, bufsize=0)
            stack.enter_context(process)
            watchdog = threading.Timer(60, process.kill)  # so that a wait fails, and cannot hang
            watchdog.start()
            stack.callback(watchdog.cancel)
            stack.callback(process.kill)
            return process

        yield spawn

import os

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

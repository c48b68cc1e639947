import pytest

from kalman_offline._riccati import recursion
from kalman_online import _kernel


@pytest.fixture(autouse=True)
def quick_design(monkeypatch):
    """These tests are of the runtime's kernels, so the gains come from the fastest recursion."""
    monkeypatch.setattr(recursion, "backend", lambda: _kernel.VARIANTS[0])

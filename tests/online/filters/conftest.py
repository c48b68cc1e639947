import pytest

from kalman_online import _kernel


@pytest.fixture(params=sorted({_kernel.VARIANTS[0], "numpy"}))
def variant(request, monkeypatch):
    """One compiled kernel stands for all here. The tests in ../kernel run on each."""
    monkeypatch.setattr(_kernel, "variant", request.param)
    return request.param

import pytest


@pytest.fixture(autouse=True)
def no_undefined_behaviour(capfd):
    """UBSan reports on standard error, and lets the program go on."""
    yield
    assert "runtime error" not in capfd.readouterr().err

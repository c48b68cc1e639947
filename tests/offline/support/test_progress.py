import io
import time

import pytest

from kalman_offline._support import progress as module


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "quiet", "shows"),
    [(Terminal, False, True), (Terminal, True, False), (io.StringIO, False, False)],
)
def test_a_bar_shows_during_one_long_step(monkeypatch, stream, quiet, shows):
    monkeypatch.setattr("sys.stderr", stderr := stream())
    monkeypatch.setattr(module, "_DELAY_SECONDS", 0.05)
    with module.progress("Designing", quiet=quiet):
        deadline = time.monotonic() + (10 if shows else 0.3)
        while not stderr.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert ("Designing" in stderr.getvalue()) == shows

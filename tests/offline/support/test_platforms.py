"""The code for Windows and macOS, against stand-ins for what those systems have."""

import errno
import os
import runpy
import signal
import sys
from types import SimpleNamespace
from unittest import mock

import pytest

from kalman_offline._support import atomic, lock, system
from kalman_online import KalmanError


@pytest.fixture
def windows(monkeypatch):
    """The modules as Windows would load them, with its own modules as mocks."""
    msvcrt = mock.Mock(spec=["locking", "get_osfhandle", "LK_NBLCK", "LK_UNLCK"])
    winapi = mock.Mock(spec=["PeekNamedPipe"])
    for name, module in {"msvcrt": msvcrt, "_winapi": winapi, "fcntl": None}.items():
        monkeypatch.setitem(sys.modules, name, module)
    for module in (system, lock):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    loaded = {}
    with mock.patch.object(sys, "platform", "win32"):
        for module in (system, lock):
            loaded |= runpy.run_path(module.__file__)
    return SimpleNamespace(**(loaded | {"msvcrt": msvcrt, "winapi": winapi}))


def test_windows_locks_a_byte_and_releases_it(windows, tmp_path):
    with windows.holding(tmp_path / "s.json"):
        windows.msvcrt.locking.assert_called_once_with(mock.ANY, windows.msvcrt.LK_NBLCK, 1)
    windows.msvcrt.locking.assert_called_with(mock.ANY, windows.msvcrt.LK_UNLCK, 1)
    assert not list(tmp_path.iterdir())


def test_windows_refuses_a_second_holder(windows, tmp_path):
    windows.msvcrt.locking.side_effect = PermissionError(errno.EACCES, "Permission denied")
    with pytest.raises(KalmanError, match="in use"), windows.holding(tmp_path / "s.json"):
        pass


def test_a_drive_without_locks_is_used_with_a_warning(windows, tmp_path):
    windows.msvcrt.locking.side_effect = OSError(errno.ENOLCK, "No locks available")
    with pytest.warns(UserWarning, match="cannot be locked"), windows.holding(tmp_path / "s.json"):
        pass
    assert not list(tmp_path.iterdir())


def test_windows_has_files_in_the_cloud_that_are_no_links(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "readlink", mock.Mock(side_effect=ValueError("not a symbolic link")))
    assert not atomic.is_stream(tmp_path / "out.csv")


@pytest.mark.parametrize(
    ("peeks", "seconds", "expected"),
    [([(0, 0), (5, 0)], 60, True), ([(0, 0)], 0, False), (BrokenPipeError, 0, True)],
)
def test_windows_peeks_into_a_pipe(windows, peeks, seconds, expected):
    windows.winapi.PeekNamedPipe.side_effect = peeks
    assert windows.can_read(0, seconds) is expected


def test_windows_reports_a_closed_pipe_as_einval(windows):
    assert system.is_closed_pipe(OSError(errno.EINVAL, "Invalid argument", "standard output"))
    assert not system.is_closed_pipe(OSError(errno.EINVAL, "Invalid argument", "a?.csv"))


def test_windows_has_sigbreak_and_no_sighup(windows, monkeypatch):
    monkeypatch.delattr(signal, "SIGHUP", raising=False)
    monkeypatch.setattr(signal, "SIGBREAK", 21, raising=False)
    assert system.stop_signals() == [signal.SIGINT, signal.SIGTERM, 21]


@pytest.mark.parametrize("refusals", [2, 1000])
def test_windows_waits_a_while_for_a_file_that_is_open(windows, monkeypatch, tmp_path, refusals):
    for name in ("fchown", "fchmod", "getxattr"):
        monkeypatch.delattr(os, name, raising=False)
    refusal = PermissionError(errno.EACCES, "Access is denied")
    replace = mock.Mock(wraps=os.replace, side_effect=[refusal] * refusals + [mock.DEFAULT])
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(system, "_REPLACE_PAUSE_SECONDS", 0)
    (path := tmp_path / "s.json").write_bytes(b"old")
    try:
        with atomic.replacing(path) as file:
            file.write(b"new")
    except PermissionError as error:
        assert error.filename == str(path)
    assert path.read_bytes() == (b"new" if refusals == 2 else b"old")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("failure", [None, OSError(errno.ENOTSUP, "Not supported")])
def test_macos_flushes_the_drives_cache_where_it_can(monkeypatch, tmp_path, failure):
    fcntl = mock.Mock(F_FULLFSYNC=51)
    fcntl.fcntl.side_effect = failure
    monkeypatch.setitem(sys.modules, "fcntl", fcntl)
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform="darwin"))
    with mock.patch("os.fsync") as fsync, (tmp_path / "file").open("wb") as file:
        system.sync_file(file)
        fcntl.fcntl.assert_called_once_with(file.fileno(), 51)
    assert fsync.called == bool(failure)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGHUP")
def test_nohup_is_respected(monkeypatch):
    monkeypatch.setattr(signal, "getsignal", lambda number: signal.SIG_IGN)
    assert signal.SIGHUP not in system.stop_signals()

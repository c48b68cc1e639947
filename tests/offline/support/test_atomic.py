import os
import stat
from pathlib import Path

import pytest

from kalman_offline._support.atomic import replacing
from kalman_online import KalmanError

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs modes, owners and devices")


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    return path


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_the_mode_is_kept_from_the_first_byte(old, mode):
    old.chmod(mode)
    with replacing(old) as stream:
        assert [stat.S_IMODE(each.stat().st_mode) for each in old.parent.iterdir()] == [mode] * 2
        stream.write(b"new")
    assert (old.read_text(), stat.S_IMODE(old.stat().st_mode)) == ("new", mode)


def test_root_keeps_the_owner(old):
    if os.geteuid():
        pytest.skip("only root may give a file away")
    os.chown(old, 1234, 5678)
    with replacing(old) as stream:
        assert os.fstat(stream.fileno()).st_uid == 1234
    assert (old.stat().st_uid, old.stat().st_gid) == (1234, 5678)


def test_a_read_only_file_is_refused(old):
    old.chmod(0o444)
    with pytest.raises(KalmanError, match=r"out\.csv: The file is read-only"), replacing(old):
        pass
    assert old.read_text() == "old"


def test_a_failure_leaves_the_old_file_alone(old):
    with pytest.raises(ZeroDivisionError), replacing(old) as stream:
        stream.write(b"%d" % (1 // 0))
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]


def test_a_link_stays_a_link(old):
    link = old.with_name("link")
    link.symlink_to(old.name)
    with replacing(link) as stream:
        stream.write(b"new")
    assert (link.is_symlink(), old.read_text()) == (True, "new")


def test_a_descriptor_is_appended_to(old):
    with old.open("ab") as log, replacing(Path(f"/dev/fd/{log.fileno()}")) as stream:
        stream.write(b" ...")
        stream.seek(1)
        stream.write(b"new")
    assert old.read_text() == "old new"

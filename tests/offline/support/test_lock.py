import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from kalman_offline._support.atomic import replacing
from kalman_offline._support.lock import holding
from kalman_online import KalmanError

HOLDER = """
import sys
from kalman_offline._support.atomic import replacing
from kalman_offline._support.lock import holding
with holding(sys.argv[1]), replacing(sys.argv[1]):
    print(flush=True)
    sys.stdin.read()
"""


def assert_held(path):
    with pytest.raises(KalmanError, match="in use by another run"), holding(path):
        pass


def test_the_lock_outlasts_replacement_and_leaves_nothing(tmp_path):
    path = tmp_path / "state.json"
    with holding(path):
        with replacing(path) as stream:
            stream.write(b"{}")
        assert_held(path)
        assert_held(tmp_path / ".." / tmp_path.name / "state.json")
    assert list(tmp_path.iterdir()) == [path]


def test_a_crash_releases_it_and_the_next_holder_clears_up(tmp_path):
    path = tmp_path / "state.json"
    command = [sys.executable, "-c", HOLDER, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert_held(path)
        holder.kill()
    assert len(list(tmp_path.iterdir())) == 2
    with holding(path):
        pass
    assert not list(tmp_path.iterdir())


def test_no_update_is_lost_in_a_race(tmp_path):
    path = tmp_path / "count"
    path.write_text("0")

    def add_one(_):
        try:
            with holding(path):
                path.write_text(str(int(path.read_text()) + 1))
        except KalmanError:
            return 0
        return 1

    with ThreadPoolExecutor(4) as pool:
        added = sum(pool.map(add_one, range(1000)))
    assert int(path.read_text()) == added > 0

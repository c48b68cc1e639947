"""The state file of many series."""

from pathlib import Path

import pytest

from kalman_offline.cli._running import live, state

FLAGS = "--time t --by k --state s.json"
FIRST = "t,k,y\n" + "".join(f"1,k{key},{key}\n" for key in range(9))


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(state, "MOST_IN_DOCUMENT", 2)
    monkeypatch.setattr(state, "MOST_IN_LIVE_DOCUMENT", 2)
    monkeypatch.setattr(state, "_SERIES_IN_PART", 4)


@pytest.fixture
def saves(run, monkeypatch):
    """The file after each save of a service, whose last two rows come one at a time."""
    contents = []
    save_changes = state.StateFile.save_changes

    def record(self, keys):
        save_changes(self, keys)
        contents.append(self.path.read_bytes())

    def blocks(*_):
        yield from (FIRST, "2,k1,3\n", "2,new,7\n")

    with monkeypatch.context() as patch:
        patch.setattr(live, "SAVE_SECONDS", 0)
        patch.setattr(state.StateFile, "save_changes", record)
        patch.setattr("kalman_offline._io.tables.reading.text_blocks", blocks)
        run("mean", "", f"{FLAGS} --live")
    return contents


def means_after(run, content):
    Path("s.json").write_bytes(content)
    return run("mean", "t,k,y\n3,k1,5\n3,k8,0\n3,new,1\n", FLAGS).frame["mean"].tolist()


def test_a_journal_gives_the_bits_of_one_run(run):
    later = "2.5,k7,1\n4,k0,\n4,k7,2\n"
    whole = run("cart", FIRST + later, "--time t --by k --details --forecast 1").stdout
    run("cart", FIRST, FLAGS)
    assert Path("s.json").read_text().count("kalman-run-journal") == 3
    rest = run("cart", "t,k,y\n" + later, f"{FLAGS} --details --forecast 1").stdout
    assert rest.splitlines()[1:] == whole.splitlines()[10:]


def test_a_save_adds_only_what_has_changed(run, saves):
    first, second, third = saves
    assert second.startswith(first) and third.startswith(second)
    assert b"k8" not in third[len(first) :]
    assert means_after(run, third) == pytest.approx([3, 4, 4])


def test_a_save_that_is_cut_short_is_left_out(run, saves):
    _, second, third = saves
    for end in (len(second) + 1, len(third) - 78, len(third) - 30, len(third) - 1):
        assert means_after(run, third[:end]) == pytest.approx([3, 4, 1])


def test_other_damage_is_refused(run, saves):
    for content in (saves[0][:-1], saves[0][:200], saves[2].replace(b"k8", b"k9")):
        Path("s.json").write_bytes(content)
        assert "s.json: The state is damaged" in run("mean", FIRST, FLAGS, status=1).stderr

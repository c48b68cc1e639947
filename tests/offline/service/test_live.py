"""--live, --bad-rows, --carry-over and forgetting, on files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from kalman_offline.cli._running import bad_rows
from kalman_online import _kernel

KEYED = "--time t --by k --state s.json"
BAD = {
    "a bad cell": "3,a,ERR",
    "the wrong width": "3,a,1,1",
    "no key": "3,,1",
    "no time": "soon,a,1",
    "a time that runs backwards": "0,a,1",
    "milliseconds": "1700000000000,a,1",
    "an overflow": "3,a,1e308",
}


def saved_keys():
    return [key for (key,) in json.loads(Path("s.json").read_text())["series"]["keys"]]


@pytest.mark.parametrize("model", ["mean", "cart"])
@pytest.mark.parametrize("bad", BAD)
def test_a_skipped_row_is_named_and_changes_nothing(run, model, bad):
    clean = run(model, "t,k,y\n1,a,1\n2,a,2\n3,a,6\n", KEYED)
    state = Path("s.json").rename("clean.json").read_bytes()
    result = run(model, f"t,k,y\n1,a,1\n2,a,2\n{BAD[bad]}\n3,a,6\n", f"{KEYED} --bad-rows skip")
    assert (result.stdout, Path("s.json").read_bytes()) == (clean.stdout, state)
    assert "Skipped: data.csv, line 4" in result.stderr
    assert "1 bad row skipped" in result.stderr


@pytest.mark.parametrize("bad", BAD)
def test_a_bad_row_stops_a_service_with_the_earlier_rows_safe(run, bad):
    flags = f"{KEYED} --live -o out.csv"
    result = run("mean", f"t,k,y\n1,a,1\n2,a,2\n{BAD[bad]}\n4,a,6\n", flags, status=1)
    assert "line 4" in result.stderr
    result = run("mean", "t,k,y\n1,a,1\n2,a,2\n4,a,6\n", flags)
    assert "2 rows skipped as already in the state" in result.stderr
    assert pd.read_csv("out.csv")["mean"].tolist() == pytest.approx([1, 1.5, 3])


def test_a_flood_of_bad_rows_is_counted(run):
    result = run("mean", "y\n1\n" + "ERR\n" * 3000 + "3\n", "--bad-rows skip")
    assert result.frame["mean"].tolist() == pytest.approx([1, 2])
    assert len(result.stderr.splitlines()) < 30
    assert "3,000 bad rows skipped" in result.stderr


def test_bad_rows_are_named_again_after_a_flood(monkeypatch, capsys):
    monkeypatch.setattr(bad_rows.time, "monotonic", iter([0] * 31 + [60]).__next__)
    log = bad_rows.BadRowLog()
    for line in range(31):
        log.add(ValueError(f"line {line}"))
    assert capsys.readouterr().err.splitlines()[-3:] == [
        "Skipped: line 19",
        "Skipped: 10 more bad rows, too many to name.",
        "Skipped: line 30",
    ]


def test_a_replay_goes_on_within_an_instant(run):
    log = "t,k,y\n1,a,1\n2,a,2\n2,a,3\n2,b,9\n2,a,4\n3,a,5\n"
    whole = run("cart", log, "--time t --by k").frame
    run("cart", log[: log.index("2,b")], f"{KEYED} --live")
    rest = run("cart", log, f"{KEYED} --live").frame
    assert rest.to_numpy().tolist() == whole[3:].to_numpy().tolist()


def test_a_refused_row_in_an_instant_does_not_shift_the_replay(run):
    log = "t,k,y\n1,a,1\n2,a,1e308\n2,a,3\n"
    flags = f"{KEYED} --live --bad-rows skip"
    run("cart", log, flags)
    before = Path("s.json").read_bytes()
    assert run("cart", log, flags).frame.empty
    assert Path("s.json").read_bytes() == before


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_a_restart_on_json_with_other_keys_keeps_the_outputs_columns(run, kalman, suffix):
    line = f"run mean.toml {KEYED} --live -o out.{suffix}".split()
    kalman(*line, stdin='{"t": 1, "k": "a", "y": 1, "note": "boot"}\n')
    result = kalman(*line, stdin='{"volts": 3, "y": 3, "k": "a", "t": 2}\n')
    assert "no column for volts" in result.stderr
    frame = pd.read_csv("out.csv") if suffix == "csv" else pd.read_json("out.jsonl", lines=True)
    expected = {"t": [1, 2], "k": ["a", "a"], "y": [1, 3], "note": ["boot", ""], "mean": [1, 2]}
    assert frame.fillna("").round(9).to_dict("list") == expected
    result = kalman(*line, "--details", stdin='{"t": 3, "k": "a", "y": 1}\n')
    assert "columns are not those of this run" in result.stderr


def test_a_last_line_that_may_be_unfinished_is_announced(run):
    assert "'10', has no line end" in run("mean", "y\n1003\n10", "--live").stderr
    assert "line end" not in run("mean", "y\n1003\n10").stderr


def test_a_state_that_could_not_be_saved_is_refused_before_any_answer(run):
    run("mean", "y\n1\n", "--state s.json")
    Path("s.json").chmod(0o444)
    for name, fault in {"s.json": "read-only", ".": "a plain file"}.items():
        result = run("mean", "y\n1\n", f"--live --state {name}", status=1)
        assert (result.stdout, fault in result.stderr) == ("", True)


def test_a_retuned_model_needs_carry_over_and_does_not_jump(run):
    before = run("level", "y\n" + "50\n" * 40, "--state s.json").frame["level"].iloc[-1]
    Path("level.toml").write_text(Path("level.toml").read_text().replace("Q = 1", "Q = 2"))
    assert "--carry-over" in run("level", "y\n51\n", "--state s.json", status=1).stderr
    after = run("level", "y\n51\n", "--state s.json --carry-over").frame["level"][0]
    assert after == pytest.approx(before + (np.sqrt(3) - 1) * (51 - before))  # the new steady gain
    run("level", "y\n51\n", "--state s.json")


def test_a_state_outlives_a_change_of_kernel(run, monkeypatch):
    whole = run("cart", "t,k,y\n1,a,1\n2.5,a,2\n3,a,4\n", "--time t --by k").frame
    run("cart", "t,k,y\n1,a,1\n2.5,a,2\n", KEYED)
    monkeypatch.setattr(_kernel, "variant", "numpy")
    result = run("cart", "t,k,y\n3,a,4\n", KEYED)
    assert "Warning" not in result.stderr
    assert result.frame.iloc[0, 3:].tolist() == pytest.approx(whole.iloc[2, 3:].tolist())


@pytest.mark.parametrize("live", ["", "--live"])
def test_forget_clears_one_key_even_without_rows(run, live):
    run("mean", "t,k,y\n1,a,1\n1700000000000,b,7\n", KEYED)
    assert "runs backwards" in run("mean", "t,k,y\n2,b,3\n", KEYED, status=1).stderr
    result = run("mean", "", f"{KEYED} {live} --forget b --forget c")
    assert "no series 'c'" in result.stderr
    assert run("mean", "t,k,y\n2,a,3\n2,b,3\n", KEYED).frame["mean"].tolist() == [2, 3]


def test_forget_takes_a_key_of_several_columns(run):
    flags = "--by k,j --state s.json"
    run("mean", "k,j,y\na,1,1\na,2,1\n", flags)
    result = run("mean", "k,j,y\na,1,3\na,2,3\n", f"{flags} --forget a,2")
    assert result.frame["mean"].tolist() == pytest.approx([2, 3])


def test_idle_keys_are_forgotten_and_stay_covered(run):
    log = "t,k,y\n0,a,1\n0,b,1\n0,c,1\n50,b,3\n100,a,3\n100,b,5\n"
    flags = f"{KEYED} --live --forget-after 1min"
    assert run("mean", log, flags).frame["mean"].tolist() == pytest.approx([1, 1, 1, 2, 3, 3])
    assert sorted(saved_keys()) == ["a", "b"]
    assert run("mean", log, flags).frame.empty


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--carry-over", "Give --state"),
        ("--by k --forget a", "Give --state"),
        ("--state s.json --forget a", "Give --by"),
        ("--state s.json --by k,t --forget a", "each of k,t"),
        ("--forget-after 5", "Give --time"),
        ("--time t --forget-after soon", "positive number"),
        ("--live --smooth", "Leave out --live"),
        ("--live --time t --sort", "Leave out --live"),
        ("--live --plot p.png", "Leave out --live"),
    ],
)
def test_flags_that_do_not_go_together(run, flags, remedy):
    assert remedy in run("mean", "t,k,y\n1,a,1\n", flags, status=2).stderr


def test_keys_stay_apart_on_their_way_to_parquet(run):
    keys = ["1.10", "1.1", "89014103211118510720", "89014103211118510721", "NA"]
    run("mean", "k,y\n" + "".join(f"{k},{y}\n" for y, k in enumerate(keys)), "--by k -o o.parquet")
    result = pq.read_table("o.parquet").to_pydict()
    assert (result["k"], result["mean"]) == (keys, [0, 1, 2, 3, 4])


@pytest.mark.parametrize("suffix", ["parquet", "npy"])
def test_a_duration_keeps_its_unit(run, kalman, suffix):
    expected = run("cart", "t,y\n0,1\n1.5,2\n", "--time t --forecast 1").frame
    records = np.array([(0, 1), (1500, 2)], [("t", "m8[ms]"), ("y", float)])
    np.save("in.npy", records)
    pq.write_table(pa.table({name: records[name].copy() for name in "ty"}), "in.parquet")
    result = kalman(
        "run", "cart.toml", f"in.{suffix}", "--time", "t", "--forecast", 1, "-o", "o.pq"
    )
    assert result.exit_code == 0, result.stderr
    frame = pd.read_parquet("o.pq")
    assert frame["t"].dt.total_seconds().tolist() == [0, 1.5, 2.5]
    np.testing.assert_allclose(frame.iloc[:, 2:], expected.iloc[:, 2:])

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.offline.series.reference import samples

STATE = Path("state.json")


@pytest.mark.parametrize(
    ("model", "flags"),
    [
        ("discrete", ""),
        ("discrete", "--gaps stored"),
        ("discrete", "--by site --time t --gate 1.5"),
        ("continuous", "--by site --time t"),
        ("constant", "--by site --time date"),
    ],
)
def test_runs_continue_bit_for_bit(run, model, flags):
    data = samples(40).drop([11, 12, 20]).assign(site=lambda d: np.where(d.t % 3 == 2, "é", "b"))
    data["date"] = (pd.Timestamp("2024-01-13") + pd.to_timedelta(2 * data.t, "D")).dt.strftime(
        "%d/%m/%Y"
    )
    flags = ["--details", *flags.split()]
    lines = []
    for part in (data[:0], data[:11], data[11:12], data[:0], data[12:]):
        output = run(model, part, *flags, "--state", STATE, "--forecast", 1).stdout
        lines += output.splitlines()[1 : len(part) + 1]  # a forecast leaves no trace
    assert lines == run(model, data, *flags).stdout.splitlines()[1:]


def test_a_failed_run_leaves_output_and_state(run):
    flags = ["--time", "t", "--state", STATE, "-o", "out.csv"]
    run("level", "t,y\n1,1\n2,2\n", *flags)
    before = STATE.read_bytes(), Path("out.csv").read_bytes()
    assert "backwards" in run("level", "t,y\n1,1\n", *flags, status=1).stderr
    assert "'x'" in run("level", "t,y\n3,1\n4,x\n", *flags, status=1).stderr
    assert "cannot be written" in run("level", "t,y\n3,1\n", *flags[:-1], "no/o", status=1).stderr
    assert (STATE.read_bytes(), Path("out.csv").read_bytes()) == before
    assert not list(Path().glob(".*.tmp"))


def test_a_state_that_cannot_be_written_stops_the_run_at_once(run):
    assert run("level", "y\n1\n", "--state", "no/state.json", status=1).stdout == ""


@pytest.mark.parametrize(
    ("model", "flags", "message"),
    [
        ("constant", [], "another schedule"),
        ("level", ["--by", "t"], "saved with --by: none"),
        ("level", ["--time", "t"], "saved with --time: none"),
    ],
)
def test_a_state_of_another_job_is_refused(run, model, flags, message):
    run("level", "t,y\n1,1\n", "--state", STATE)
    assert message in run(model, "t,y\n2,1\n", "--state", STATE, *flags, status=1).stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: "", "damaged"),
        (lambda text: text[:-9], "damaged"),
        (lambda text: "[]", "no state"),
        (lambda text: text.replace("0.666", "0.676"), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2', 1), "Upgrade"),
    ],
)
def test_a_damaged_state_is_refused(run, change, message):
    run("level", "y\n1\n", "--state", STATE)
    STATE.write_text(change(STATE.read_text()))
    stderr = run("level", "y\n1\n", "--state", STATE, status=1).stderr
    assert stderr.startswith("Error: state.json: ")
    assert message in stderr


def test_a_state_outlasts_an_editor(run):
    run("level", "y\n3\n", "--state", STATE)
    STATE.write_text(json.dumps(json.loads(STATE.read_text()), indent=2, sort_keys=True), "utf-16")
    assert run("level", "y\nNA\n", "--state", STATE).frame.level[0] == pytest.approx(2)

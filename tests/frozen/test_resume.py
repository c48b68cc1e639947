"""Checkpoints and --state files that the release made from model files still resume."""

import dataclasses
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

from kalman_offline import Model, design, replan
from kalman_online import Filter, FilterBank, KalmanWarning, ScheduleError, load

FOLDER = Path(__file__).parent / "v1-resume"
NAMES = ["tracker", "seasonal", "stationary", "constant"]

# Whether the hash can be confirmed depends on the gains' last bits, and so on the processor.
pytestmark = pytest.mark.filterwarnings("ignore:The checkpoint is from an earlier release")


def released(name):
    kept = json.loads((FOLDER / f"{name}.json").read_text())
    model = Model.load(FOLDER / f"{name}.toml")
    schedule = design(model, steps=1) if name == "constant" else design(model)
    return schedule, kept, np.array(kept["y"], float), np.array(kept["x"])


def assert_continues(trace, expected):
    is_determined = np.isfinite(trace.std)
    assert is_determined[-1].all()
    assert (abs(trace.x - expected) < 1e-4 * trace.std)[is_determined].all()


@pytest.mark.parametrize("name", NAMES)
def test_a_filter_resumes_at_every_saved_step(variant, name):
    schedule, kept, y, x = released(name)
    for steps, checkpoint in kept["filters"].items():
        f = Filter(schedule, gaps=replan)
        f.restore(checkpoint)
        rest = slice(int(steps), None)
        assert_continues(f.trace(y[rest]), x[rest])


@pytest.mark.parametrize("name", NAMES)
def test_a_bank_resumes(name):
    schedule, kept, y, x = released(name)
    bank = FilterBank(schedule, gaps=replan)
    bank.restore(kept["bank"])
    assert_continues(bank.trace(["a"] * 40, y[100:]), x[100:])
    assert_continues(bank.trace(["b"] * 50, y[90:]), x[90:])


@pytest.mark.filterwarnings("ignore::kalman_online.GapWarning")
@pytest.mark.parametrize("name", ["tracker", "seasonal", "stationary"])
def test_stored_gains_resume_in_the_middle_of_a_gap(name):
    schedule, kept, y, _ = released(name)
    f = Filter(schedule)
    f.restore(kept["stored"])
    assert np.isnan(f.std).all()
    final_std = np.sqrt(np.diag(schedule.P_filt[-1]))
    assert (abs(f.run(y[100:]) - kept["x_stored"]) < 1e-4 * final_std).all()


@pytest.mark.parametrize("name", NAMES)
def test_the_state_of_kalman_run_resumes(kalman, name):
    schedule, _, y, x = released(name)
    shutil.copy(FOLDER / f"{name}-state.json", "state.json")
    rows = [f"a,{t / 2},{'' if np.isnan(y[t]) else y[t]}" for t in range(100, 140)]
    options = ["--by", "id", "--time", "t", "--state", "state.json"]
    result = kalman(
        "run", FOLDER / f"{name}.toml", *options, stdin="\n".join(["id,t,y", *rows, ""])
    )
    assert result.exit_code == 0, result.stderr
    last = np.array(result.stdout.splitlines()[-1].split(",")[3:], float)
    std = Filter(schedule, gaps=replan).trace(y).std[-1]
    assert (abs(last - x[-1]) < 1e-4 * std).all()


def test_a_hash_that_cannot_be_confirmed_is_accepted_with_a_warning():
    schedule, kept, y, x = released("tracker")
    f = Filter(schedule, gaps=replan)
    checkpoint = kept["filters"]["100"] | {"fingerprint": "0" * 64}
    with pytest.warns(KalmanWarning, match="earlier release.*sizes fit"):
        f.restore(checkpoint)
    assert_continues(f.trace(y[100:]), x[100:])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        f.restore(checkpoint | {"fingerprint": schedule.fingerprint})


def test_one_whose_sizes_do_not_fit_is_refused():
    f = Filter(released("seasonal")[0], gaps=replan)
    with pytest.raises(ScheduleError, match=r"another schedule.*another size"):
        f.restore(released("tracker")[1]["filters"]["100"])


def in_other_units(schedule, scale):
    """The same stored filter, with state i multiplied by scale[i]."""
    across = np.outer(scale, scale)
    return dataclasses.replace(
        schedule,
        A=schedule.A * scale[:, None] / scale,
        G=schedule.G * scale[:, None],
        C=schedule.C / scale,
        K=schedule.K * scale[:, None],
        P_pred=schedule.P_pred * across,
        P_filt=schedule.P_filt * across,
    )


@pytest.mark.parametrize("spread", [0, 9])
@pytest.mark.parametrize("make", [Filter, FilterBank])
def test_only_unsafe_gains_warn(variant, make, spread):
    unsafe, safe = (load(FOLDER / f"{name}.h5") for name in ("navigation", "seasonal"))
    with pytest.warns(KalmanWarning, match="Design it again") as caught:
        make(in_other_units(unsafe, np.logspace(-spread, spread, 15)))
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        make(in_other_units(safe, np.logspace(-spread, spread, 8)))


def test_unsafe_gains_still_filter():
    with pytest.warns(KalmanWarning):
        f = Filter(FOLDER / "navigation.h5")
    assert f.run(np.full((12, 3), 5.0))[1, :3] == pytest.approx(5)


def test_vast_gains_are_safe_in_the_innovation_form(variant):
    X = Filter(FOLDER / "inertial.h5").run(np.full(60, 1e6))
    assert np.array_equal(X, np.tile([1e6, 0, 0, 0, 0], (60, 1)))

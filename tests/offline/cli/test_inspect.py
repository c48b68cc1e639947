import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalman_offline import Model, design, models, save
from kalman_offline._design.recovery import excess_variance

AR1 = Model(A=0.8, C=1, Q=0.36, R=1, P0=1, states=["signal"], outputs=["volts"], dt=2)
CV = Model(A=[[1, 1], [0, 1]], C=[1, 0], Q=1, R=1)


@pytest.fixture
def inspect(kalman):
    def inspect(schedule, *options):
        save(schedule, "f.h5")
        return kalman("inspect", "f.h5", *options)

    return inspect


def words(result):
    return " ".join(result.stdout.split())


def test_the_overview_tells_what_the_filter_does(inspect):
    text = words(inspect(schedule := design(AR1)))
    assert "1 state, 1 output, 0 inputs, step 2 s" in text
    assert f"steady from step {len(schedule.K)}" in text
    assert "steady ones from step 3" in text  # √0.3824 is 0.98% above √0.375
    assert "Gain K at step 1 volts signal 0.5 Steady gain K volts signal 0.375" in text
    assert f"signal {0.6**0.5:.6f} {0.375**0.5:.6f}" in text
    assert "|z| = 0.5 Slowest time constant: 1.443 steps (2.885 s)" in text


@pytest.mark.parametrize("unit", [1, 1e-30])
def test_rounding_is_shown_as_zero_but_a_small_gain_is_not(inspect, unit):
    plane = models.kinematic(0, 2, q=1, r=[2, 2 / unit**2]).replace(C=np.diag([1, 1 / unit]))
    assert f"Steady gain K y1 y2 x 0.5 0 y 0 {unit / 2:g}" in words(inspect(design(plane)))


def test_given_gains_are_compared_with_the_optimum(inspect):
    schedule = design(AR1, gains=0.5)
    excess = (0.25 * 0.36 + 0.25) / (1 - 0.25 * 0.64) / 0.375 - 1
    assert f"up to {excess:.1%} more variance" in words(inspect(schedule))
    assert_allclose(json.loads(inspect(schedule, "--json").stdout)["excess_variance"], [excess])


def test_without_an_optimal_steady_state_the_comparison_names_its_step(inspect):
    schedule = design(Model(A=1, C=1, Q=0, R=1, P0=1), gains=0.1)
    steps = len(schedule.K)
    excess = 0.1 / 1.9 * (steps + 1) - 1
    assert f"{excess:.1%} more variance than optimal ones at step {steps}" in words(
        inspect(schedule)
    )


def test_a_recovery_table_has_a_size_and_an_excess(inspect):
    schedule = design(AR1, dropouts=10)
    text = words(inspect(schedule))
    assert f"table of {len(schedule.table.K):,} nodes" in text
    assert f"{excess_variance(schedule, loss=0.1):.3%} under 10% independent loss" in text


def test_the_poles_of_a_cycle_are_over_all_of_it(inspect):
    schedule = design(AR1.replace(observed=[[1], [0]], periodic=True))
    summary = json.loads(inspect(schedule, "--json").stdout)
    pole = 0.64 * (1 - schedule.at(1001).K.item())
    assert_allclose([*summary["poles"], summary["time_constant"]], [pole, -2 / np.log(pole)])
    assert summary["std_filt"][0] < summary["std_filt"][1]


def test_one_step_has_both_gains(inspect):
    text = words(inspect(design(CV), "--step", 10**6))
    assert "K, the filter gain y1 x1 0.8218464135 x2 0.4220824404" in text
    assert "K(n) y1 x1 1.243928854 x2 0.4220824404" in text


def test_json_and_csv_hold_the_stored_bits(inspect):
    schedule = design(CV)
    document = json.loads(inspect(schedule, "--json").stdout, parse_constant=pytest.fail)
    frame = pd.read_csv(io.StringIO(inspect(schedule, "--csv").stdout), dtype=str).map(float)
    assert_array_equal(np.array(document["P_pred"], float), schedule.P_pred)
    assert_array_equal(frame["K[x2][y1]"], schedule.K[:, 1, 0])
    assert_array_equal(frame["S[y1][y1]"], schedule.S[:, 0, 0])


def test_complex_numbers_are_text_in_json(inspect):
    schedule = design(Model(A=1, C=1j, Q=0, R=2, P0=1), steps=1)
    step = json.loads(inspect(schedule, "--json", "--step", 1).stdout)
    assert_allclose(complex(step["K"][0][0]), -1j / 3)


def test_a_large_model_fits_on_a_screen(inspect):
    model = Model(A=0.5 * np.eye(60), C=np.eye(60), Q=1, R=1)
    lines = inspect(design(model, steady=True)).stdout.splitlines()
    assert len(lines) < 100
    assert max(map(len, lines)) <= 100


def test_a_name_cannot_steer_the_terminal(inspect):
    assert "'\\x1b[2J'" in inspect(design(AR1.replace(states=["\x1b[2J"]))).stdout


def test_plot_writes_a_picture(inspect):
    inspect(design(AR1), "--plot", "gains.svg")
    picture = Path("gains.svg").read_text("utf-8")
    assert all(text in picture for text in ("signal: gain", "signal: variance", "K from volts"))


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--step", 4], 1, "past the schedule's end"),
        (["--plot", "gains.bmp"], 1, ".png"),
        (["--json", "--csv"], 2, "not both"),
    ],
)
def test_bad_requests_print_nothing(inspect, options, status, message):
    result = inspect(design(AR1, steps=3), *options)
    assert (result.exit_code, result.stdout, message in result.stderr) == (status, "", True)

from pathlib import Path

import pytest

SUM = "A = 1\nB = 1\nC = 2\nQ = 0\nR = 0\nP0 = 0\nstates = ['s']\n"


@pytest.fixture
def simulate(kalman):
    def simulate(model, *options):
        Path("m.toml").write_text(model)
        Path("u.csv").write_text("time,u1\n0,1\n1,10\n2,100\n")
        return kalman("simulate", "m.toml", *options)

    return simulate


def test_the_columns_are_step_outputs_inputs_and_states(simulate):
    assert simulate(SUM, "--inputs", "u.csv").stdout.split() == [
        "step,y1,u1,s_true",
        "1,0.0,1.0,0.0",
        "2,2.0,10.0,1.0",
        "3,22.0,100.0,11.0",
    ]


def test_it_says_when_the_inputs_are_zero(simulate):
    assert "inputs are zero" in simulate(SUM, "--steps", 1).stderr


def test_a_seed_repeats_the_draw(simulate):
    first, again, other = (
        simulate('kind = "kinematic"', "--steps", 3, "--seed", seed).stdout for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_model_that_ends_needs_no_steps(simulate):
    assert len(simulate("A = 1\nC = 1\nQ = 1\nR = [[[1]], [[2]]]").stdout.split()) == 3


@pytest.mark.parametrize(
    ("model", "options", "status", "message"),
    [
        (SUM, [], 2, "Give --steps"),
        (SUM, ["--steps", 10**12], 1, "limit of 4 GiB"),
        (SUM, ["--steps", 4, "--inputs", "u.csv"], 1, "3 rows, for 4 steps"),
        ('kind = "kinematic"', ["--inputs", "u.csv"], 1, "the model has none"),
    ],
)
def test_bad_requests_print_nothing(simulate, model, options, status, message):
    result = simulate(model, *options)
    assert (result.exit_code, result.stdout, message in result.stderr) == (status, "", True)

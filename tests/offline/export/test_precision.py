"""The stated rounding error, against the error of the compiled code."""

import numpy as np
import pytest

from kalman_offline import Model, design, export
from kalman_online import ScheduleError
from tests.accuracy.cases import make_case
from tests.accuracy.score import score_estimates
from tests.offline.export.catalogue import tracker
from tests.offline.export.programs import Exported, build, error_in_sigmas

ILL_CONDITIONED = {"weekly_co2": 200, "inertial_axis": 4000, "ins_1hz": 200}


def measured_and_reported(exported, Y):
    result = exported.run(Y)
    measured = error_in_sigmas(result, exported.in_python(Y))
    return measured, np.array(list(exported.report.rounding_error.values()))


def ranges_of(schedule, truth):
    return dict(zip(schedule.states, abs(truth).max(axis=0), strict=True))


@pytest.mark.parametrize("name", ILL_CONDITIONED)
def test_an_ill_conditioned_start_suits_double_and_float32_says_that_it_does_not(tmp_path, name):
    rows = ILL_CONDITIONED[name]
    case = make_case(name, rows=rows)
    schedule = design(Model(**case.model), steps=rows)
    ranges = ranges_of(schedule, case.truth)
    double = Exported(tmp_path, "wide", schedule, std=True)
    single = Exported(tmp_path, "narrow", schedule, float32=True, range=ranges)
    build([double, single])
    result = double.run(case.Y)
    score = score_estimates(case, result.x, result.std)  # against high-precision arithmetic
    assert score.error < 1e-4
    assert score.std_error < 1e-3
    assert score.truth_error < 5
    measured, reported = measured_and_reported(single, case.Y)
    assert (measured <= reported).all()
    assert "The start is at fault" in single.warnings[0]


def test_fixed_point_refuses_such_a_start_and_the_remedy_works(tmp_path):
    case = make_case("weekly_co2", rows=200)
    diffuse = design(Model(**case.model), steps=200)
    ranges = ranges_of(diffuse, case.truth)
    with pytest.raises(ScheduleError, match="finite prior"):
        export(diffuse, tmp_path / "co2.h", fixed=32, range=ranges)
    assert not list(tmp_path.iterdir())

    finite = design(Model(**case.model, P0=25), steps=200)
    exported = build([Exported(tmp_path, "co2", finite, fixed=32, range=ranges)])["co2"]
    measured, reported = measured_and_reported(exported, case.Y)
    assert (measured <= reported).all()
    assert reported.max() < 0.01


def test_a_slow_filter_warns_and_a_compensated_state_cures_it(tmp_path):
    model = tracker(dims=1, dt=0.001, q=2.5e-4, r=1).replace(x0=[1e4, 0.3])
    schedule = design(model, steady=True)
    options = {"float32": True, "range": dict(zip(model.states, (1.1e4, 1), strict=True))}
    plain = Exported(tmp_path, "plain", schedule, **options)
    cured = Exported(tmp_path, "cured", schedule, compensated=True, **options)
    build([plain, cured], "fast-math")
    time = 0.001 * np.arange(1, 20_001)[:, None]
    Y = 1e4 + 0.3 * time + np.random.default_rng(0).normal(size=time.shape)

    measured, reported = measured_and_reported(plain, Y)
    assert measured.max() > 1
    assert (measured <= reported).all()
    assert "--compensated" in plain.warnings[0]
    measured, reported = measured_and_reported(cured, Y)
    assert (measured <= reported).all()
    assert not cured.warnings


def test_a_state_that_exact_samples_determine_raises_no_false_alarm(tmp_path):
    airline = Model(**make_case("airline", rows=30).model)
    assert not Exported(tmp_path, "airline", airline, float32=True).warnings


def test_a_state_whose_deviation_vanishes_raises_no_false_alarm(tmp_path):
    decaying = Model(A=np.diag([1, 0.5]), C=[1, 1], Q=[1, 0], R=1, P0=1, states=["a", "b"])
    assert not Exported(tmp_path, "decaying", decaying, fixed=32, range="a=10,b=10").warnings

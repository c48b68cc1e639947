"""The quick part of `make accuracy`: every method on most models, against exact arithmetic."""

import pytest

from kalman_online import _kernel
from tests.accuracy.cases import make_case, variants_of
from tests.accuracy.catalogue import PLANTS
from tests.accuracy.score import score

# Their exact answers take seconds each. test_default_prior.py tries them in other ways.
SLOW = {"fourier_year", "hours_and_weeks", "fourier_regression", "heat", "ins_1hz", "ins_100hz"}
SLOW |= {"inertial_axis", "epoch_line"}
QUICK = [name for name in PLANTS if name not in SLOW]


def faults(case):
    return {method: each.faults() for method, each in score(case).items() if each.faults()}


@pytest.mark.parametrize("name", QUICK)
def test_no_prior_gaps_other_units_and_an_offset(name):
    for variant in variants_of(name):
        if variant != "vague":
            assert not faults(make_case(name, variant)), variant


@pytest.mark.parametrize("name", ["weekly_co2", "polynomial_regression", "tanks_in_series"])
def test_a_prior_variance_of_1e20(name):
    assert not faults(make_case(name, "vague"))


@pytest.mark.parametrize("kernel", _kernel.VARIANTS[1:])
@pytest.mark.parametrize("name", ["weekly_co2", "late_intervention", "confounded_levels"])
def test_the_other_kernels(name, kernel, monkeypatch):
    monkeypatch.setattr(_kernel, "variant", kernel)
    assert not faults(make_case(name, "gaps+units", 130))


@pytest.mark.parametrize(
    ("name", "rows"), [("hours_and_weeks", 300), ("inertial_axis", 4000), ("ins_1hz", 80)]
)
def test_the_starts_that_an_exact_diffuse_filter_cannot_make(name, rows):
    assert not faults(make_case(name, "plain", rows))
    assert not faults(make_case(name, "offset", rows))

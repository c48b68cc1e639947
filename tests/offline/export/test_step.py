"""The exported step against the Python runtime, in each number format and with every option."""

import itertools

import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalman_online import Status
from tests.offline.export.catalogue import DESIGNS, every_range, schedule_of, untidy_data
from tests.offline.export.programs import Exported, build

FORMATS = {
    "double": {},
    "float": {"float32": True},
    "kahan": {"float32": True, "compensated": True},
    "fixed32": {"fixed": 32},
    "carried": {"fixed": 32, "compensated": True},
}
EXTRAS = {"std": True, "gate": 2.5, "max_rejections": 2, "self_test": True}
# Each design in one format, and the two with the most branches in every format.
IN_TURN = zip(DESIGNS, itertools.cycle(FORMATS), strict=False)
CASES = sorted({*IN_TURN, *itertools.product(("periodic", "table"), FORMATS)})


@pytest.fixture(scope="module")
def filters(tmp_path_factory):
    folder = tmp_path_factory.mktemp("step")
    exports = []
    for design, name in CASES:
        schedule = schedule_of(design)
        options = FORMATS[name] | EXTRAS | {"range": every_range(schedule)}
        exports.append(Exported(folder, f"{design}_{name}", schedule, **options))
    return build(exports, "ubsan")


@pytest.mark.parametrize(("design", "name"), CASES)
def test_estimates_deviations_and_rejections_are_the_runtimes(filters, design, name):
    exported = filters[f"{design}_{name}"]
    Y, U = untidy_data(exported.schedule)
    expected = exported.in_python(Y, U)
    result = exported.run(Y, U)
    precision = 1e-9 if name == "double" else 1e-4
    assert not result.codes.any()
    assert_array_equal(result.rejected, expected.status & int(Status.REJECTED) > 0)
    assert_allclose(result.x, expected.x, atol=precision * abs(expected.x).max())
    assert_allclose(result.std, expected.std, rtol=precision, atol=precision)
    assert exported.self_test() == 0

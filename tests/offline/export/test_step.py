"""The exported step against the Python runtime, in each number format and with every option."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kalman_online import Status
from tests.offline.export.catalogue import DESIGNS, every_range, schedule_of, untidy_data
from tests.offline.export.programs import (
    BAD_INPUT,
    OUT_OF_ORDER,
    OVERFLOW,
    PREDICT,
    STEP,
    UPDATE,
    Exported,
    build,
)

FORMATS = {
    "double": {},
    "float": {"float32": True},
    "kahan": {"float32": True, "compensated": True},
    "fixed32": {"fixed": 32},
    "carried": {"fixed": 32, "compensated": True},
}
EXTRAS = {"std": True, "gate": 2.5, "max_rejections": 2, "self_test": True}
# Each design in one format, and those with the most branches in another.
IN_TURN = zip(DESIGNS, itertools.cycle(FORMATS), strict=False)
CASES = sorted({*IN_TURN, ("periodic", "double"), ("divisible", "fixed32"), ("lag1", "double")})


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


@pytest.mark.parametrize(("design", "name"), CASES)
def test_predict_and_update_give_the_bits_of_step(filters, design, name):
    exported = filters[f"{design}_{name}"]
    schedule = exported.schedule
    Y, U = untidy_data(schedule)
    stepped = exported.run(Y, U)

    calls = np.tile([PREDICT, UPDATE], len(Y))
    inputs = None
    if U is not None:
        acting = np.vstack([schedule.u0, U[:-1]]) if schedule.input_lag else U
        inputs = np.stack([acting, U], axis=1).reshape(len(calls), -1)
    # A row without a sample needs no update.
    is_made = (calls == PREDICT) | ~np.isnan(Y).all(axis=1).repeat(2)
    inputs = None if inputs is None else inputs[is_made]
    halves = exported.run(Y.repeat(2, axis=0)[is_made], inputs, calls[is_made])

    is_update = calls[is_made] == UPDATE
    has_update = is_made[1::2]
    assert not halves.codes.any()
    assert_array_equal(halves.x[is_update], stepped.x[has_update])
    assert_array_equal(halves.std[is_update], stepped.std[has_update])


def test_calls_out_of_order_are_refused_and_change_nothing(filters):
    exported = filters["lag1_double"]
    calls = [UPDATE, UPDATE, PREDICT, STEP, UPDATE]
    result = exported.run(np.ones((5, 3)), np.ones((5, 2)), calls)
    assert result.codes.tolist() == [0, OUT_OF_ORDER, 0, OUT_OF_ORDER, 0]
    expected = exported.in_python(np.ones((2, 3)), np.ones((2, 2)))
    assert_allclose(result.x[[0, 1, 4]], expected.x[[0, 0, 1]])


def test_a_vast_row_is_refused_and_not_the_good_ones_after_it(filters):
    exported = filters["lag1_double"]
    Y = np.ones((6, 3))
    U = np.ones((6, 2))
    Y[1, 0] = 1e307
    U[3, 1] = 1e307
    result = exported.run(Y, U)
    assert result.codes.tolist() == [0, OVERFLOW, 0, BAD_INPUT, 0, 0]
    is_taken = result.codes == 0
    assert_allclose(result.x[is_taken], exported.in_python(Y[is_taken], U[is_taken]).x)

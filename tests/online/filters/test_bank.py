import numpy as np
import pandas as pd
import pytest

from kalman_offline import Model, design, replan
from kalman_online import DataError, Filter, FilterBank
from tests.oracles import CV, draw, random_model

pytestmark = pytest.mark.usefixtures("variant")
KEYS = {
    "close integers": lambda ids: ids - 3,
    "far integers": lambda ids: ids * 10**15,
    "text": lambda ids: ids.astype(str),
    "tuples": lambda ids: [(i % 2, i // 2) for i in ids],
    "pandas": lambda ids: pd.Series(ids.astype(str), dtype="category"),
}


@pytest.mark.parametrize("kind", KEYS)
def test_each_key_has_its_own_filter(kind):
    rng = np.random.default_rng(0)
    schedule = design(Model(**random_model(rng, 3, 2, p=1)))
    ids, Y, U = np.arange(120) // 20 + rng.integers(3, size=120), draw(rng, 120, 2), draw(rng, 120)
    Y[rng.random((120, 2)) < 0.05] = np.nan
    bank, keys = FilterBank(schedule, gaps=replan), KEYS[kind](ids)
    X = np.vstack([bank.run(keys[:50], Y[:50], U[:50]), bank.trace(keys[50:], Y[50:], U[50:]).x])
    assert len(bank) == len(set(ids))
    for i in set(ids):
        assert np.array_equal(
            X[ids == i], Filter(schedule, gaps=replan).run(Y[ids == i], U[ids == i])
        )
    assert np.array_equal(bank.filter(keys[119]).x, X[119])


@pytest.mark.parametrize(
    ("keys", "Y", "message"),
    [
        (["a", "new"], [1, np.inf], r"Row 1 \(key 'new'\)"),
        (["a"], [1, 2], "1 keys for 2 rows"),
        (["a", None], [1, 2], "Row 1 has no key"),
        (np.array([1, np.nan]), [1, 2], "Row 1 has no key"),
        ([["a"], ["b"]], [1, 2], "not a sequence of keys"),
    ],
)
def test_a_call_that_raises_leaves_the_bank_as_it_was(keys, Y, message):
    bank = FilterBank(design(Model(**CV, Q=1, R=1)))
    bank.run(["a", "b"], [1, 2])
    before = bank.checkpoint()
    with pytest.raises(DataError, match=message):
        bank.run(keys, Y)
    assert bank.checkpoint() == before

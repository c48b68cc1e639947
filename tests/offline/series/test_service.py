"""Bad rows, replays and forgetting, in an Estimator. The command shares all of it."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from kalman_offline import Column, Estimator, Model, estimate, models
from kalman_online import DataError, KalmanError, ScheduleError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MEAN = Model(A=1, C=1, Q=0, R=1, dt=1, states=["mean"], outputs=["y"])
CART = models.kinematic(1, dt=1, q=1, r=1, outputs=["y"], P0=100)
KEYED = {"time": "t", "by": "k"}


def log(seed, rows=40):
    """Three keys, with repeated instants, long silences and a few times that run backwards."""
    rng = np.random.default_rng(seed)
    t = rng.choice([0, 1, 1, 2, 6], rows).cumsum() - 4 * (rng.random(rows) < 0.1)
    return pd.DataFrame({"k": rng.choice(list("abc"), rows), "t": t, "y": rng.normal(size=rows)})


def rows_of(data):
    return [data[row : row + 1] for row in range(len(data))]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("y", "ERR", "'ERR' is not a finite number"),
        ("y", 1.7e308, "Row 4"),
        ("t", "soon", "'soon' is not a time"),
        ("t", None, "time is missing"),
        ("t", 1.7e12, "max_gap"),
        ("t", -3, "backwards"),
        ("k", "", "cell is empty"),
        ("var", -1, "'var'"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(column, cell, message):
    model = models.kinematic(1, dt=None, q=1, r=Column("var"), outputs=["y"], P0=100)
    good = pd.DataFrame(
        {"k": "a", "t": [0, 1, 2, 3, 5, 5, 8], "y": [1, 3, 2, 4, 7, 6, 9], "var": 2}
    )
    spoilt = good.astype(object)
    spoilt.loc[6, column] = cell
    spoilt = spoilt[2:].reset_index(drop=True)
    clean, skipping, strict = (
        Estimator(model, **KEYED, bad_rows=b) for b in ("stop", "skip", "stop")
    )
    for each in (clean, skipping, strict):
        each.feed(good[:2])
    with pytest.raises(DataError, match=message) as caught:
        strict.feed(spoilt)
    assert caught.value.row == 4
    with pytest.warns(UserWarning, match=f"Skipped 1 bad row.*{message}"):
        result = skipping.feed(spoilt)
    assert list(result.iloc[:, 4]) == list(clean.feed(good[2:6]).iloc[:, 4])
    assert skipping.checkpoint() == clean.checkpoint()
    assert (skipping.counts["rows"], skipping.counts["bad"]) == (6, 1)


def test_the_row_after_a_refused_one_goes_by_the_time_before_it():
    data = pd.DataFrame({"t": [0, 1, 2, 4], "y": [1, 2, 1.7e308, 5]})
    skipped = estimate(CART, data, time="t", bad_rows="skip", smooth=True)
    assert_frame_equal(skipped, estimate(CART, data.drop(2), time="t", smooth=True))


def test_bad_first_rows_decide_nothing_about_the_times():
    data = {"t": ["time", "2024-01-01", "2024-01-02", "2024-01-03"], "y": [0, 1, 2, 6]}
    walk = MEAN.replace(dt=None)
    assert_allclose(estimate(walk, data, time="t", bad_rows="skip")["mean"], [1, 1.5, 3])
    live = Estimator(walk, time="t", bad_rows="skip")
    assert not len(live.feed({"t": ["time"], "y": [0]})["mean"])
    assert_allclose(live.feed({"t": [1, 2], "y": [1, 2]})["mean"], [1, 1.5])


def test_an_idle_series_starts_afresh_and_a_late_row_is_bad():
    live = Estimator(MEAN, **KEYED, forget_after="10s")
    rows = {
        "k": ["a", "b", "b", "a", "b", "a"],
        "t": [0, 1, 9, 11, 19, 30],
        "y": [2, 4, 6, 8, 2, 1],
    }
    assert_allclose(live.feed(rows)["mean"], [2, 4, 5, 8, 4, 1])
    assert live.keys == ["a"]
    assert list(live.forecast(1)["k"]) == ["a"]
    with pytest.raises(DataError, match=r"11 s before the newest row.*forget_after"):
        live.feed({"k": ["c"], "t": [19], "y": [0]})
    with pytest.raises(DataError, match="make every series be forgotten"):
        live.feed({"k": ["c"], "t": [1.7e12], "y": [0]})


@given(
    seed=st.integers(0, 10**6),
    crash=st.integers(0, 24),
    model=st.sampled_from([MEAN, CART]),
    forget_after=st.sampled_from([None, 5]),
)
def test_a_replay_ends_in_the_state_of_an_unbroken_run(seed, crash, model, forget_after):
    def start():
        return Estimator(model, **KEYED, live=True, bad_rows="skip", forget_after=forget_after)

    rows = rows_of(log(seed, 24).to_records(index=False))
    unbroken = start()
    answers = []
    for number, row in enumerate([*rows, None]):
        if number == crash:
            saved = json.dumps(unbroken.checkpoint())
        if row is not None:
            answers.append(unbroken.feed(row)["y_fit"].tolist())
    restarted = start()
    restarted.restore(json.loads(saved))
    again = [restarted.feed(row)["y_fit"].tolist() for row in rows]
    assert again == [[]] * crash + answers[crash:]
    assert restarted.checkpoint() == unbroken.checkpoint()


@given(seed=st.integers(0, 10**6), model=st.sampled_from([MEAN, CART]))
def test_forgetting_does_not_depend_on_the_batches(seed, model):
    data = log(seed, 20).sort_values("t", kind="stable")
    whole, single = (Estimator(model, **KEYED, bad_rows="skip", forget_after=5) for _ in "ab")
    fits = [
        fit for row in rows_of(data.to_records(index=False)) for fit in single.feed(row)["y_fit"]
    ]
    assert list(whole.feed(data).y_fit) == fits
    assert whole.checkpoint() == single.checkpoint()


def test_memory_follows_the_live_keys():
    live = Estimator(MEAN, **KEYED, forget_after=100)
    for t in np.arange(30_000).reshape(15, -1):
        live.feed({"k": t, "t": t, "y": t})
    assert live.keys == list(range(29_899, 30_000))
    assert len(live._session.stream._roster.bank) < 7000


def test_forget_clears_one_key():
    live = Estimator(MEAN, by=["site", "day"])
    days = pd.to_datetime(["2024-01-01", "2024-01-02"])
    data = pd.DataFrame({"site": "é", "day": days, "y": [2, 4]})
    live.feed(data)
    live.forget([("e\u0301", days[0]), ("absent", days[0])])
    assert_allclose(live.feed(data.assign(y=10))["mean"], [10, 7])
    with pytest.raises(DataError, match="one value for each"):
        live.forget(["é"])


def test_a_series_with_a_wrong_time_is_told_how_to_go_on():
    live = Estimator(MEAN, **KEYED)
    live.feed({"k": ["a"], "t": [1.7e12], "y": [0]})
    with pytest.raises(DataError, match=r"runs backwards.*Estimator\.forget"):
        live.feed({"k": ["a"], "t": [1.7e9], "y": [0]})


def test_estimates_are_carried_over_to_a_retuned_model():
    old = Estimator(Model(A=1, C=1, Q=1, R=Column("var"), outputs=["y"]))
    old.feed({"y": [4], "var": [1]})
    for retuned in ({"Q": 2, "R": Column("var")}, {"Q": 1, "R": Column("var", std=True)}):
        new = Estimator(Model(A=1, C=1, outputs=["y"], **retuned))
        with pytest.raises(ScheduleError, match="carry_over"):
            new.restore(old.checkpoint())
        new.restore(old.checkpoint(), carry_over=True)
        assert_allclose(new.feed({"y": [np.nan], "var": [1]})["x1"], 4)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_max_gap_holds_for_a_continuous_model(dt):
    model = models.kinematic(1, dt=dt, q=1, r=1, outputs=["y"])
    data = {"t": [1.7e9, 1.7e9 + 0.1, 1.7e9 + 0.2, 1.7e12], "y": [1, 2, 3, 4]}
    with pytest.raises(DataError, match=r"Row 3.*max_gap"):
        estimate(model, data, time="t")


def test_forgetting_needs_times():
    with pytest.raises(KalmanError, match="time="):
        Estimator(MEAN, forget_after=5).feed({"y": [1]})

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from kalman_offline import Column, Estimator, Model, design, estimate, models
from kalman_offline._series import gains
from kalman_online import DataError, Filter, ScheduleError
from tests.offline.series.reference import samples

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def log(seed, rows, is_on_grid=True):
    rng = np.random.default_rng(seed)
    intervals = rng.choice([0.5, 0.5, 0.5, 1, 3.5] if is_on_grid else [0, 0.5, 0.5, 0.31], rows)
    data = samples(rows, seed).assign(t=intervals.cumsum(), site=rng.choice(["a", "b", "é"], rows))
    return data.assign(y=data.y + 30 * (rng.random(rows) < 0.05))


@given(
    seed=st.integers(0, 10**6),
    cuts=st.lists(st.integers(0, 40), max_size=5),
    model=st.sampled_from(["level", "constant", "discrete", "continuous"]),
    by=st.sampled_from([None, "site"]),
    gate=st.sampled_from([None, 3]),
)
def test_the_function_the_estimator_and_the_command_agree(run, seed, cuts, model, by, gate):
    data = log(seed, 40, is_on_grid=model != "continuous")
    options = {"time": "t", "by": by, "gate": gate}
    options |= {} if model == "continuous" else {"time_step": 0.5}
    options = {name: value for name, value in options.items() if value}
    whole = estimate(f"{model}.toml", data, forecast=2, **options)

    live, parts = Estimator(f"{model}.toml", **options), []
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 40], strict=True):
        state = json.loads(json.dumps(live.checkpoint()))
        live = Estimator(f"{model}.toml", **options)
        live.restore(state)
        parts.append(live.feed(data[start:stop]))
    batched = pd.concat([*parts, live.forecast(2)], ignore_index=True)
    assert_frame_equal(batched, whole, check_exact=True, check_dtype=False)

    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    text = run(model, data, *flags, "--details", "--predictions", "--forecast", 2).stdout
    printed = pd.read_csv(io.StringIO(text), engine="pyarrow")
    assert_frame_equal(printed, whole, check_exact=True, check_dtype=False)


@pytest.mark.parametrize("form", ["constant", "column", "by step", "complex"])
@pytest.mark.parametrize(("n", "m"), [(3, 1), (9, 1), (9, 2), (2, 5)])
def test_the_outputs_have_the_same_bits_in_any_batches(form, n, m):
    rng = np.random.default_rng(0)
    C = rng.normal(size=(m, n))
    if form == "column":
        C = C.astype(object)
        C[0, 0] = Column("c")
    elif form == "by step":
        C = rng.normal(size=(40, m, n))
    elif form == "complex":
        C = C + 1j * rng.normal(size=(m, n))
    model = Model(A=0.5 * np.eye(n), C=C, D=rng.normal(size=(m, 3)), Q=1, R=1, P0=1)
    data = {name: rng.normal(size=40) for name in [*model.outputs, *model.inputs, "c"]}
    data = pd.DataFrame(data)
    live = Estimator(model)
    parts = [live.feed(data[rows]) for rows in (slice(1), slice(1, 3), slice(3, 39), slice(39, 40))]
    assert_frame_equal(pd.concat(parts), estimate(model, data), check_exact=True)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: rows.assign(y=[*rows.y[:-1], np.inf]),
        lambda rows: rows.assign(t=[*rows.t[:-1], 0]),
        lambda rows: rows.assign(t=[*rows.t[:-1], 1e12]),
        lambda rows: rows.assign(y=[*rows.y[:-1], np.nan]),  # which only the last stage refuses
        lambda rows: rows.drop(columns="t"),
    ],
)
def test_a_batch_that_raises_leaves_no_trace(run, spoil):
    data = samples(12).fillna(0).assign(t=np.arange(12) // 2 / 2, site=["a", "b"] * 6)
    live = Estimator("discrete.toml", time="t", by="site", gaps="raise")
    live.feed(data[:6])
    before = live.checkpoint()
    with pytest.raises(DataError):
        live.feed(spoil(data[6:].assign(site=["new", "b"] * 3)))
    assert live.checkpoint() == before
    whole = estimate("discrete.toml", data, time="t", by="site")
    assert_frame_equal(live.feed(data[6:]), whole[6:], check_exact=True)


def test_an_index_of_dates_goes_on_through_a_checkpoint_and_a_pickle(run):
    y = pd.Series([3.0, 1, 4], pd.period_range("2024-01", periods=3, freq="M"), name="y")
    whole = estimate("level.toml", y, forecast=2)
    live = Estimator("level.toml")
    live.feed(y[:1])
    resumed = Estimator("level.toml")
    resumed.restore(live.checkpoint())
    assert list(resumed.forecast(1)["index"]) == [np.datetime64("2024-02-01")]
    for each in (resumed, pickle.loads(pickle.dumps(live))):
        assert_frame_equal(pd.concat([each.feed(y[1:]), each.forecast(2)]), whole[1:])
    with pytest.raises(DataError, match="index of dates"):
        live.feed({"y": [1]})


@pytest.mark.parametrize(
    ("model", "by", "change", "message"),
    [
        ("constant", "site", {}, "another"),
        ("level", None, {}, "made with by="),
        ("level", "site", {"format": "other"}, "no checkpoint"),
        ("level", "site", {"version": 2}, "Upgrade"),
        ("level", "site", {"series": {}}, "damaged"),
    ],
)
def test_a_checkpoint_of_another_job_is_refused(run, model, by, change, message):
    live = Estimator("level.toml", by="site")
    live.feed(log(0, 5))
    with pytest.raises(ScheduleError, match=message):
        Estimator(f"{model}.toml", by=by).restore(live.checkpoint() | change)


@pytest.mark.parametrize("gaps", ["exact", "stored"])
def test_a_schedule_that_grows_gives_the_numbers_and_statuses_of_the_whole(monkeypatch, gaps):
    monkeypatch.setattr(gains, "_FIRST_BYTES", 1)
    slow = Model(A=1, C=1, Q=1e-2, R=1, outputs=["y"])
    y = np.random.default_rng(0).normal(size=400)
    y[[6, 7, 300]] = np.nan
    live = Estimator(slow, gaps=gaps)
    parts = [pd.DataFrame(live.feed(part)) for part in np.split(y, [1, 2, 7, 9, 50, 120])]
    expected = pd.DataFrame(estimate(design(slow), y, gaps=gaps))
    assert_frame_equal(pd.concat(parts, ignore_index=True), expected, check_exact=True)


def test_past_the_limit_of_size_the_recursion_goes_on(monkeypatch):
    monkeypatch.setattr(gains, "_FIRST_BYTES", 1)
    monkeypatch.setattr(gains, "_MOST_BYTES", 480)
    slow = Model(A=1, C=1, Q=1e-2, R=1)
    y = np.random.default_rng(0).normal(size=60)
    result = estimate(slow, y)
    assert_allclose(result["x1"], Filter(design(slow)).run(y)[:, 0], atol=1e-12)
    assert set(result["status"]) == {"ok"}


def test_a_slow_sparse_model_is_filtered_without_a_schedule():
    model = models.structural(level=0.1, noise=1, seasons=[{"period": 52, "variance": 1e-5}])
    y = np.random.default_rng(0).normal(size=90)
    y[80] = np.nan
    stored = Estimator(design(model, steps=90))
    live = Estimator(model)
    for each in (stored, live):
        each.feed(y[:70])
    assert len(live._session.stream.schedule.K) == 1
    resumed = Estimator(model)
    resumed.restore(stored.checkpoint())
    expected = pd.DataFrame(stored.feed(y[70:]))
    for each in (live, resumed):
        assert_frame_equal(pd.DataFrame(each.feed(y[70:])), expected, atol=1e-7)


def test_only_the_gains_that_the_data_uses_are_designed(run):
    import tracemalloc

    # Its transient has some 400,000 rows, which would take 160 MB.
    Path("slow.toml").write_text(
        f"A = {np.eye(3).tolist()}\nC = {np.eye(3).tolist()}\nQ = 1e-9\nR = 1"
    )
    run("level", "y\n1\n")  # so that imports are not counted
    tracemalloc.start()
    frame = run("slow", "y1,y2,y3\n" + "1,2,3\n" * 300, "--details").frame
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    assert set(frame.status) == {"ok"}
    assert_allclose(frame.x1_std, np.arange(1, 301) ** -0.5, rtol=1e-4)

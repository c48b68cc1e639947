import numpy as np
import pandas as pd
import pytest

from kalman_offline import Model, design, replan
from kalman_online import DataError, filter_frame
from tests.oracles import assert_close, draw, random_model, textbook

MODEL = random_model(np.random.default_rng(0), 2, 1, p=1)
NAMES = {"states": ["level", "rate"], "outputs": ["level"], "inputs": ["push"]}


@pytest.fixture(scope="module")
def schedule():
    return design(Model(**MODEL, **NAMES))


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    columns = {"sensor": rng.choice(list("abcdefg"), 400), "t": rng.permutation(400)}
    columns["level"] = np.where(rng.random(400) < 0.05, np.nan, draw(rng, 400))
    return pd.DataFrame(columns | {"push": draw(rng, 400)}, index=np.arange(400) // 2)


def test_pandas_rows_stay_in_place(schedule, frame):
    result = filter_frame(schedule, frame, by="sensor", order="t", gaps=replan)
    assert list(result) == [*frame, "level_est", "rate"]
    pd.testing.assert_frame_equal(result[list(frame)], frame)
    for _, rows in result.sort_values("t").groupby("sensor"):
        exact = textbook(MODEL, rows[["level"]].to_numpy(), rows[["push"]].to_numpy())
        assert_close(rows[["level_est", "rate"]], exact.x)


def test_faults_name_the_frame_s_row_or_column(schedule, frame):
    with pytest.raises(DataError, match="no columns named 'push'"):
        filter_frame(schedule, frame.drop(columns="push"))
    frame.iloc[51, 3] = np.nan
    with pytest.raises(DataError, match="row 25: input push is nan"):
        filter_frame(schedule, frame, by="sensor", order="t", gaps=replan)


def test_dask_keeps_the_order_of_rows_without_being_told(schedule, frame):
    import dask.dataframe as dd

    frame = frame.reset_index(drop=True)
    for by in ("sensor", None):
        lazy = filter_frame(schedule, dd.from_pandas(frame, npartitions=5), by=by, gaps=replan)
        expected = filter_frame(schedule, frame, by=by, gaps=replan)
        assert np.array_equal(lazy.compute(scheduler="sync").sort_index().rate, expected.rate)


def test_a_cluster_from_parquet_to_parquet(schedule, frame, tmp_path):
    import dask.dataframe as dd
    from dask.distributed import Client, LocalCluster

    frame = frame.reset_index(drop=True)
    dd.from_pandas(frame, npartitions=6).to_parquet(tmp_path / "in")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        rows = dd.read_parquet(tmp_path / "in")
        filter_frame(schedule, rows, "sensor", "t", gaps=replan).to_parquet(tmp_path / "out")
    ours = pd.read_parquet(tmp_path / "out").sort_values("t")
    expected = filter_frame(schedule, frame, "sensor", "t", gaps=replan).sort_values("t")
    assert np.array_equal(ours[["level_est", "rate"]], expected[["level_est", "rate"]])

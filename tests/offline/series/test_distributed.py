import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from pandas.testing import assert_frame_equal

from kalman_offline import Model, estimate
from kalman_online import DataError
from tests.offline.series.reference import samples

LEVEL = Model(A=1, C=1, Q=1, R=1, P0=1, states=["level"], outputs=["y"])


def fleet():
    """Shuffled rows. Alone, the last site would seem to have a step of two seconds."""
    sites = [samples(30, seed).drop([3, 9]).assign(site=f"s{seed}") for seed in range(5)]
    data = pd.concat([*sites, samples(30, 9)[::4].assign(site="sparse")])
    return data.sample(frac=1, random_state=0).reset_index(drop=True)


def test_a_cluster_gives_what_one_process_does():
    data = fleet()
    options = {"time": "t", "by": "site", "smooth": True, "forecast": 2}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster):
        lazy = estimate(LEVEL, dd.from_pandas(data, npartitions=6), **options)
        assert isinstance(lazy, dd.DataFrame)
        result = lazy.compute()
    assert list(result.dtypes) == list(lazy.dtypes)
    assert_frame_equal(result, estimate(LEVEL, data, **options), check_dtype=False)


@pytest.mark.parametrize("by", [None, "site"])
def test_an_index_of_dates_is_the_time(by):
    data = fleet().sort_values("t", kind="stable")
    data = data if by else data[data.site == "s1"]
    data = data.set_index(pd.Timestamp("2024") + pd.to_timedelta(2 * data.t, "D"))[["site", "y"]]
    lazy = estimate(LEVEL, dd.from_pandas(data, npartitions=3), by=by, forecast=1)
    expected = estimate(LEVEL, data, by=by, forecast=1)
    assert_frame_equal(lazy.compute(scheduler="sync"), expected, check_dtype=False)


def test_without_times_rows_keep_their_order_and_a_missing_column_is_refused_at_once():
    data = fleet()
    data["site"] = np.where(data.index % 2, data.site, " " + data.site)  # which is the same site
    frame = dd.from_pandas(data, npartitions=4)
    result = estimate(LEVEL, frame, by="site")[["level"]].compute(scheduler="sync")
    assert_frame_equal(result, estimate(LEVEL, data, by="site")[["level"]])
    with pytest.raises(DataError, match="no column 'place'"):
        estimate(LEVEL, frame, by="place")


def test_an_error_names_its_row_by_the_index():
    data = fleet()
    data.loc[77, "y"] = np.inf
    lazy = estimate(LEVEL, dd.from_pandas(data, npartitions=2), by="site")
    with pytest.raises(DataError, match="The row with index 77, column 'y'"):
        lazy.compute(scheduler="sync")

"""On a real cluster of two worker processes, on loopback."""

import os
import signal
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import tsjax as tj

RNG = np.random.default_rng(0)
MODEL = tj.DirectAR(1, 2)
TABLE = pd.DataFrame(
    {
        "shop": np.repeat([f"s{i}" for i in range(12)], 32),
        "ds": np.tile(pd.date_range("2020-01-31", periods=32, freq="ME"), 12),
        "y": RNG.normal(size=384).cumsum(),
        "x": RNG.normal(size=384),
    }
)
FUTURE = TABLE[TABLE.ds > "2022-06-30"].drop(columns="y")
# Rows are shuffled over the partitions; one series is a single point, and one has a duplicate.
PAST = TABLE.drop(FUTURE.index).drop(range(29))
PAST = pd.concat([PAST, PAST[-1:]]).sample(frac=1, random_state=0).reset_index(drop=True)


def in_order(frame):
    return frame.astype({"shop": object}).sort_values(["shop", "ds"]).reset_index(drop=True)


@pytest.fixture(scope="module")
def local():
    with pytest.warns(tj.FitWarning, match="2 of 12"):
        fit = tj.fit(MODEL, PAST, exog="x", id_col="shop")
    return in_order(fit.forecast(2, exog=FUTURE).to_frame())


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        yield c


def forecast(frame):
    return tj.distributed.forecast(MODEL, frame, 2, exog="x", future=FUTURE, id_col="shop")


def check(result, local):
    result = in_order(result)
    pd.testing.assert_frame_equal(result[local.columns], local, rtol=1e-10)
    statuses = result.groupby("shop").status.first()
    assert statuses[statuses != "converged"].to_dict() == {"s0": "too_short", "s11": "bad_dates"}
    assert "duplicate" in result[result.shop == "s11"].message.iloc[0]


def test_results_equal_the_local_ones_also_when_a_worker_is_killed(client, local, tmp_path):
    lazy = forecast(dd.from_pandas(PAST, npartitions=3))
    assert isinstance(lazy, dd.DataFrame)
    check(lazy.compute(), local)

    def wait_once_done(part):
        (tmp_path / str(os.getpid())).touch()
        for _ in range(600):
            if (tmp_path / "go").exists():
                break
            time.sleep(0.1)
        return part

    running = client.compute(lazy.map_partitions(wait_once_done, meta=lazy._meta))
    for _ in range(600):
        if busy := list(tmp_path.iterdir()):
            break
        time.sleep(0.1)
    victim = int(busy[0].name)
    assert victim in client.run(os.getpid).values() and not running.done()
    os.kill(victim, signal.SIGKILL)
    (tmp_path / "go").touch()
    check(running.result(timeout=120), local)


def test_bad_calls_are_refused_before_any_work():
    frame = dd.from_pandas(PAST, npartitions=2)
    with pytest.raises(ValueError, match="no column 'unique_id'"):
        tj.distributed.forecast(MODEL, frame, 2)
    with pytest.raises(ValueError, match="give both"):
        tj.distributed.forecast(MODEL, frame, 2, exog="x", id_col="shop")
    with pytest.raises(ValueError, match=r"distributed\.forecast"):
        tj.fit(MODEL, frame)

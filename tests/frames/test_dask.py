"""On a real cluster of two worker processes, on loopback."""

import os
import signal
import time

import dask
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


DAYS = pd.date_range("2024-03-25", periods=12, tz="Europe/Oslo")
PLAIN = pd.DataFrame(
    {
        "unique_id": np.repeat([f"s{i}" for i in range(20)], 12),
        "ds": DAYS.append([DAYS] * 19),
        "y": RNG.normal(size=240).cumsum(),
        "x": RNG.normal(size=240),
    }
)


@pytest.fixture
def in_process():
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        yield


def spread(table, partitions=5):
    shuffled = table.sample(frac=1, random_state=0).reset_index(drop=True)
    return dd.from_pandas(shuffled, npartitions=partitions)


def assert_as_local(lazy, local):
    keys = list(local.columns[: list(local.columns).index("mean")])
    found = lazy.compute()
    assert found.dtypes.astype(str).equals(lazy.dtypes.astype(str))
    found, local = (x.astype(dict.fromkeys(keys, str)).sort_values(keys) for x in (found, local))
    assert found[keys].to_numpy().tolist() == local[keys].to_numpy().tolist()
    np.testing.assert_allclose(found["mean"], local["mean"], rtol=1e-9)


@pytest.mark.usefixtures("in_process")
def test_the_result_is_an_ordinary_lazy_frame():
    lazy = tj.distributed.forecast(tj.Drift(), spread(PLAIN), 3)
    whole = lazy.compute()
    wide = lazy.assign(w=lazy.upper_95 - lazy.lower_95).compute()
    assert len(wide) == 60 and (wide.w == wide.upper_95 - wide.lower_95).all()
    assert len(lazy[lazy.status == "converged"].compute()) == 60
    assert len(lazy[(lazy["mean"] > 0) & (lazy.unique_id != "s3")]) == len(
        whole.query("mean > 0 and unique_id != 's3'")
    )
    assert lazy.groupby("unique_id")["mean"].sum().sum().compute() == pytest.approx(
        whole["mean"].sum()
    )
    assert len(lazy.merge(lazy[["unique_id", "ds"]])) == 60
    assert sum(len(part.compute()) for part in lazy.partitions) == 60


BIG = {f"s{i}": 2**60 + i for i in range(20)}
KEY_TYPES = {
    "categorical ids": (lambda x: x.astype({"unique_id": "category"}), lambda x: x),
    "categorical future": (lambda x: x, lambda x: x.astype({"unique_id": "category"})),
    "zones": (lambda x: x, lambda x: x.assign(ds=x.ds.dt.tz_convert("UTC"))),
    "large ids": (
        lambda x: x.assign(unique_id=x.unique_id.map(BIG).astype("uint64")),
        lambda x: x.assign(unique_id=x.unique_id.map(BIG).astype("int64")),
    ),
    "no ids in the future": (lambda x: x, lambda x: x.drop(columns="unique_id")[:2]),
}


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("name", KEY_TYPES)
def test_the_keys_of_the_future_may_have_other_types(name):
    parts = PLAIN[PLAIN.ds < DAYS[10]], PLAIN[PLAIN.ds >= DAYS[10]].drop(columns="y")
    past, future = (change(part) for change, part in zip(KEY_TYPES[name], parts, strict=True))
    local = tj.fit(MODEL, past, exog="x").forecast(2, exog=future).to_frame()
    lazy = tj.distributed.forecast(MODEL, spread(past, 3), 2, exog="x", future=spread(future, 2))
    assert_as_local(lazy, local)


TWO_IDS = PLAIN.assign(item=PLAIN.index // 12 % 4, unique_id=PLAIN.index // 48)
STEP = PLAIN.index % 12
HOURS = pd.date_range("2024-03-30 13:00", periods=12, freq="h", tz="Europe/Oslo")
TABLES = {
    "two ids, absent rows": (
        TWO_IDS.sample(frac=0.7, random_state=0),
        {"id_col": ["unique_id", "item"], "absent": "zero"},
    ),
    "months as numbers": (PLAIN.assign(ds=np.where(STEP < 6, 202307 + STEP, 202395 + STEP)), {}),
    "half months": (
        PLAIN.assign(ds=pd.date_range("2024", periods=12, freq="SMS")[STEP].strftime("%d-%b-%y")),
        {},
    ),
    "an offset": (
        PLAIN.assign(ds=pd.date_range("2024", periods=12, freq="bh")[STEP]),
        {"freq": pd.offsets.BusinessHour()},
    ),
    "local clock": (PLAIN.assign(ds=HOURS[STEP]), {"clock": "local"}),
    "rows": (PLAIN.assign(ds=STEP**2), {"freq": "rows"}),
    "empty rows": (PLAIN.reindex(range(250)), {}),
}


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("name", TABLES)
def test_tables_are_read_as_they_are_locally(name):
    table, options = TABLES[name]
    local = tj.fit(tj.Drift(), table, **options).forecast(3).to_frame()
    assert_as_local(tj.distributed.forecast(tj.Drift(), spread(table), 3, **options), local)


@pytest.mark.usefixtures("in_process")
def test_a_doubt_is_told_once_and_a_missing_regressor_by_its_date():
    past, future = PLAIN[PLAIN.ds < DAYS[10]].drop(9), PLAIN[PLAIN.ds >= DAYS[10]]
    lazy = tj.distributed.forecast(MODEL, spread(past, 3), 2, exog="x", future=future)
    with pytest.warns(tj.DataWarning, match="start in the past.*'s0'") as caught:
        result = lazy.compute()
    assert len(caught) == 1
    assert (
        "'x' has no value at step 1 (2024-04-03" in result[result.unique_id == "s0"].message.iloc[0]
    )

"""Dask frames, computed in this process. tests/neighbours has a real cluster."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import tsjax as tj

RNG = np.random.default_rng(0)
MODEL = tj.DirectAR(1, 2)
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


def test_bad_calls_are_refused_before_any_work():
    frame, on_dask = spread(PLAIN), tj.distributed
    clashing = frame.rename(columns={"unique_id": "step"})
    for words, call in {
        "no column 'shop'": lambda: on_dask.forecast(MODEL, frame, 2, id_col="shop"),
        "give both": lambda: on_dask.forecast(MODEL, frame, 2, exog="x"),
        r"distributed\.forecast": lambda: tj.fit(MODEL, frame),
        "must be a Dask DataFrame": lambda: on_dask.backtest(MODEL, PLAIN, 2),
        "windows must be": lambda: on_dask.backtest(MODEL, frame, 2, windows=0),
        "does not take shared": lambda: on_dask.backtest(MODEL, frame, 2, shared="ar"),
        "must name columns": lambda: on_dask.backtest(MODEL, frame, 2, exog=PLAIN),
        "'step' of its own": lambda: on_dask.backtest(MODEL, clashing, 2, id_col="step"),
        "score must be": lambda: on_dask.compare([MODEL], frame, 2, score="aic"),
        "None of the models": lambda: on_dask.compare([tj.Drift()], frame, 2, exog="x"),
        "no standard errors": lambda: on_dask.parameters(tj.Drift(), frame, stderr=True),
    }.items():
        with pytest.raises(ValueError, match=words):
            call()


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


def on_days(**days):
    """A table with a series on each of these sets of days."""
    parts = [pd.DataFrame({"unique_id": name, "ds": stamps}) for name, stamps in days.items()]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(y=50 + np.random.default_rng(0).normal(size=len(table)))


WORKDAYS = pd.bdate_range("2024-01-01", "2024-03-01")
FIVE = dict.fromkeys("abcde", WORKDAYS)
MIXED = {
    "a stray Saturday": on_days(**FIVE, f=WORKDAYS.insert(5, "2024-01-06")),
    "a stray last day": on_days(**FIVE, f=WORKDAYS.insert(45, "2024-03-02")),
    "a refused series that ends last": on_days(a=WORKDAYS[:-5], d=WORKDAYS[[-2, -1, -1]]),
    "one shop open all week": on_days(
        **dict.fromkeys("abc", WORKDAYS), d=pd.date_range("2024-01-01", "2024-03-01")
    ),
    "two steps that tie": on_days(a=np.arange(0, 24, 2), d=np.arange(11, 23)),
}


@pytest.mark.usefixtures("in_process")
@pytest.mark.filterwarnings("ignore::tsjax.FitWarning", "ignore::tsjax.DataWarning")
@pytest.mark.parametrize("name", MIXED)
def test_the_calendar_does_not_depend_on_the_partitions(name):
    table = MIXED[name]
    local = tj.fit(tj.Drift(), table, absent="zero").forecast(3).to_frame()
    for partitions in (1, 2, 5):
        lazy = tj.distributed.forecast(tj.Drift(), spread(table, partitions), 3, absent="zero")
        assert_as_local(lazy, local)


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


def assert_same_frame(lazy, local):
    found = lazy.compute()
    assert found.dtypes.astype(str).equals(lazy.dtypes.astype(str))
    assert [x for x in found if x != "message"] == list(local)
    keys = [x for x in local if x in ("unique_id", "item", "model")]
    found, local = (x.sort_values(keys, kind="stable", ignore_index=True) for x in (found, local))
    local = local.astype(found.dtypes[local.columns].to_dict())
    pd.testing.assert_frame_equal(found[local.columns], local, rtol=1e-9)


# With so many partitions, the short series and the one with a duplicate each have their own.
UNEVEN = pd.concat([PLAIN[9:60], PLAIN[59:60]])


@pytest.mark.usefixtures("in_process")
@pytest.mark.filterwarnings("ignore::tsjax.FitWarning")
@pytest.mark.parametrize(
    ("table", "options"),
    [
        TABLES["two ids, absent rows"],
        TABLES["half months"],
        (UNEVEN, {}),
        (UNEVEN.assign(ds=UNEVEN.index**2), {"freq": "rows"}),
    ],
    ids=["two ids", "text", "failures", "rows"],
)
def test_backtests_comparisons_and_parameters_equal_the_local_ones(table, options):
    frame, windows = spread(table, 12), {"windows": 2, "step": 3, "partial": True, "level": 80}
    local = tj.evaluation.backtest(tj.Drift(), table, 4, **windows, **options)
    lazy = tj.distributed.backtest(tj.Drift(), frame, 4, **windows, **options)
    assert_same_frame(lazy, local.to_frame())
    local = tj.fit(tj.Drift(), table, **options)
    assert_same_frame(tj.distributed.parameters(tj.Drift(), frame, **options), local.to_frame())


@pytest.mark.usefixtures("in_process")
def test_a_series_is_compared_alike_whatever_shares_its_partition():
    table, models = PLAIN[6:60], [tj.Drift(), MODEL]
    with pytest.warns(tj.FitWarning, match="DirectAR"):
        local = tj.evaluation.compare(models, table, 2, windows=2, exog="x").to_frame("series")
    assert local.mae[:2].isna().tolist() == [False, True]
    lazy = tj.distributed.compare(models, spread(table, 12), 2, windows=2, exog="x")
    assert_same_frame(lazy, local)

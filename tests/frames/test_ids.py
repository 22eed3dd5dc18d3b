"""Ids of any type and number of columns come back as they came, and join results."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import tsjax as tj
from tests.frames.reading import LIBRARIES, ahead, as_pandas, counting
from tsjax.data.labels import Labels, match_ids

pytestmark = pytest.mark.xdist_group("frames")


def test_labelled_results_are_matched_by_id():
    known, wanted = (Labels(ids=np.array(list(ids), object)) for ids in ("abc", "ca"))
    assert match_ids(wanted, known, "one", "other").tolist() == [2, 0]
    assert match_ids(Labels(), known, "one", "other") is None
    with pytest.raises(ValueError, match="series 'b' in one, but not in other"):
        match_ids(known, wanted, "one", "other")


def dictionary(values, levels, ordered=False):
    codes = pa.array([levels.index(x) for x in values], pa.int8())
    return pa.chunked_array([pa.DictionaryArray.from_arrays(codes, levels, ordered=ordered)])


BIG, TEXT = [2**63 + 1, 2**63 + 2] * 2, list("xyxy")
TIMES = np.array(["2020-01-01", "2020-01-02"] * 2, "datetime64[ns]")
IDS = [
    pd.Series(BIG, dtype="uint64"),
    pd.Series(BIG, dtype="uint64").astype("category"),
    pd.Series([3, 7, 3, 7], dtype="Int32"),
    pd.Series(TEXT, dtype="string[pyarrow]").astype("category"),
    pd.Series(pd.arrays.ArrowExtensionArray(dictionary(TEXT, list("zyx")))),
    pd.Series(pd.arrays.ArrowExtensionArray(dictionary([3, 7, 3, 7], [7, 3], True))),
    pd.Series(pd.Categorical(TEXT, list("zyx"), ordered=True)),
    pd.Series(pd.Categorical([3, 7, 3, 7], [9, 7, 3], ordered=True)),
    pd.Series(TIMES).dt.tz_localize("+05:30"),
    pd.Series([dt.date(2020, 1, 1), dt.date(2020, 1, 2)] * 2),
    pd.Series(pd.cut([1, 5, 1, 5], [0, 2, 9])),
    pl.Series(BIG, dtype=pl.UInt64),
    pl.Series(TIMES),
    pl.Series(TIMES).dt.replace_time_zone("Europe/Oslo"),
    pl.Series(TIMES).cast(pl.Date),
    pl.Series(TEXT, dtype=pl.Enum(list("zyx"))),
    pl.Series([True, False] * 2),
    pa.chunked_array([pa.array(BIG, pa.uint64())]),
    pa.chunked_array([pa.array(TEXT, pa.large_string())]),
    pa.chunked_array([pa.array(TIMES)]),
    dictionary([3, 7, 3, 7], [7, 3]),
    dictionary(TEXT, list("zyx"), True),
]


def listed(column):
    return column.to_pylist() if isinstance(column, pa.ChunkedArray) else column.to_list()


def type_of(column):
    return column.type if isinstance(column, pa.ChunkedArray) else column.dtype


@pytest.mark.parametrize("ids", IDS, ids=lambda ids: f"{type(ids).__module__} {type_of(ids)}")
@pytest.mark.parametrize("id_col", ["id", ["shop", "id"]], ids=["alone", "composite"])
def test_ids_come_back_in_their_type_and_go_to_any_library(ids, id_col):
    build = {pd.Series: pd.DataFrame, pl.Series: pl.DataFrame}.get(type(ids), pa.table)
    frame = build({"id": ids, "shop": ["s"] * 4, "ds": [1, 1, 2, 2], "y": [1.0, 2, 3, 4]})
    panel = tj.panel(frame, id_col=id_col)
    assert_array_equal(panel.values, [[1, 3], [2, 4]])
    back = ahead(panel, 1)["id"]
    assert (type_of(back), listed(back)) == (type_of(ids), listed(ids)[:2])
    for library in ("pandas", "polars", "pyarrow"):
        found = listed(ahead(panel, 1, library)["id"])
        if isinstance(found[0], dt.date):
            assert list(map(pd.Timestamp, found)) == list(map(pd.Timestamp, listed(ids)[:2]))
        elif not isinstance(listed(ids)[0], pd.Interval):
            assert found == listed(ids)[:2]


@pytest.mark.parametrize("zone", ["+05:30", "-03:00"])
@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_a_fixed_offset_goes_to_any_library(zone, library):
    days = pd.date_range(f"2024-01-01T00:00{zone}", periods=4)
    assert listed(ahead(tj.panel(counting(days[:3])), 1, library)["ds"]) == [days[3]]


KEYS = [("south", 2), ("north", 2), ("south", 1)]
TABLE = pd.DataFrame(
    [
        (*key, day, 10.0 * row + step)
        for row, key in enumerate(KEYS)
        for step, day in enumerate(pd.date_range("2024", periods=3))
    ],
    columns=["store", "item", "day", "sales"],
)
NAMES = {"id_col": ["store", "item"], "time_col": "day", "value_col": "sales"}
VALUES = TABLE.sales.to_numpy().reshape(3, 3)


@LIBRARIES
def test_several_id_columns_make_a_series_of_each_combination(convert):
    panel = tj.panel(convert(TABLE.sort_values("day", kind="stable")), **NAMES)
    assert panel.ids.tolist() == KEYS
    assert_array_equal(panel.values, VALUES)
    future = as_pandas(ahead(panel, 1))
    assert list(future.columns[:3]) == ["store", "item", "day"]
    assert list(zip(future.store, future["item"], strict=True)) == KEYS
    with pytest.raises(ValueError, match="more columns in id_col"):
        tj.panel(convert(TABLE[TABLE.store == "south"]), **NAMES | {"id_col": "store"})


def test_a_lazy_frame_is_collected():
    assert_array_equal(tj.panel(pl.from_pandas(TABLE).lazy(), **NAMES).values, VALUES)


@pytest.mark.parametrize("levels", [["store", "item", "day"], ["day", "store", "item"]])
@pytest.mark.parametrize("options", [{}, NAMES, {"id_col": ["store", "item"]}])
def test_a_groupby_is_a_panel(levels, options):
    sums = TABLE.groupby(levels, sort=False).sum()
    for grouped in (sums, sums.sales):
        panel = tj.panel(grouped, **options)
        assert_array_equal(panel.values, VALUES)
        assert list(ahead(panel, 1).columns[:3]) == ["store", "item", "day"]


@pytest.mark.parametrize("stray", ["south ", "\xa0south", "so\u200buth", "South", "south."])
def test_an_id_with_a_slip_is_named(stray):
    table = TABLE.assign(store=TABLE.store.where(TABLE.index != 2, stray))
    with pytest.warns(tj.DataWarning, match="differ only by spaces.*'south' and"):
        assert len(tj.panel(table, **NAMES)) == 4


def test_ids_that_differ_in_case_and_share_their_dates_are_meant():
    assert len(tj.panel(TABLE.replace("north", "South"), **NAMES)) == 3


def test_two_levels_keep_the_default_names_unless_they_are_named():
    sums = TABLE.groupby(["store", "day"]).sales.sum()
    assert list(ahead(tj.panel(sums), 1).columns[:2]) == ["unique_id", "ds"]
    named = tj.panel(sums, id_col="store", time_col="day")
    assert list(ahead(named, 1).columns[:2]) == ["store", "day"]

"""Tables as spreadsheets and databases leave them: absent rows, empty rows, time across the top."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import tsjax as tj
from tests.frames.reading import LIBRARIES, ahead, as_pandas, counting
from tsjax.data import panel as layout

pytestmark = pytest.mark.xdist_group("frames")

nan = np.nan
DAYS = pd.date_range("2024-01-01", periods=60)
SALES = np.random.default_rng(0).poisson(0.8, (3, 60)).astype(float)
SALES[:, 0], SALES[0, -1], SALES[1, -9:] = 1, 2, 0
FULL = pd.DataFrame(
    {"unique_id": np.repeat(list("abc"), 60), "ds": np.tile(DAYS, 3), "y": SALES.ravel()}
)
SOLD = FULL[FULL.y > 0]


@LIBRARIES
def test_absent_rows_can_count_as_zeros(convert):
    panel = tj.panel(convert(SOLD), absent="zero")
    assert_array_equal(panel.values, SALES)
    assert set(as_pandas(ahead(panel, 1)).ds) == {pd.Timestamp("2024-03-01")}
    with pytest.warns(tj.DataWarning, match="zeros were left out.*absent='zero'"):
        tj.panel(convert(SOLD))


@pytest.mark.parametrize("padding", [2**26, 0])
def test_zeros_start_at_a_series_first_row_and_spare_missing_values(padding, monkeypatch):
    monkeypatch.setattr(layout, "_MAX_PADDING_CELLS", padding)
    rows = [("a", 1, 5), ("a", 2, nan), ("a", 9, 1), ("b", 7, 2), ("c", 9, 3), ("d", 8, 4)]
    panel = tj.panel(pd.DataFrame(rows, columns=["unique_id", "ds", "y"]), absent="zero")
    assert_array_equal(panel.dense()[:2], [[5, nan, 0, 0, 0, 0, 0, 0, 1], [nan] * 6 + [2, 0, 0]])


def test_zeros_in_a_wide_frame():
    wide = pd.DataFrame({"a": [1, 2, 3, 4], "b": [nan, nan, 5, 6]}, DAYS[[0, 1, 3, 5]])
    expected = [[1, 2, 0, 3, 0, 4], [nan, nan, nan, 5, 0, 6]]
    assert_array_equal(tj.panel(wide, absent="zero").values, expected)


def test_series_too_sparse_to_show_their_spacing_share_that_of_the_table():
    days = [(row, day) for row in range(9) for day in (row, row + 11, 2 * row + 30)]
    table = pd.DataFrame([(row, DAYS[day], 1.0) for row, day in days], columns=FULL.columns)
    assert tj.panel(table, absent="zero").lengths.tolist() == list(range(47, 38, -1))


def test_regressors_of_absent_rows_are_joined_or_carried_forward():
    prices = FULL.assign(price=np.arange(180.0))
    joined = tj.panel(SOLD, exog=prices.drop(columns="y"), absent="zero")
    assert_array_equal(joined.exog.ravel(), prices.price)
    with pytest.warns(tj.DataWarning, match="take that of the row before"):
        carried = tj.panel(prices[prices.y > 0], exog="price", absent="zero")
    assert_array_equal(carried.exog.ravel(), prices.price.where(prices.y > 0).ffill())


def test_a_mistyped_last_date_does_not_fill_the_panel_with_zeros():
    late = pd.DataFrame({"unique_id": ["a"], "ds": pd.Timestamp("2042-01-01"), "y": 1.0})
    with pytest.raises(ValueError, match=r"2042-01-01, is so far past"):
        tj.panel(pd.concat([SOLD, late]), absent="zero")


def test_gaps_that_are_no_zeros_pass_in_silence():
    tj.panel(FULL.assign(y=FULL.y + 1)[FULL.ds.dt.day_of_week < 6])  # closed on Sundays
    tj.panel(SOLD.assign(y=SOLD.y + 100))  # far from zero
    tj.panel(FULL.sample(frac=0.7, random_state=0))  # has zeros


CLEAN = "store,ds,y\nN,2024-01-01,1\nN,2024-01-02,2\nS,2024-01-01,3\nS,2024-01-02,4\n"


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN + ",,\n,,\n",
        CLEAN.replace("\nS", "\n,,\nS", 1),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("store,ds,y", "Store ,ds , y"),
        CLEAN.replace(",2024", ", 2024"),
    ],
)
def test_what_a_spreadsheet_leaves_changes_nothing(read, text):
    panel = tj.panel(read(io.StringIO(text)), id_col="store")
    assert panel.ids.tolist() == ["N", "S"]
    assert_array_equal(panel.values, [[1, 2], [3, 4]])


def test_empty_rows_of_a_wide_frame_are_gaps_only_if_it_has_no_dates():
    text = "day,a,b,\n2024-01-01,1,2,\n,,,\n2024-01-02,3,4,\n"
    wide = pd.read_csv(io.StringIO(text))
    assert_array_equal(tj.panel(wide, exog=np.arange(3.0)).exog[0, :, 0], [0, 2])
    assert_array_equal(tj.panel(wide).values, [[1, 3], [2, 4]])
    assert_array_equal(tj.panel(wide[["a", "b"]]).values, [[1, nan, 3], [2, nan, 4]])


def test_one_cell_of_words_is_named():
    with pytest.raises(ValueError, match="'#REF!' in row 2"):
        tj.panel(pd.read_csv(io.StringIO(CLEAN.replace(",3", ",#REF!"))), id_col="store")


def test_a_file_that_was_read_wrongly_is_told_by_its_header():
    for text, words in [(CLEAN.replace(",", ";"), "separator"), ("Sales,,\n" + CLEAN, "above")]:
        with pytest.raises(ValueError, match=words):
            tj.panel(pd.read_csv(io.StringIO(text)), id_col="store")


MONTHS = pd.date_range("2023-10", periods=7, freq="MS")


@LIBRARIES
@pytest.mark.parametrize("form", ["%b-%y", "%Y-%m", "%Y%m"])
def test_a_sheet_with_a_series_in_each_row(convert, form):
    sheet = pd.DataFrame(SALES[:, :6], columns=MONTHS[:6].strftime(form))
    sheet.insert(0, "SKU", [1003, 1001, 1002])
    for options in ({}, {"id_col": "SKU"}):
        panel = tj.panel(convert(sheet), **options)
        assert_array_equal(panel.values, SALES[:, :6])
        future = as_pandas(ahead(panel, 1))
        assert future.SKU.tolist() == [1003, 1001, 1002]
        assert set(future.ds.astype(str)) == {MONTHS[6].strftime(form)}
    with pytest.raises(ValueError, match=r"each row is a series\. Name as id_col"):
        tj.panel(convert(sheet.assign(brand="x")))


@pytest.mark.parametrize("columns", [MONTHS[:6], MONTHS[:6].to_period(), range(2018, 2024)])
def test_the_ids_of_such_a_sheet_may_be_its_index(columns):
    panel = tj.panel(pd.DataFrame(SALES[:, :6], pd.Index([7, 8, 9], name="SKU"), columns))
    assert panel.ids.tolist() == [7, 8, 9]
    assert_array_equal(panel.values, SALES[:, :6])


def test_a_total_is_no_id_and_an_id_is_no_series():
    sheet = pd.DataFrame(SALES[:, :6], [7, 8, 9], MONTHS[:6]).assign(Total=[1.5, 2, 3])
    assert tj.panel(sheet).ids.tolist() == [7, 8, 9]
    undated = pd.DataFrame(SALES[:, :3], columns=["M1", "M2", "M3"]).assign(SKU=[7, 8, 9])
    for frame in (undated, undated.set_index("SKU")):
        with pytest.warns(tj.DataWarning, match="'SKU' looks like ids"):
            tj.panel(frame)


def test_row_numbers_and_years_as_text_are_time():
    for first in ({"Unnamed: 0": range(3)}, {"Year": ["2020", "2021", "2022"]}):
        assert tj.panel(pd.DataFrame(first | {"sales": 1.0})).ids.tolist() == ["sales"]


def test_numbered_columns_are_still_series():
    wide = pd.DataFrame(SALES.T, columns=[2001, 2002, 2003])
    assert_array_equal(tj.panel(wide).values, SALES)


@LIBRARIES
@pytest.mark.parametrize("name", ["Year", "Jahr"])
def test_a_column_of_years_is_time(convert, name):
    panel = tj.panel(convert(pd.DataFrame({name: range(2023, 2015, -1), "sales": range(8)})))
    assert_array_equal(panel.values, [np.arange(8)[::-1]])
    assert as_pandas(ahead(panel, 1))[name].tolist() == [2024]


def test_time_in_two_columns_or_without_years_is_refused_by_cause():
    table = pd.DataFrame({"Year": MONTHS.year, "Month": MONTHS.month, "sales": 1.0})
    with pytest.raises(ValueError, match="'Year' looks like time"):
        tj.panel(table)
    sheet = pd.DataFrame(SALES[:, :7], columns=MONTHS.strftime("%b")).assign(SKU=[3, 1, 2])
    with pytest.raises(ValueError, match="months without a year"):
        tj.panel(sheet)


@LIBRARIES
def test_by_rows_each_series_keeps_its_own_stamps(convert):
    table = SOLD.sample(frac=1, random_state=0)
    panel = tj.panel(convert(table), freq="rows")
    assert not np.isnan(panel.values[panel.lengths.argmax()]).any()
    back = as_pandas(panel.time_frame(y=panel.values)).sort_values(["unique_id", "ds"])
    assert back.to_numpy().tolist() == SOLD.to_numpy().tolist()
    assert as_pandas(ahead(panel, 2)).step.tolist() == [1, 2] * 3
    with pytest.raises(ValueError, match="absent and clock do not apply"):
        tj.panel(convert(table), freq="rows", absent="zero")


@LIBRARIES
def test_results_can_be_had_by_the_rows_of_a_table(convert):
    table = FULL.sample(frac=0.7, random_state=0)
    panel = tj.panel(convert(table))
    found = panel.time_frame(convert(table), twice=2 * panel.values)
    assert_array_equal(as_pandas(found).twice, 2 * table.y)
    assert not isinstance(found, pd.DataFrame) or found.index.equals(table.index)


def test_options_of_time_need_stamps():
    with pytest.raises(ValueError, match="y has none"):
        tj.panel(pl.Series([1.0, 2]), absent="zero")
    with pytest.raises(ValueError, match="absent must be one of"):
        tj.panel(counting(DAYS), absent=0)

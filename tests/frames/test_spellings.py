"""Dates as text or whole numbers are read, and continued in their own spelling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import tsjax as tj
from tests.frames.reading import LIBRARIES, ahead, as_pandas, counting

pytestmark = pytest.mark.xdist_group("frames")

MONTHS = pd.date_range("2019-05-01", periods=40, freq="MS")
QUARTERS = pd.period_range("2019Q3", periods=40, freq="Q")
WEEKS = pd.date_range("2020-09-07", periods=40, freq="7D")  # 2020 has 53
DAYS = pd.date_range("2019-12-20", periods=40)
HOURS = pd.date_range("2019-12-31 05:00", periods=40, freq="h")


def weeks(years, last):
    return [100 * year + week for year in years for week in range(1, last(year) + 1)]


TEXTS = [
    MONTHS.strftime(x) for x in ("%b-%Y", "%b-%y", "%B %Y", "%Y %b", "%m/%Y", "%b %y", "%y-%b")
]
TEXTS += [
    MONTHS.strftime(x) for x in ("%Y%m", "%YM%m", "%Y.%m", "%m/%y", "%b. %Y", "%Y年%m月", "%b%Y")
]
TEXTS += [MONTHS.strftime("%b-%y").str.upper(), [f"{x.month}/{x.year}" for x in MONTHS]]
TEXTS += [pd.date_range("1967-01", periods=40, freq="MS").strftime("%b-%y")]
TEXTS += [pd.date_range("1999-01", periods=40, freq="MS").strftime("%b-%y")]
TEXTS += [
    QUARTERS.strftime(x) for x in ("Q%q %Y", "%Y Q%q", "Q%q-%y", "%qQ%y", "%Yq%q", "FY%y Q%q")
]
TEXTS += [
    WEEKS.strftime(x) for x in ("%G-W%V", "%GW%V", "W%V %G", "%G-%V", "Week %V, %G", "%G W%V")
]
TEXTS += [
    DAYS.strftime(x) for x in ("%d-%b-%y", "%d %B %Y", "%B %d, %Y", "%d.%m.%y", "%a, %d %b %Y")
]
TEXTS += [DAYS.strftime("%d%b%Y").str.upper(), [f"{x.month}/{x.day}/{x.year}" for x in DAYS]]
TEXTS += [
    HOURS.strftime(x) for x in ("%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%S.000Z", "%d.%m.%Y %H:%M")
]
TEXTS += [[f"{y}/{(y + 1) % 100:02}" for y in range(1990, 2030)]]
TEXTS += [[f"H{half} {year}" for year in range(2000, 2020) for half in (1, 2)]]
CODES = [
    x.astype(int)
    for x in (MONTHS.strftime("%Y%m"), MONTHS.strftime("%y%m"), WEEKS.strftime("%G%V"))
]
CODES += [
    x.astype(int)
    for x in (DAYS.strftime("%Y%m%d"), DAYS.strftime("%Y%j"), HOURS.strftime("%Y%m%d%H"))
]
CODES += [QUARTERS.strftime(x).astype("int32") for x in ("%Y%q", "%Y0%q")]
CODES += [MONTHS.strftime(x).astype(float) for x in ("%Y%m%d", "%Y0%m")]
CODES += [
    weeks([2020, 2021], lambda _: 52)[40:80],
    weeks([2023, 2024], lambda y: 53 - y % 2023)[40:80],
]
CODES += [pd.date_range("2022-10-03", periods=40, freq="7D").strftime("%Y%U").astype(int)]
CODES += [weeks(range(2020, 2024), lambda _: 13)[:40], weeks([2020, 2021], lambda _: 24)[5:45]]


@pytest.mark.parametrize("stamps", TEXTS + CODES, ids=lambda stamps: str(stamps[0]))
def test_labels_are_read_and_continued(stamps):
    table = counting(stamps)
    panel = tj.panel(table[:25].drop(3).sample(frac=1, random_state=0))
    assert_array_equal(panel.values[0], np.where(np.arange(25) == 3, np.nan, np.arange(25)))
    future = ahead(panel, 15)["ds"]
    assert (future.tolist(), future.dtype) == (table.ds[25:].tolist(), table.ds.dtype)


@LIBRARIES
@pytest.mark.parametrize("stamps", [TEXTS[1], CODES[0]], ids=["text", "numbers"])
def test_in_each_library(convert, stamps):
    future = ahead(tj.panel(convert(counting(stamps)[:25])), 15)
    assert as_pandas(future)["ds"].tolist() == list(stamps[25:])


def test_a_year_of_months_could_be_a_counter():
    table = counting(range(202301, 202313))
    with pytest.warns(tj.DataWarning, match="read as months, but could be a counter.*freq=1"):
        assert ahead(tj.panel(table), 1)["ds"].tolist() == [202401]
    for freq, following in [("M", 202401), ("W", 202313), (1, 202313)]:
        assert ahead(tj.panel(table, freq=freq), 1)["ds"].tolist() == [following]


@pytest.mark.parametrize("first", [1, 1995, 100_001, 202_290, 45_000, 1_700_000_000])
def test_counters_stay_counters(first):
    assert ahead(tj.panel(counting(range(first, first + 30))), 1)["ds"].tolist() == [first + 30]


def test_an_unnamed_index_of_months_is_time():
    series = pd.Series(np.arange(25.0), CODES[0][:25])
    assert ahead(tj.panel(series), 9).index.tolist() == list(CODES[0][25:34])


def test_freq_settles_whether_the_day_comes_first():
    table = counting([f"01/{month:02}/2020" for month in range(1, 9)])
    assert ahead(tj.panel(table, freq="M"), 5)["ds"].iloc[-1] == "01/01/2021"
    assert ahead(tj.panel(table, freq="D"), 5)["ds"].iloc[-1] == "01/13/2020"


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (pd.date_range("2021-01-01", periods=90).strftime("%b-%d"), "day without its year"),
        ([*CODES[0], 202199], "but also 202199"),
        ([20230127, 20230130, 20230131, 20230201, 20230231], "but also 20230231"),
        (["Jan", "Feb", "Mar"], "with the year"),
        (["Jan 2020", "Feb 2020", "2020-03"], "one format.*'2020-03'"),
        ([44927, 44958, 44986, 45017, 45047], "serial numbers"),
    ],
)
def test_unclear_labels_are_refused_by_cause(stamps, words):
    with pytest.raises(ValueError, match=words):
        tj.panel(counting(stamps))

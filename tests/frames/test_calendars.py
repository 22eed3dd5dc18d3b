"""Every kind of time column is sorted, opened at its gaps, and continued in its own type."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import tsjax as tj

pytestmark = pytest.mark.xdist_group("frames")

INDEXES = {
    "month start": pd.date_range("2019-11-01", periods=15, freq="MS"),
    "month end": pd.date_range("2019-02-28", periods=15, freq="ME"),
    "mid month": pd.date_range("2019-01-01", periods=15, freq="MS") + pd.Timedelta(days=14),
    "day 30": pd.DatetimeIndex(
        [pd.Timestamp("2019-03-30") + pd.DateOffset(months=k) for k in range(15)]
    ),
    "last weekday": pd.date_range("2019-01-31", periods=15, freq="BME"),
    "first weekday": pd.date_range("2019-01-01", periods=15, freq="BMS"),
    "quarter end": pd.date_range("1950-03-31", periods=15, freq="QE"),
    "years": pd.date_range("1821-01-01", periods=15, freq="YS"),
    "weeks": pd.date_range("2020-01-07", periods=15, freq="W-TUE"),
    "business days": pd.date_range("2024-01-03", periods=15, freq="B"),
    "quarter hours": pd.date_range("2024-01-01 23:00", periods=15, freq="15min", unit="s"),
    "days, clock change ahead": pd.date_range("2024-03-19", periods=15, tz="Europe/Berlin"),
    "days, clock change behind": pd.date_range("2024-10-30", periods=15, tz="America/New_York"),
    "hours, clock change ahead": pd.date_range(
        "2024-10-26 14:00", periods=15, freq="h", tz="Europe/Berlin"
    ),
    "hours, clock change behind": pd.date_range(
        "2024-10-26 22:00", periods=15, freq="h", tz="Europe/Berlin"
    ),
    "months in a zone": pd.date_range("2023-04-01", periods=15, freq="MS", tz="Australia/Sydney"),
    "fixed offset": pd.date_range("2024-01-01T00:00+05:30", periods=15),
    "monthly periods": pd.period_range("2020-01", periods=15, freq="M"),
    "fiscal quarters": pd.period_range("2020Q1", periods=15, freq="Q-MAR"),
    "weekly periods": pd.period_range("2020-01-01", periods=15, freq="W"),
    "integers": pd.Index(np.arange(100, 175, 5, dtype="int32")),
    "durations": pd.timedelta_range("0s", periods=15, freq="90s"),
    "date objects": pd.Index([dt.date(2020, 2, 20) + dt.timedelta(k) for k in range(15)]),
    "iso days": pd.date_range("2020-02-20", periods=15).strftime("%Y-%m-%d"),
    "iso months": pd.period_range("2020-01", periods=15, freq="M").strftime("%Y-%m"),
    "iso times": pd.date_range("2020-01-01", periods=15, freq="h").strftime("%Y-%m-%dT%H:%M:%SZ"),
    "iso offsets": pd.date_range("2020-01-01", periods=15).strftime("%Y-%m-%d %H:%M:%S+01:00"),
    "text quarters": pd.period_range("2020Q1", periods=15, freq="Q").strftime("%YQ%q"),
    "day first": pd.date_range("2020-02-20", periods=15).strftime("%d/%m/%Y"),
}
ROWS = np.array([7, 0, 11, 2, 9, 1, 3, 10, 8, 6, 5])  # shuffled, and without row 4
WITH_GAP = np.where(np.arange(12) == 4, np.nan, np.arange(12.0) ** 2)


@pytest.mark.parametrize("name", INDEXES)
def test_pandas(name):
    index = INDEXES[name].rename("when")
    series = pd.Series(ROWS**2, index[ROWS])
    fit = tj.fit(tj.Naive(), series)
    assert_array_equal(fit.y, WITH_GAP)
    future = fit.forecast(3).to_frame().index
    assert (future.name, future.dtype, future.tolist()) == (
        "when",
        index.dtype,
        index[12:].tolist(),
    )
    assert fit.fitted_frame().index.tolist() == index[:12].tolist()


@pytest.mark.parametrize(
    "name", ["month end", "hours, clock change ahead", "date objects", "integers", "iso days"]
)
def test_polars(name):
    index = INDEXES[name]
    times = (
        pl.Series(index.tolist())
        if name[:3] in ("iso", "dat")
        else pl.from_pandas(index.to_series())
    )
    fit = tj.fit(tj.Naive(), pl.DataFrame({"ds": times[ROWS], "y": ROWS**2}))
    assert_array_equal(fit.y, WITH_GAP)
    assert fit.forecast(3).to_frame()["ds"].equals(times[12:], check_dtypes=True)


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        ([f"01/{month:02}/2020" for month in range(1, 5)], "ambiguous.*'01/02/2020'"),
        (["2020-01-01", "2020-01-02", "2020-01-02", "2020-01-03"], "duplicate rows for 2020-01-02"),
        (["2020-01-01", "2020-02-01", "2020-02-18", "2020-04-01"], "not evenly spaced"),
        (["2020-01-01", "2020-01-02", None, "2020-01-04"], "no time stamp"),
        (["2020-01-01", "2020-01-02", "soon", "2020-01-04"], "one format.*'soon'"),
        ([1, 2, 3, 4_000_000], "far apart"),
        ([0.5, 1.5, 2.5, 3.5], "whole numbers"),
    ],
)
def test_bad_stamps_are_refused_by_cause(stamps, words):
    with pytest.raises(ValueError, match=words):
        tj.fit(tj.Naive(), pd.DataFrame({"ds": stamps, "y": [1.0, 2, 3, 4]}))


def test_freq_settles_what_the_stamps_cannot():
    trading = pd.Series([1.0, 2, 3], pd.to_datetime(["2024-01-31", "2024-02-29", "2024-03-28"]))
    assert tj.fit(tj.Naive(), trading, freq="M").forecast(1).to_frame().index[0].month == 4
    sparse = pd.DataFrame({"ds": [0, 2, 4], "y": [1.0, 2, 3]})
    assert_array_equal(tj.fit(tj.Naive(), sparse, freq=1).y, [1, np.nan, 2, np.nan, 3])
    with pytest.raises(ValueError, match="freq must be"):
        tj.fit(tj.Naive(), trading, freq="fortnight")


def test_row_labels_are_not_mistaken_for_time():
    values = [1.0, 2, 3, 4]
    assert_array_equal(tj.fit(tj.Naive(), pd.Series(values, [3, 10, 12, 40])).y, values)
    with pytest.raises(ValueError, match="reset_index"):
        tj.fit(tj.Naive(), pd.Series(values, [2, 0, 3, 1]))


@pytest.mark.filterwarnings("ignore:1 of 4 series end before")
def test_series_keep_their_own_phase_and_one_bad_series_spoils_no_other():
    weeks = {
        "monday": "2024-01-01",
        "friday": "2023-06-02",
        "stray": "2024-01-01",
        "twice": "2024-01-01",
    }
    frame = pd.concat(
        pd.DataFrame(
            {"unique_id": name, "ds": pd.date_range(start, periods=6, freq="7D"), "y": 1.0}
        )
        for name, start in weeks.items()
    ).reset_index(drop=True)
    frame.loc[14, "ds"] += pd.Timedelta(days=1)
    frame.loc[20, "ds"] = frame.loc[19, "ds"]
    with pytest.warns(tj.FitWarning, match=r"2 bad_dates \(such as series 'stray'.*2024-01-16"):
        fit = tj.fit(tj.Naive(), frame)
    assert fit.ok.tolist() == [True, True, False, False]
    assert "duplicate rows for 2024-01-08" in fit["twice"].message
    assert fit.forecast(1).to_frame().ds[:2].dt.day_name().tolist() == ["Monday", "Friday"]

"""Offsets, uneven patterns, opening hours and local clocks. pandas gives the right stamps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

import tsjax as tj
from tests.frames.reading import LIBRARIES, ahead, as_pandas, counting
from tsjax.data.calendars.seasons import implied_periods

pytestmark = pytest.mark.xdist_group("frames")

CLOSED = ["2023-12-25", "2024-01-01", "2024-01-15", "2024-02-19"]
OFFSETS = {
    "six days": offsets.CustomBusinessDay(weekmask="1111110"),
    "Sunday to Thursday": offsets.CustomBusinessDay(weekmask="1111001", holidays=CLOSED),
    "federal holidays": offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar()),
    "every other working day": offsets.CustomBusinessDay(2, holidays=CLOSED),
    "business days": offsets.BDay(),
    "office hours": offsets.BusinessHour(),
    "half past": offsets.BusinessHour(start="09:30", end="16:00"),
    "lunch break": offsets.BusinessHour(start=["08:00", "14:00"], end=["12:00", "18:00"]),
    "night shift": offsets.CustomBusinessHour(start="22:00", end="03:00", holidays=CLOSED),
    "shop hours": offsets.CustomBusinessHour(weekmask="1111110", holidays=CLOSED),
    "half months": offsets.SemiMonthEnd(day_of_month=14),
    "third Friday": offsets.WeekOfMonth(week=2, weekday=4),
    "first working day": offsets.CustomBusinessMonthBegin(holidays=["2027-06-01"]),
    "retail quarters": offsets.FY5253Quarter(weekday=5, startingMonth=1, variation="nearest"),
    "last weekday": offsets.BMonthEnd(),
    "fortnights": offsets.Week(2, weekday=2),
    "two months": pd.DateOffset(months=2),
    "90 minutes": offsets.Minute(90),
}


def check(panel, stamps, past):
    """The series counts the first `past` stamps, less the fourth, and goes on with the rest."""
    assert_array_equal(panel.values[0], np.where(np.arange(past) == 3, np.nan, np.arange(past)))
    future = as_pandas(ahead(panel, len(stamps) - past))
    assert list(future.get("ds", future.index)) == list(stamps[past:])


@pytest.mark.parametrize("name", OFFSETS)
def test_an_offset_is_honoured_on_the_index_and_as_freq(name):
    stamps = pd.date_range("2023-12-20", periods=70, freq=OFFSETS[name])
    check(tj.panel(counting(stamps)[:30].drop(3), freq=OFFSETS[name]), stamps, 30)
    declared = pd.Series(np.where(np.arange(30) == 3, np.nan, np.arange(30)), stamps[:30])
    check(tj.panel(declared), stamps, 30)


@pytest.mark.parametrize("freq", ["SMS", "SME", "bh", "WOM-3FRI", "1h30min", pd.Timedelta("2D")])
def test_freq_takes_the_names_of_pandas(freq):
    stamps = pd.date_range("2024-01-01", periods=30, freq=freq)
    check(tj.panel(counting(stamps)[:12].drop(3), freq=freq), stamps, 12)


def test_a_stamp_on_a_closed_day_is_refused():
    with pytest.raises(ValueError, match="2024-01-07 is off the spacing"):
        tj.panel(counting(pd.date_range("2024-01-01", periods=9)), freq=OFFSETS["six days"])


def retail(weeks, weekday=5, month=1, variation="nearest"):
    """The ends of the periods of 52/53-week years from 2015 to 2030."""
    year = offsets.FY5253(weekday=weekday, startingMonth=month, variation=variation)
    within = pd.to_timedelta(7 * np.cumsum([0, *weeks[:-1]]), "D")
    return pd.DatetimeIndex(
        [end + x for end in pd.date_range("2015", "2031", freq=year) for x in within]
    )


def each_year(days):
    return pd.DatetimeIndex([day for year in range(2018, 2026) for day in days(year)])


PATTERNS = {
    "1st and 15th": (pd.date_range("2020", periods=60, freq="SMS"), 30),
    "1st and 16th": (pd.date_range("2020", periods=60, freq="SMS-16"), 30),
    "15th and last": (pd.date_range("2020", periods=60, freq="SME"), 30),
    "ten days": (
        each_year(lambda y: [f"{y}-{m}-{d}" for m in range(1, 13) for d in (1, 11, 21)]),
        40,
    ),
    "4-4-5 ends": (retail([4, 4, 5] * 4), 110),
    "4-5-4 starts": (retail([4, 5, 4] * 4) + pd.Timedelta(days=1), 110),
    "5-4-4, last Friday of June": (retail([5, 4, 4] * 4, 4, 6, "last"), 110),
    "13 periods": (retail([4] * 13, 6, 12), 120),
    "quarters": (retail([13] * 4, 5, 9, "last"), 38),
    "14 weeks first": (pd.date_range("2012", "2030", freq=OFFSETS["retail quarters"]), 50),
    "4-4-5 with no 53rd week": (
        pd.Timestamp("2020-01-04") + pd.to_timedelta(7 * np.cumsum([4, 4, 5] * 20), "D"),
        40,
    ),
    "52 weeks from January": (
        each_year(lambda y: pd.date_range(str(y), periods=52, freq="7D")),
        120,
    ),
    "53 weeks from January": (
        each_year(lambda y: pd.date_range(str(y), periods=53, freq="7D")),
        120,
    ),
    "New Year and Mondays": (
        each_year(
            lambda y: pd.date_range(str(y), f"{y}-12-31", freq="W-MON").union(
                [pd.Timestamp(str(y))]
            )
        ),
        170,
    ),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_uneven_patterns_are_inferred_and_continued(name):
    stamps, past = PATTERNS[name]
    check(tj.panel(counting(stamps)[:past].drop(3).sample(frac=1, random_state=0)), stamps, past)


@LIBRARIES
def test_closed_hours_can_be_skipped(convert):
    hours = pd.date_range("2024-03-18", periods=24 * 21, freq="h", tz="Europe/Oslo")
    closing = np.array([18, 18, 18, 20, 18, 14, 0])[hours.day_of_week]
    stamps = hours[(hours.hour >= 9) & (hours.hour < closing)]
    panel = tj.panel(convert(counting(stamps)[:70].drop(3)), freq="open")
    check(panel, stamps, 70)
    assert implied_periods(panel.labels)[0] == 52


@pytest.mark.parametrize(
    ("freq", "periods"),
    [
        ("MS", (12,)),
        ("QE", (4,)),
        ("YS", ()),
        ("W", (52.18,)),
        ("D", (7, 365.25)),
        ("SMS", (24,)),
        ("h", (24, 168, 8766)),
        ("B", (5, 260.89)),
        ("bh", (8, 40, 2087.14)),
    ],
)
def test_a_calendar_implies_its_seasons(freq, periods):
    series = pd.Series(0.0, pd.date_range("2020", periods=9, freq=freq))
    assert implied_periods(tj.panel(series).labels) == periods


@pytest.mark.parametrize("end", ["2024-04-06", "2023-09-30"])
@pytest.mark.parametrize("written", ["zone", "utc", "text"])
@LIBRARIES
def test_the_local_clock_keeps_a_daily_peak_at_its_hour(end, written, convert):
    zone = "Australia/Melbourne"
    hours = pd.date_range("2023-03-30", f"{end} 23:00", freq="h", tz=zone)
    stamps = {"zone": hours, "utc": hours.tz_convert("UTC"), "text": hours.astype(str)}[written]
    table = convert(pd.DataFrame({"ds": stamps, "y": hours.hour * 1.0}))
    assert tj.panel(table).lengths == len(hours)

    panel = tj.panel(table, clock="local" if written == "zone" else zone)
    days = panel.values.reshape(-1, 24)
    assert (np.isnan(days) | (days == np.arange(24))).all() and np.isnan(days).sum() <= 1
    future = pd.to_datetime(as_pandas(ahead(panel, 48))["ds"], utc=True).dt.tz_convert(zone)
    skipped = end.startswith("2023")
    assert future.dt.hour.tolist() == [x % 24 for x in range(48) if not (skipped and x == 2)]
    assert_array_equal(
        tj.panel(table, clock="local").values if written != "utc" else panel.values, panel.values
    )


def test_the_repeated_hour_is_averaged_on_the_local_clock():
    hours = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Oslo")
    for stamps in (hours, hours.tz_localize(None)):
        assert_array_equal(tj.panel(counting(stamps), clock="local").values, [[0, 1, 2.5, 4, 5]])
    with pytest.raises(ValueError, match="duplicate rows"):
        tj.panel(counting(hours[[0, 1, 2, 2, 4]]), clock="local")
    with pytest.raises(ValueError, match="clock must be"):
        tj.panel(counting(hours), clock="Oslo")


def test_days_written_with_their_offsets_cross_a_clock_change():
    days = pd.date_range("2024-03-25", periods=14, tz="Europe/Oslo").astype(str)
    panel = tj.panel(counting(days)[:10].drop(3))
    check(panel, days, 10)
    assert panel.time_frame(y=panel.values[0])["ds"].tolist() == list(days[:10])

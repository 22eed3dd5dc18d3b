import datetime as dt

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tests.frames.reading import LIBRARIES, as_pandas, counting
from tests.frames.test_frames import MODEL

pytestmark = pytest.mark.xdist_group("frames")

DAYS = pd.date_range("2022-01-01", "2023-11-20")


def marked(dummies, name, stamps):
    return [str(x.date()) for x in stamps[dummies.values[:, dummies.names.index(name)] > 0]]


def test_holidays_and_the_days_around_them_have_future_rows():
    dummies = tj.stats.holiday_dummies(counting(DAYS), "US", h=9, before=1, after=1)
    days = pd.date_range("2022-01-01", periods=len(DAYS) + 9)
    assert marked(dummies, "Thanksgiving Day", days) == ["2022-11-24", "2023-11-23"]
    assert marked(dummies, "Thanksgiving Day +1", days) == ["2022-11-25", "2023-11-24"]
    design = np.column_stack([np.ones(len(DAYS)), dummies.past])
    assert np.linalg.matrix_rank(design) == design.shape[1]
    together = tj.stats.holiday_dummies(DAYS, holidays.DE(subdiv="BY"), separate=False)
    assert together.past[:, 0].tolist() == [x in holidays.DE(subdiv="BY") for x in DAYS]


def test_a_holiday_that_is_never_observed_is_left_out():
    table = counting(DAYS)[DAYS.strftime("%m%d") != "0704"]
    names = tj.stats.holiday_dummies(table, "US").names
    assert "Labor Day" in names and "Independence Day" not in names


@pytest.mark.parametrize(
    ("freq", "label", "expected"),
    [
        ("MS", "start", ["2023-04-01", "2024-03-01"]),
        ("ME", "start", ["2023-04-30", "2024-03-31"]),
        ("W-MON", "start", ["2023-04-03", "2024-03-25"]),
        ("W-FRI", "end", ["2023-04-07", "2024-03-29"]),
    ],
)
def test_longer_steps_hold_their_holidays(freq, label, expected):
    stamps = pd.date_range("2023", "2024-12", freq=freq)
    dummies = tj.stats.holiday_dummies(counting(stamps), "DE", label=label)
    assert marked(dummies, "Good Friday", stamps) == expected


@LIBRARIES
@pytest.mark.filterwarnings("ignore::tsjax.DataWarning")
def test_series_that_end_apart_each_get_their_own_dates(convert):
    days = pd.date_range("2024-01-01", periods=46)
    events = {day.date(): "fair" for day in days[[8, 19, 41]]} | {dt.date(2024, 1, 14): "sale"}
    noise = np.random.default_rng(0).normal(size=46) / 100
    y = 10.0 * np.isin(range(46), [8, 19, 41]) + noise
    table = convert(
        pd.concat(
            pd.DataFrame({"unique_id": name, "ds": days[part], "y": y[part]})
            for name, part in [("a", slice(0, 40)), ("b", slice(1, 41)), ("c", slice(3, 43))]
        )
    )
    dummies = tj.stats.holiday_dummies(table, events, h=3)
    frame = as_pandas(tj.fit(MODEL, table, exog=dummies).forecast(3, exog=dummies).to_frame())
    assert_allclose(frame["mean"], 10 * (frame.ds == days[41]), atol=0.1)


def test_bad_calls_say_why():
    with pytest.raises(ValueError, match="need dates"):
        tj.stats.holiday_dummies(np.ones(9), "US")
    with pytest.raises(ValueError, match="code of the holidays package"):
        tj.stats.holiday_dummies(counting(DAYS), "Atlantis")
    with pytest.raises(ValueError, match="pass them as dates"):
        tj.stats.holiday_dummies(tj.panel(counting(DAYS), freq="rows"), "US", h=2)

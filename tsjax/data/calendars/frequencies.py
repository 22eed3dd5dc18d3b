"""What `freq`, or a pandas index, says of the spacing."""

import importlib.util
import re
import warnings
from datetime import timedelta
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from tsjax.data.calendars.grid import FIRST_WEEKDAY, LAST_WEEKDAY, Spacing
from tsjax.data.calendars.opening import DAY, WEEK
from tsjax.data.calendars.rows import BY_ROW
from tsjax.data.calendars.zones import HOUR, MICROSECOND, MINUTE
from tsjax.data.extras import require

OPEN = Spacing("open", 1)  # whose times are yet to be read from the stamps

_MONTHS = {"Y": 12, "A": 12, "HY": 6, "Q": 3, "M": 1}
_ANCHORS = {"S": 1, "E": 31, "BS": FIRST_WEEKDAY, "BE": LAST_WEEKDAY, "B": LAST_WEEKDAY}
_UNITS = {
    "y": Spacing("month", 12),
    "q": Spacing("month", 3),
    "mo": Spacing("month", 1),
    "SMS": Spacing("monthdays", 1, pattern=(1, 15)),
    "SME?": Spacing("monthdays", 1, pattern=(15, 31)),
    "[Ww]": Spacing("clock", WEEK),
    "[Dd]": Spacing("clock", DAY),
    "B": Spacing("weekday", 1),
    "[hH]": Spacing("tick", HOUR),
    "min|T": Spacing("tick", MINUTE),
    "[sS]": Spacing("tick", 10**6),
    "ms|L": Spacing("tick", 1000),
    "us|U": Spacing("tick", 1),
}
# pandas offsets with no rule of ours, which have a point a month at most: their days are listed.
_LISTED = ("CustomBusinessMonth", "WeekOfMonth", "LastWeekOfMonth", "FY5253", "Easter")
_LISTED_SPAN = ("1900", "2200")


def read_freq(freq: Any, dated: bool) -> Spacing:
    """The user's `freq`, for stamps that are dates or else whole numbers."""
    spacing = spacing_of(freq)
    if spacing and (isinstance(freq, Spacing) or spacing == BY_ROW or dated != counts(freq)):
        return spacing
    names = (
        "one of 'Y', 'Q', 'M', 'W', 'D', 'B', 'h', 'min' and 's', a multiple like '15min', a "
        "pandas offset, 'open'"
    )
    raise ValueError(
        f"For these stamps freq must be {names if dated else 'a positive whole number'} or "
        f"'rows', not {freq!r}."
    )


def counts(freq: Any) -> bool:
    """Whether `freq` says that the stamps are a counter."""
    return isinstance(freq, Integral) and not isinstance(freq, np.timedelta64)


def spacing_of(freq: Any) -> Spacing | None:
    """The spacing that a number, a name, a duration or a pandas offset stands for, if any."""
    if freq is None or isinstance(freq, Spacing):
        return freq
    if counts(freq):
        return Spacing("tick", int(freq)) if freq > 0 else None
    if isinstance(freq, str):
        return {"rows": BY_ROW, "open": OPEN}.get(freq) or _named(freq) or _named_by_pandas(freq)
    if isinstance(freq, np.timedelta64):
        freq = freq.astype("timedelta64[us]").item()
    if isinstance(freq, timedelta):
        step = freq // MICROSECOND
        return Spacing("tick" if step % DAY else "clock", step) if step > 0 else None
    offset = any(kind.__name__ == "BaseOffset" for kind in type(freq).__mro__)
    return _of_offset(freq) if offset and freq.n else None


def _named(name: str) -> Spacing | None:
    """The spacing that pandas or polars calls `name`, such as "15min", "QE-DEC" or "1mo"."""
    if not (parts := re.fullmatch(r"([1-9]\d*)?([A-Za-z]+)(-[A-Z]{3})?", name)):
        return None
    times = int(parts[1] or 1)
    if months := re.fullmatch("(B?)(HY|[YAQM])([SE]?)", parts[2]):
        anchor = _ANCHORS.get(months[1] + months[3])
        preferred = () if anchor is None else (anchor,)
        return Spacing("month", _MONTHS[months[2]] * times, pattern=preferred)
    for pattern, unit in _UNITS.items():
        if re.fullmatch(pattern, parts[2]):
            return unit._replace(step=unit.step * times)
    return None


def _named_by_pandas(name: str) -> Spacing | None:
    if not importlib.util.find_spec("pandas"):
        return None
    try:
        with warnings.catch_warnings(action="error"):  # an alias on its way out, such as "m"
            offset = require("pandas").tseries.frequencies.to_offset(name)
    except (ValueError, Warning):
        return None
    return _of_offset(offset) if offset.n > 0 else None


def _of_offset(offset: Any) -> Spacing | None:
    kind, times = type(offset).__name__, abs(offset.n)
    if kind.startswith("SemiMonth"):
        day = offset.day_of_month
        return Spacing("monthdays", times, pattern=(day, 31) if kind.endswith("End") else (1, day))
    if kind == "CustomBusinessDay" or kind.endswith("BusinessHour"):
        return _working_times(offset, times)
    if kind.startswith(_LISTED):
        return Spacing("listed", times, pattern=_listed_days(offset.base))
    if kind == "DateOffset":
        parts = dict(offset.kwds or {"days": 1})
        months = 12 * parts.pop("years", 0) + parts.pop("months", 0)
        if months:
            return None if parts.keys() - {"day"} else Spacing("month", abs(months) * times)
        relative = all(name.endswith("s") and name != "nanoseconds" for name in parts)
        return spacing_of(abs(timedelta(**parts)) * times) if relative else None
    unit = _named(offset.rule_code)
    return unit and unit._replace(step=unit.step * times)


def _working_times(offset: Any, times: int) -> Spacing:
    kind = type(offset).__name__
    week = offset.calendar if kind.startswith("Custom") else np.busdaycalendar()
    days, holidays = np.flatnonzero(week.weekmask) * DAY, week.holidays.astype(np.int64) * DAY
    if kind.endswith("Day"):
        return Spacing("workday", times, False, tuple(days.tolist()), tuple(holidays.tolist()))
    # pandas carries the rest of an hour over to the next opening, so minutes are what is counted.
    opens, closes = ([60 * t.hour + t.minute for t in x] for x in (offset.start, offset.end))
    spans = zip(opens, closes, strict=True)
    minutes = np.concatenate([a + np.arange((b - a) % 1440) for a, b in spans]) * MINUTE
    slots = np.unique((days[:, None] + minutes) % WEEK)
    closed = holidays + minutes.min()  # a night shift belongs to the day on which it starts
    return Spacing("open", 60 * times, False, tuple(slots.tolist()), tuple(closed.tolist()))


@lru_cache(maxsize=8)
def _listed_days(offset: Any) -> tuple[int, ...]:
    dates = require("pandas").date_range(*_LISTED_SPAN, freq=offset)
    return tuple(np.unique(dates.to_numpy().astype("datetime64[D]")).astype(np.int64).tolist())

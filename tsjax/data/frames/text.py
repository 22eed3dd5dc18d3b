"""Dates written as text."""

import re
from datetime import UTC, datetime

import numpy as np

from tsjax.data.calendars.zones import EPOCH, MICROSECOND, resolve, zone_name

_DATES = ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y"]
_DATES += [f"%{a}{mark}%{b}{mark}%Y" for mark in "/.-" for a, b in ("dm", "md")]
_TIMES = [
    f"{mark}{clock}{zone}"
    for mark in " T"
    for clock in ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f")
    for zone in ("", "Z", "%z")
]
# %q, the quarter, is ours: strptime has none.
_FORMATS = ["%Y", "%Y-%m", "%Y/%m", "%YM%m", "%b %Y", "%Y%m%d", "%YQ%q", "%Y-Q%q", "%Y Q%q"]
_FORMATS += [date + time for date in _DATES for time in ("", *_TIMES)]


def parse(texts: list[str], name: str) -> tuple[np.ndarray, str, str | None]:
    """The stamps of `texts`, the one format that they have, and their zone if they give one."""
    readings, failure = {}, texts[0]
    for form in (form for form in _FORMATS if _parse_one(texts[0], form)):
        times = []
        for text in texts:
            if (time := _parse_one(text, form)) is None:
                failure = text
                break
            times.append(time)
        else:
            readings[form] = times
            if form.startswith("%Y"):
                break
    if not readings:
        raise ValueError(
            f"{name} must hold dates in one format, such as 2024-01-31, but holds {failure!r}. "
            "Convert it to dates first."
        )
    (form, times), *others = readings.items()
    for _, other in others:
        for text, one, another in zip(texts, times, other, strict=True):
            if one != another:
                raise ValueError(
                    f"{name} is ambiguous: in {text!r} either the day or the month could come "
                    "first. Convert it to dates first, with its format."
                )
    zone = zone_name(max(times).tzinfo) if times[0].tzinfo else None
    epoch = EPOCH.replace(tzinfo=UTC) if zone else EPOCH
    return np.array([(time - epoch) // MICROSECOND for time in times], np.int64), form, zone


def _parse_one(text: str, form: str) -> datetime | None:
    text = text.strip()
    if "%q" in form:
        text = re.sub("(?<=Q)[1-4]$", lambda quarter: f"#{3 * int(quarter[0]) - 2}", text)
        form = form.replace("%q", "#%m")
    if form == "%Y%m%d" and len(text) != 8:
        return None  # strptime would read 202011 as the first of January
    try:
        return datetime.strptime(text, form)
    except ValueError:
        return None


def render(stamps: np.ndarray, form: str, zone: str | None) -> np.ndarray:
    """The inverse of `parse`, as an array of objects."""

    def one(stamp: int) -> str:
        time = EPOCH + stamp * MICROSECOND
        time = time.replace(tzinfo=UTC).astimezone(resolve(zone)) if zone else time
        offset = "+00:00" if zone == "UTC" else zone or ""
        return time.strftime(form.replace("%q", str((time.month + 2) // 3)).replace("%z", offset))

    distinct, which = np.unique(stamps, return_inverse=True)
    return np.array([one(stamp) for stamp in distinct.tolist()], object)[which]

"""Dates written as text, in a known form.

A form is as for `strftime`, in English whatever the locale. Ours are %q the quarter, %h the half
year, %n the next year in two digits and %3f milliseconds; after the %, "-" leaves out a leading
zero, and "^" and "," give upper and lower case. Settings follow after "|": with %y the first year
of its century, and with %V the numbering of `week_start`.
"""

import re
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from tsjax.data.calendars.zones import (
    EPOCH,
    MICROSECOND,
    MINUTE,
    offset_words,
    to_wall,
    written_zone,
)

MONTHS = ("January", "February", "March", "April", "May", "June", "July", "August", "September")
MONTHS += ("October", "November", "December")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTH_NUMBERS = {
    name[:letters].lower(): month + 1 for month, name in enumerate(MONTHS) for letters in (3, 4, 9)
}
ISO_WEEKS, FROM_JANUARY = "0", "january"

_CODE = re.compile(r"%([-^,1-9]?)([A-Za-z])")
_FIELDS = {"Y": r"\d{4}", "y": r"\d\d", "n": r"\d\d", "j": r"\d{3}", "q": "[1-4]", "h": "[12]"}
_FIELDS |= {"f": r"\d{1,6}0*", "p": "[ap]m", "z": r"Z|[+-]\d\d(?::?\d\d)?"}
_FIELDS |= dict.fromkeys("aAbB", "[a-z]+")
_WEEK = timedelta(7)


def parse(texts: list[str], form: str) -> tuple[np.ndarray, str | None] | str:
    """The stamps of `texts` and any zone that they give; or the first text that does not fit."""
    pattern, settings = _compiled(form), _settings(form)
    wall, offsets = [], []
    for text in texts:
        if not (found := pattern.fullmatch(text)):
            return text
        fields = {code: value for code, value in found.groupdict().items() if value}
        try:
            wall.append((_time(fields, *settings) - EPOCH) // MICROSECOND)
            if "%z" in form:
                digits = fields["z"][1:].replace(":", "").ljust(4, "0")
                sign = -1 if fields["z"][0] == "-" else 1
                offsets.append(sign * (60 * int(digits[:2]) + int(digits[2:])) * MINUTE)
        except (KeyError, ValueError, OverflowError):
            return text
    if not offsets:
        return np.array(wall, np.int64), None
    instants = np.array(wall, np.int64) - offsets
    return instants, written_zone(instants, np.array(offsets))


def fields_of(texts: list[str], form: str, code: str) -> list[str]:
    """What each text that has the shape of `form` holds for one code."""
    matches = map(_compiled(form).fullmatch, texts)
    return [found[code] for found in matches if found and found[code]]


def render(stamps: np.ndarray, form: str, zone: str | None) -> np.ndarray:
    """The inverse of `parse`, as an array of objects."""
    distinct, which = np.unique(stamps, return_inverse=True)
    layout, numbering = form.partition("|")[0], _settings(form)[1]

    def one(stamp: int, wall: int) -> str:
        time = EPOCH + wall * MICROSECOND
        year, week = week_of(time, numbering) if "V" in _codes(form) else (time.year, 0)
        return _CODE.sub(
            lambda code: _field(code[1], code[2], time, year, week, wall - stamp), layout
        )

    texts = map(one, distinct.tolist(), to_wall(distinct, zone).tolist())
    return np.fromiter(texts, object, len(distinct))[which]


def week_start(year: int, week: int, numbering: str) -> datetime:
    """The first day of a week. A `numbering` of "0" to "6" starts the year on that weekday (from
    Monday) nearest to 1 January, and "january" on that day. "W" and "U" are as in `strftime`,
    and "p13" has 13 longer periods in place of weeks.
    """
    new_year = datetime(year, 1, 1)
    if numbering == FROM_JANUARY or numbering[0] == "p":
        return new_year + (week - 1) * _length(numbering)
    earliest = new_year - timedelta(3) if numbering.isdigit() else new_year
    weekday = int({"W": "0", "U": "6"}.get(numbering, numbering))
    first = earliest + timedelta((weekday - earliest.weekday()) % 7)
    return max(first + (week - 1) * _WEEK, earliest)


def week_of(time: datetime, numbering: str) -> tuple[int, int]:
    """The inverse of `week_start`."""
    year = time.year
    if numbering.isdigit():
        year = max(y for y in (year - 1, year, year + 1) if week_start(y, 1, numbering) <= time)
    return year, (time - week_start(year, 1, numbering)) // _length(numbering) + 1


def _length(numbering: str) -> timedelta:
    return timedelta(365 // int(numbering[1:])) if numbering[0] == "p" else _WEEK


def restarts_weeks(form: str) -> bool:
    """Whether `form` counts weeks that are cut short at the end of each year."""
    return "V" in _codes(form) and not _settings(form)[1].isdigit()


def is_in_utc(form: str) -> bool:
    """Whether `form` marks its times as UTC by letters, which alone give them no zone."""
    return form.partition("|")[0].endswith(("Z", "UTC"))


def unit_of(form: str) -> str | None:
    """The `freq` of a form whose labels are whole weeks, months, quarters or years."""
    if _codes(form) & set("djH") or restarts_weeks(form):
        return None
    units = {"V": "W", "q": "Q", "h": "6M", "m": "M", "b": "M", "B": "M"}
    return next((unit for code, unit in units.items() if code in _codes(form)), "Y")


@lru_cache
def _codes(form: str) -> frozenset[str]:
    return frozenset(code for _, code in _CODE.findall(form))


def _settings(form: str) -> tuple[int, str]:
    settings = form.split("|")[1:]
    century = next((int(x) for x in settings if len(x) == 4), 1969)
    return century, next((x for x in settings if len(x) != 4), ISO_WEEKS)


@lru_cache
def _compiled(form: str) -> re.Pattern[str]:
    layout = form.partition("|")[0]
    two = r"\d{1,2}" if _CODE.sub("", layout).strip("0") else r"\d\d"

    def translate(part: str) -> str:
        escaped = re.escape(part).replace(r"\ ", r"\s+").replace("%\\", "%")
        return _CODE.sub(lambda x: f"(?P<{x[2]}>{_FIELDS.get(x[2], two)})", escaped)

    # Spreadsheets leave out the time at midnight, and many programs a fraction that is zero.
    date, *clock = re.split("(?=[ T]%-?[HI]:)", layout)
    time = "".join(f"(?:{translate(part)})?" for part in clock)
    time = re.sub(r"\\\.\(\?P<f>.*?\)", lambda fraction: f"(?:{fraction[0]})?", time)
    return re.compile(translate(date) + time, re.IGNORECASE)


def _time(fields: dict[str, str], century: int, numbering: str) -> datetime:
    number = {code: int(value) for code, value in fields.items() if code not in "aAbBfpz"}
    year = number["Y"] if "Y" in number else century + (number["y"] - century) % 100
    if "V" in number:
        start = week_start(year, number["V"], numbering)
        if week_of(start, numbering) != (year, number["V"]):
            raise ValueError
        return start
    if "j" in number:
        day = datetime(year, 1, 1) + timedelta(number["j"] - 1)
        if day.year != year:
            raise ValueError
        return day
    if number.get("n", (year + 1) % 100) != (year + 1) % 100:
        raise ValueError
    month = number.get("m", 3 * number.get("q", 1) + 6 * number.get("h", 1) - 8)
    if name := fields.get("b") or fields.get("B"):
        month = MONTH_NUMBERS[name.lower()]
    hour = number.get("H", number.get("I", 0) % 12 + 12 * (fields.get("p", "").lower() == "pm"))
    fraction = int(fields.get("f", "0").ljust(6, "0")[:6])
    clock = hour, number.get("M", 0), number.get("S", 0), fraction
    return datetime(year, month, number.get("d", 1), *clock)


def _field(flag: str, code: str, time: datetime, year: int, week: int, offset: int) -> str:
    if code in "aAbBp":
        word = WEEKDAYS[time.weekday()] if code in "aA" else MONTHS[time.month - 1]
        word = ("AM", "PM")[time.hour // 12] if code == "p" else word
        word = word[:3] if code in "ab" else word
        return {"^": word.upper(), ",": word.lower()}.get(flag, word)
    if code == "z":
        return offset_words(offset)
    if code == "f":
        return f"{time.microsecond:06}000"[: int(flag or 6)]
    if code == "j":
        return f"{time.timetuple().tm_yday:03}"
    numbers = {"Y": year, "y": year % 100, "n": (year + 1) % 100, "V": week, "m": time.month}
    numbers |= {"q": (time.month + 2) // 3, "h": (time.month + 5) // 6, "d": time.day}
    numbers |= {"H": time.hour, "I": (time.hour - 1) % 12 + 1, "M": time.minute, "S": time.second}
    return str(numbers[code]).zfill(4 if code == "Y" else 1 if flag or code in "qh" else 2)

"""The regular grid that a panel's stamps lie on."""

import re
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.calendars.zones import to_instants, to_wall

DAY = 86_400 * 10**6
# Anchors within a month, beside the days 1 to 31. A day past a month's end means its last.
FIRST_WEEKDAY, LAST_WEEKDAY = 0, -1


class Spacing(NamedTuple):
    """Time points are `step` apart, counted by a `rule`: in "tick"s of the stamps themselves, in
    microseconds on the wall "clock", in "weekday"s or in "month"s.
    """

    rule: str
    step: int
    inferred: bool = False  # from other series' stamps, which excuses no stray day or hour


_UNITS = {
    "[B]?[YA][SE]?": Spacing("month", 12),
    "[B]?Q[SE]?": Spacing("month", 3),
    "[B]?M[SE]?": Spacing("month", 1),
    "W": Spacing("clock", 7 * DAY),
    "D": Spacing("clock", DAY),
    "B": Spacing("weekday", 1),
    "[hH]": Spacing("tick", 3600 * 10**6),
    "min|T": Spacing("tick", 60 * 10**6),
    "[sS]": Spacing("tick", 10**6),
    "ms": Spacing("tick", 1000),
    "us": Spacing("tick", 1),
}


def named_spacing(name: str) -> Spacing | None:
    """The spacing that pandas calls `name`, such as "15min" or "QE-DEC", if there is one."""
    parts = re.fullmatch(r"([1-9]\d*)?([A-Za-z]+)(-[A-Z]{3})?", name)
    for pattern, unit in _UNITS.items():
        if parts and re.fullmatch(pattern, parts[2]):
            return Spacing(unit.rule, unit.step * int(parts[1] or 1))
    return None


def read_freq(freq: Any, dated: bool) -> Spacing:
    """The user's `freq`, for stamps that are dates or else whole numbers."""
    if isinstance(freq, Spacing):
        return freq
    if not dated and isinstance(freq, Integral) and int(freq) > 0:
        return Spacing("tick", int(freq))
    if dated and isinstance(freq, str) and (spacing := named_spacing(freq)):
        return spacing
    names = "one of 'Y', 'Q', 'M', 'W', 'D', 'B', 'h', 'min' and 's', or a multiple like '15min'"
    raise ValueError(
        f"For these stamps freq must be {names if dated else 'a positive whole number'}, "
        f"not {freq!r}."
    )


def as_days(wall: np.ndarray) -> np.ndarray:
    """The dates of wall-clock times."""
    return (wall // DAY).astype("datetime64[D]")


def count_units(rule: str, stamps: np.ndarray, wall: np.ndarray) -> np.ndarray:
    """Each stamp in the units of `rule`; `wall` holds its wall-clock time."""
    if rule == "month":
        return as_days(wall).astype("datetime64[M]").astype(np.int64)
    if rule == "weekday":
        days = wall // DAY + 3  # 1970 began on a Thursday
        return days // 7 * 5 + np.minimum(days % 7, 5)
    return wall if rule == "clock" else stamps


def is_weekday(wall: np.ndarray) -> np.ndarray:
    """Whether each wall-clock time is from Monday to Friday."""
    return (wall // DAY + 3) % 7 < 5


def anchored_days(months: np.ndarray, anchor: Any) -> np.ndarray:
    """The day, counted from 1970, that `anchor` picks in each of the `months`."""
    first, following = (
        (months + ahead).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for ahead in (0, 1)
    )
    last = following - 1
    opening, closing = (first + 3) % 7, (last + 3) % 7
    day = np.where(
        anchor == FIRST_WEEKDAY,
        first + np.where(opening > 4, 7 - opening, 0),
        np.minimum(first + anchor - 1, last),
    )
    return np.where(anchor == LAST_WEEKDAY, last - np.maximum(closing - 4, 0), day)


@dataclass(frozen=True, eq=False)
class Calendar:
    """Where each of N series lies on a grid. An offset counts steps from a series' last point."""

    spacing: Spacing
    zone: str | None
    ends: np.ndarray  # (N,), the last point in the rule's units
    clock: np.ndarray  # (N,), the time of day, for the rules that count whole days
    anchor: np.ndarray  # (N,), the day within a month

    def stamps(self, rows: Any, offsets: Any) -> np.ndarray:
        """The stamps of the series `rows` at `offsets`; the two broadcast together."""
        rule, step, _ = self.spacing
        units = self.ends[rows] + step * np.asarray(offsets, np.int64)
        if rule == "tick":
            return units
        if rule == "month":
            units = anchored_days(units, self.anchor[rows]) * DAY + self.clock[rows]
        elif rule == "weekday":
            units = (units // 5 * 7 + units % 5 - 3) * DAY + self.clock[rows]
        return to_instants(units, self.zone)

    def offsets(self, rows: Any, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `stamps`, and whether each is on the grid. Any day of a month will do."""
        rule, step, _ = self.spacing
        wall = stamps if rule == "tick" else to_wall(stamps, self.zone)
        offsets, rest = np.divmod(count_units(rule, stamps, wall) - self.ends[rows], step)
        return offsets, (rest == 0) & (is_weekday(wall) if rule == "weekday" else True)

    def take(self, rows: np.ndarray) -> "Calendar":
        """The calendar of some series."""
        return replace(self, ends=self.ends[rows], clock=self.clock[rows], anchor=self.anchor[rows])

    def moved(self, steps: Any) -> "Calendar":
        """The calendar once each series has `steps` more points."""
        return replace(self, ends=self.ends + self.spacing.step * np.asarray(steps, np.int64))

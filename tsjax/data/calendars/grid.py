"""The regular grid that a panel's stamps lie on."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.calendars import opening, patterns
from tsjax.data.calendars.opening import DAY
from tsjax.data.calendars.zones import HOUR, to_instants, to_wall

MISSING = np.iinfo(np.int64).min
# Anchors within a month, beside the days 1 to 31. A day past a month's end means its last.
FIRST_WEEKDAY, LAST_WEEKDAY = 0, -1
# The rules that count whole days, and leave each series its own time of day.
DAILY_RULES = ("month", "weekday", "workday", *patterns.RULES)
RULES = ("tick", "clock", "open", "rows", *DAILY_RULES)


class Spacing(NamedTuple):
    """Time points are `step` apart, counted by a `rule`: in "tick"s of the stamps themselves, in
    microseconds on the wall "clock", in "weekday"s, "month"s or "rows", in the "open" times or the
    "workday"s of `opening`, or in the days of one of `patterns`.
    """

    rule: str
    step: int
    inferred: bool = False  # from other series' stamps, which excuses no stray day or hour
    pattern: tuple[int, ...] = ()  # the rule's own numbers; for months, the anchor to prefer
    closed: tuple[int, ...] = ()


def as_days(wall: np.ndarray) -> np.ndarray:
    """The dates of wall-clock times."""
    return (wall // DAY).astype("datetime64[D]")


def count_units(spacing: Spacing, stamps: np.ndarray, wall: np.ndarray) -> np.ndarray:
    """Each stamp in the units of the rule; `wall` holds its wall-clock time."""
    rule = spacing.rule
    if rule == "month":
        return as_days(wall).astype("datetime64[M]").astype(np.int64)
    if rule == "weekday":
        days = wall // DAY + 3  # 1970 began on a Thursday
        return days // 7 * 5 + np.minimum(days % 7, 5)
    if rule in ("open", "workday"):
        return opening.count(spacing.pattern, spacing.closed, wall)
    if rule in patterns.RULES:
        days = patterns.table(rule, spacing.pattern)
        return np.maximum(np.searchsorted(days, wall // DAY, "right") - 1, 0)
    return wall if rule == "clock" else stamps


def has_point(spacing: Spacing, units: np.ndarray, wall: np.ndarray) -> np.ndarray:
    """Whether the rule has a point at each time, which counts `units`. Any day of a month does."""
    if spacing.rule in ("tick", "clock", "month"):
        return np.ones(np.shape(wall), bool)
    return _times(spacing, units) == (wall if spacing.rule == "open" else wall - wall % DAY)


def _times(spacing: Spacing, units: np.ndarray) -> np.ndarray:
    """The wall-clock times of `units`, or the starts of their days; not for ticks or months."""
    if spacing.rule == "clock":
        return units
    if spacing.rule == "weekday":
        return (units // 5 * 7 + units % 5 - 3) * DAY
    if spacing.rule in ("open", "workday"):
        return opening.times(spacing.pattern, spacing.closed, units)
    days = patterns.table(spacing.rule, spacing.pattern)
    if np.max(units, initial=0) >= len(days):
        raise ValueError(f"This calendar is known up to {as_days(days[-1] * DAY)} only.")
    return days[np.maximum(units, 0)] * DAY


def anchored_days(months: np.ndarray, anchor: Any) -> np.ndarray:
    """The day, counted from 1970, that `anchor` picks in each of the `months`."""
    first, last = patterns.first_days(months), patterns.first_days(months + 1) - 1
    opens, closes = patterns.weekday_of(first), patterns.weekday_of(last)
    day = np.where(
        anchor == FIRST_WEEKDAY,
        first + np.where(opens > 4, 7 - opens, 0),
        np.minimum(first + anchor - 1, last),
    )
    return np.where(anchor == LAST_WEEKDAY, last - np.maximum(closes - 4, 0), day)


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
        rule, units = self.spacing.rule, self._units(rows, offsets)
        if rule == "tick":
            return units
        if rule == "month":
            wall = anchored_days(units, self.anchor[rows]) * DAY
        else:
            wall = _times(self.spacing, units)
        return to_instants(wall + self.clock[rows] if rule in DAILY_RULES else wall, self.zone)

    def offsets(self, rows: Any, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `stamps`, rounded down, and whether each is on the grid."""
        wall = stamps if self.spacing.rule == "tick" else to_wall(stamps, self.zone)
        units = count_units(self.spacing, stamps, wall)
        offsets, rest = np.divmod(units - self.ends[rows], self.spacing.step)
        return offsets, (rest == 0) & has_point(self.spacing, units, wall)

    def skipped(self, rows: Any, offsets: Any) -> np.ndarray:
        """Which points fall in the hour that the clocks skip, and so have no stamp of their own."""
        units = self._units(rows, offsets)
        if self.zone is None or self.spacing.rule != "clock" or self.spacing.step > HOUR:
            return np.zeros(units.shape, bool)
        return to_wall(to_instants(units, self.zone), self.zone) != units

    def take(self, rows: np.ndarray) -> "Calendar":
        """The calendar of some series."""
        return replace(self, ends=self.ends[rows], clock=self.clock[rows], anchor=self.anchor[rows])

    def moved(self, steps: Any) -> "Calendar":
        """The calendar once each series has `steps` more points."""
        return replace(self, ends=self._units(slice(None), steps))

    def joined(self, other: Any) -> "Calendar":
        """These series followed by those of `other`, which has the same spacing."""
        names = ("ends", "clock", "anchor")
        rows = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in names)
        return Calendar(self.spacing, self.zone, *rows)

    def in_step(self) -> bool:
        """Whether all series have the same time points, up to the same last one."""
        return all((part == part[0]).all() for part in (self.ends, self.clock, self.anchor))

    def _units(self, rows: Any, offsets: Any) -> np.ndarray:
        return self.ends[rows] + self.spacing.step * np.asarray(offsets, np.int64)

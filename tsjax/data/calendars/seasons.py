"""The seasons that a calendar implies."""

from typing import Any

import numpy as np

from tsjax.data.calendars import patterns
from tsjax.data.calendars.grid import Spacing
from tsjax.data.calendars.opening import DAY, WEEK

_YEAR = 365.25


def implied_periods(labels: Any) -> tuple[float, ...]:
    """The steps in a day, a week and a year, where they are two or more; whole ones are ints.

    There are none for `Labels` without dates, or whose steps are rows.
    """
    if labels is None or labels.calendar is None or not labels.time_type.dated:
        return ()
    spacing = labels.calendar.spacing
    periods = {round(units / spacing.step, 2) for units in _units_in_seasons(spacing)}
    return tuple(int(x) if x == int(x) else x for x in sorted(periods) if x >= 2)


def _units_in_seasons(spacing: Spacing) -> tuple[float, ...]:
    rule, pattern = spacing.rule, spacing.pattern
    if rule in ("tick", "clock"):
        return DAY, WEEK, _YEAR * DAY
    if rule == "weekday":
        return 5, 5 * _YEAR / 7
    if rule in ("open", "workday"):
        daily = np.unique(np.array(pattern) // DAY, return_counts=True)[1]
        every_day = int(daily[0]) if (daily == daily[0]).all() else 0
        return every_day, len(pattern), len(pattern) * _YEAR / 7
    if rule in patterns.RULES:
        days = patterns.table(rule, pattern)
        return (round((len(days) - 1) * _YEAR / (days[-1] - days[0])),)
    return (12,) if rule == "month" else ()

"""Calendars whose points are uneven days in a pattern: half-months, 4-4-5 periods and the like.

Each is a table of days, counted from 1970, in which a time point's unit is its position.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np

Pattern = tuple[int, ...]

# Saved fits hold positions in the tables, so the first year can never change.
_YEARS = np.arange(1600, 2600)
PERIODS_A_YEAR = (13, 24, 26, 36)  # that are numbered afresh each year, as weeks are
_NONE = -1
_FISCAL_WEEKS = [(4, 4, 5) * 4, (4, 5, 4) * 4, (5, 4, 4) * 4, (4,) * 13, (13,) * 4, (52,)]
_FISCAL_MONTHS = (12, 1, 6, 9, 3, 8, 7, 10, 2, 4, 5, 11)  # in which years end, commonest first
_SHARE_ON_PATTERN = 0.8


def first_days(months: np.ndarray) -> np.ndarray:
    """The first day of each month; both are counted from 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def weekday_of(days: np.ndarray) -> np.ndarray:
    """0 for Monday to 6 for Sunday."""
    return (days + 3) % 7


def _month_days(years: np.ndarray, *days: int) -> np.ndarray:
    """The same days of each month. One past a month's end means its last."""
    months = ((years[:, None] - 1970) * 12 + np.arange(12)).reshape(-1, 1)
    return np.minimum(first_days(months) + np.array(days) - 1, first_days(months + 1) - 1).ravel()


def _year_weeks(
    years: np.ndarray, weeks: int, weekday: int, at_end: int, days: int = 7
) -> np.ndarray:
    """Weeks that restart on 1 January, and then every so many `days` or on each `weekday`."""
    opening = first_days((years[:, None] - 1970) * 12)
    closing = first_days((years[:, None] - 1969) * 12)
    first = opening if weekday == _NONE else opening - (weekday_of(opening) - weekday) % 7
    starts = np.maximum(first + days * np.arange(weeks), opening)
    return starts[starts < closing] - at_end


def _fiscal(years: np.ndarray, month: int, shift: int, weekday: int, *weeks: int) -> np.ndarray:
    """Periods of `weeks`, from the first `weekday` that is `shift` days or more after the end of
    `month`. In a year of 53 weeks the last period has the extra one.
    """
    earliest = first_days((years - 1970) * 12 + month) + shift
    opening = earliest + (weekday - weekday_of(earliest)) % 7
    return (opening[:, None] + 7 * np.cumsum((0, *weeks[:-1]))).ravel()


def _week_cycle(years: np.ndarray, origin: int, *weeks: int) -> np.ndarray:
    """Periods of `weeks` over and over from the day `origin`, with no year of 53 weeks."""
    span = 7 * sum(weeks)
    low, high = (first_days((years[[0, -1]] - (1970, 1969)) * 12) - origin) // span
    cycles = origin + span * np.arange(low, high + 1)
    return (cycles[:, None] + 7 * np.cumsum((0, *weeks[:-1]))).ravel()


def _listed(_: np.ndarray, *days: int) -> np.ndarray:
    return np.array(days)


RULES = {
    "monthdays": _month_days,
    "yearweeks": _year_weeks,
    "fiscal": _fiscal,
    "weekcycle": _week_cycle,
    "listed": _listed,
}


@lru_cache(maxsize=16)
def table(rule: str, pattern: Pattern) -> np.ndarray:
    """All the days of a calendar, in order."""
    return RULES[rule](_YEARS, *pattern)


def likeliest(days: np.ndarray, usual_gap: float) -> tuple[str, Pattern] | None:
    """The rule and pattern that hold most of `days` and skip fewest, if any holds nearly all."""
    days, counts = np.unique(days, return_counts=True)
    first, last = days[[0, -1]].astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    if first <= _YEARS[1] or last >= _YEARS[-2]:
        return None
    years, best, best_score = np.arange(first - 2, last + 3), None, (0, 0)
    for rule, pattern in _candidates(days, counts, usual_gap):
        points = RULES[rule](years, *pattern)
        places = np.searchsorted(points, days)
        held = points[places] == days
        score = (int(counts[held].sum()), int((np.diff(places[held]) == 1).sum()))
        if score > best_score:
            best, best_score = (rule, pattern), score
        if score == (counts.sum(), len(days) - 1):
            break
    return best if best_score[0] >= _SHARE_ON_PATTERN * counts.sum() else None


def _candidates(days: np.ndarray, counts: np.ndarray, gap: float) -> Iterator[tuple[str, Pattern]]:
    """The patterns whose points are about `gap` days apart, the plainer ones first."""
    if gap == 7:
        for at_end, weeks in product((0, 1), (52, 53)):
            yield "yearweeks", (weeks, _NONE, at_end)
        for at_end, weekday in product((0, 1), range(7)):
            yield "yearweeks", (54, weekday, at_end)
    elif 9 <= gap <= 11:
        yield from (("monthdays", thirds) for thirds in ((1, 11, 21), (10, 20, 31), (1, 10, 20)))
    elif 13 <= gap <= 17:
        yield "monthdays", (15, 31)
        for day, apart in product(range(1, 16), (14, 15)):
            yield "monthdays", (day, day + apart)
    for periods in (x for x in PERIODS_A_YEAR if gap == 365 // x):
        yield "yearweeks", (periods, _NONE, 0, 365 // periods)
    lengths = [weeks for weeks in _FISCAL_WEEKS if min(weeks) <= gap / 7 <= min(weeks) + 1]
    weekday = int(np.bincount(weekday_of(days), counts).argmax())
    # A 53rd week is foreseen only where the stamps have shown one.
    for day in days[weekday_of(days) == weekday][:3].tolist():
        for weeks in (weeks[:3] for weeks in lengths if len(set(weeks)) > 1):
            yield "weekcycle", (day, *weeks)
    # A year ends nearest to a month's end, or last before it. A stamp is a period's last or first
    # day, or that of its first or last week. The extra week may fall in any period.
    for weeks, turn in product(lengths, range(13)):
        if turn < len(weeks):
            turned, back = weeks[turn:] + weeks[:turn], 7 * sum(weeks[turn:]) if turn else 0
            for stamp, month, shift in product((0, 1, 7, -6), _FISCAL_MONTHS, (-4, -7)):
                yield "fiscal", (month, shift + stamp - back, weekday, *turned)

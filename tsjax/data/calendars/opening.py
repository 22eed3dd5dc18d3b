"""Calendars of the times in a week at which a business is open, less its holidays.

`slots` are wall-clock times from the start of Monday. Each of `closed` begins 24 hours without any.
"""

from functools import lru_cache

import numpy as np

DAY = 86_400 * 10**6
WEEK = 7 * DAY
_MONDAY = -3 * DAY  # 1970 began on a Thursday


def slots_of(wall: np.ndarray) -> tuple[int, ...]:
    """The times of the week that occur."""
    return tuple(np.unique((wall - _MONDAY) % WEEK).tolist())


def count(slots: tuple[int, ...], closed: tuple[int, ...], wall: np.ndarray) -> np.ndarray:
    """The number of the last open time point at or before each time."""
    plain = _count_all(slots, wall)
    return plain - np.searchsorted(_skipped(slots, closed), plain, "right")


def times(slots: tuple[int, ...], closed: tuple[int, ...], units: np.ndarray) -> np.ndarray:
    """The inverse of `count`."""
    skipped = _skipped(slots, closed)
    plain = units + np.searchsorted(skipped - np.arange(len(skipped)), units, "right")
    return _MONDAY + plain // len(slots) * WEEK + np.array(slots)[plain % len(slots)]


def _count_all(slots: tuple[int, ...], wall: np.ndarray) -> np.ndarray:
    weeks, within = np.divmod(wall - _MONDAY, WEEK)
    return weeks * len(slots) + np.searchsorted(slots, within, "right") - 1


@lru_cache(maxsize=4)
def _skipped(slots: tuple[int, ...], closed: tuple[int, ...]) -> np.ndarray:
    before = np.array(sorted(set(closed)), np.int64) - 1
    spans = zip(_count_all(slots, before), _count_all(slots, before + DAY), strict=True)
    return np.concatenate([np.zeros(0, np.int64), *(np.arange(a, b) + 1 for a, b in spans)])

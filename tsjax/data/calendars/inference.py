"""Finds the grid under which most neighbouring stamps are one step apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tsjax.data.calendars import grid
from tsjax.data.calendars.grid import DAY, Calendar, Spacing
from tsjax.data.calendars.zones import to_wall

# A grid fine enough fits any stamps, so this share of the neighbours must be one step apart.
_CREDIBLE_SHARE = 0.1
_STEPS_TRIED = 3


class Inferred(NamedTuple):
    """A calendar, each stamp's offset on it, and which stamps do not fit it."""

    calendar: Calendar
    offsets: np.ndarray
    misfits: np.ndarray


class _Counted(NamedTuple):
    """The stamps under one rule."""

    rule: str
    units: np.ndarray
    conforms: np.ndarray
    anchor: np.ndarray


def infer_calendar(
    rows: np.ndarray, stamps: np.ndarray, zone: str | None, dated: bool, given: Spacing | None
) -> Inferred | None:
    """The calendar of distinct `stamps`, sorted by series and time; None if there is none.

    `rows` numbers the series from 0, and each has a stamp. The series share a spacing but not a
    phase, and those that disagree with the majority cannot change it.
    """
    same = rows[1:] == rows[:-1]
    starts = np.flatnonzero(np.append(True, ~same))
    lasts = np.append(starts[1:], len(rows)) - 1
    wall = to_wall(stamps, zone)
    if given is not None:
        rules = [given.rule]
    elif dated:
        rules = ["month", "clock", "weekday"] + ["tick"] * (zone is not None)
    else:
        rules = ["tick"]

    best, most_hits = None, -1
    for counted in (_count(rule, rows, stamps, wall, starts, lasts, given) for rule in rules):
        changes = np.append(0, np.where(same, np.diff(counted.units), 0))
        repeats = np.append(False, same) & (changes <= 0)
        for step in [given.step] if given else _likely_steps(changes, starts, lasts):
            if counted.rule == "clock" and zone and step <= DAY // 24 and not given:
                continue  # an hour that clocks show twice is two time points
            misfits = ~counted.conforms | repeats | (changes % step != 0)
            fitting = ~np.logical_or.reduceat(misfits, starts)
            hits = np.count_nonzero((changes == step) & fitting[rows])
            # Hours run on evenly when the clocks change, and days do not.
            if hits > most_hits or (hits == most_hits and counted.rule == "tick" and step < DAY):
                best, most_hits = (counted, step, misfits), hits
        if most_hits == same.sum() and (zone is None or counted.rule == "month"):
            break
    if best is None or (given is None and most_hits < max(_CREDIBLE_SHARE * same.sum(), 1)):
        return None

    counted, step, misfits = best
    ends = counted.units[lasts]
    calendar = Calendar(Spacing(counted.rule, step), zone, ends, wall[lasts] % DAY, counted.anchor)
    return Inferred(calendar, (counted.units - ends[rows]) // step, misfits)


def _count(
    rule: str,
    rows: np.ndarray,
    stamps: np.ndarray,
    wall: np.ndarray,
    starts: np.ndarray,
    lasts: np.ndarray,
    given: Spacing | None,
) -> _Counted:
    units = grid.count_units(rule, stamps, wall)
    conforms, anchor = np.ones(len(rows), bool), np.ones(len(starts), np.int8)
    if rule == "month":
        anchor, conforms = _month_anchors(rows, units, wall // DAY, starts)
    if given is not None and not given.inferred:
        conforms[:] = True  # the user has said what a step is, so the day and hour may vary
    elif rule in ("month", "weekday"):
        conforms &= wall % DAY == (wall[lasts] % DAY)[rows]
    if rule == "weekday":
        conforms &= grid.is_weekday(wall)
    return _Counted(rule, units, conforms, anchor)


def _month_anchors(
    rows: np.ndarray, months: np.ndarray, days: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The anchor that suits most of each series' stamps, and whether each stamp is on it."""
    span = np.arange(months.min(), months.max() + 1)
    every = np.arange(grid.LAST_WEEKDAY, 32)
    table = grid.anchored_days(span[None], every[:, None])
    months = months - span[0]

    def matches(anchor: np.ndarray) -> np.ndarray:
        return table[anchor[rows] - every[0], months] == days

    latest = np.maximum.reduceat(days - table[1 - every[0], months] + 1, starts)
    choices = np.stack(np.broadcast_arrays(31, latest, grid.LAST_WEEKDAY, grid.FIRST_WEEKDAY))
    counts = [np.add.reduceat(matches(choice), starts, dtype=np.int64) for choice in choices]
    anchor = np.take_along_axis(choices, np.argmax(counts, axis=0)[None], 0)[0]
    return anchor.astype(np.int8), matches(anchor)


def _likely_steps(changes: np.ndarray, starts: np.ndarray, lasts: np.ndarray) -> Iterator[int]:
    """The steps that the series would have on their own, from the one with most stamps down."""
    steps, which = np.unique(np.gcd.reduceat(changes, starts), return_inverse=True)
    support = np.where(steps > 0, np.bincount(which, lasts - starts), 0)
    ranked = np.argsort(-support, kind="stable")[:_STEPS_TRIED]
    return (int(steps[place]) for place in ranked if support[place])

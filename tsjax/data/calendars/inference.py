"""Finds the grid under which most neighbouring stamps are one step apart."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tsjax.data.calendars import grid, patterns
from tsjax.data.calendars.grid import DAY, Calendar, Spacing
from tsjax.data.calendars.zones import HOUR, to_wall

# A grid fine enough fits any stamps, so this share of the neighbours must be one step apart.
_CREDIBLE_SHARE = 0.1
_PATTERN_SHARE = 0.5  # as there are many patterns, one may fit by chance
_STEPS_TRIED = 3
_RULES = ("month", "clock", "weekday", "tick")


class Inferred(NamedTuple):
    """A calendar, each stamp's offset on it, and which stamps do not fit it."""

    calendar: Calendar
    offsets: np.ndarray
    misfits: np.ndarray


class Tally(NamedTuple):
    """How many of the `pairs` of neighbouring stamps are one step apart under each spacing."""

    hits: Counter[Spacing]
    pairs: int


class _Counted(NamedTuple):
    """The stamps under one rule."""

    units: np.ndarray
    conforms: np.ndarray
    anchor: np.ndarray


class _Trial(NamedTuple):
    """The stamps under one spacing. `hits` are neighbours one step apart, in series that fit."""

    spacing: Spacing
    hits: int
    counted: _Counted
    misfits: np.ndarray


def infer_calendar(
    rows: np.ndarray,
    stamps: np.ndarray,
    zone: str | None,
    dated: bool,
    given: Spacing | None,
    local: bool = False,
) -> Inferred | None:
    """The calendar of distinct `stamps`, sorted by series and time; None if there is none.

    `rows` numbers the series from 0, and each has a stamp. The series share a spacing but not a
    phase, and those that disagree with the majority cannot change it. If `local`, even hours are
    counted on the wall clock.
    """
    pairs, best = _pairs(rows), None
    for trial in _trials(rows, stamps, zone, dated, given, local):
        if best is None or _rank(trial.spacing, trial.hits) > _rank(best.spacing, best.hits):
            best = trial
        if best.hits == pairs and (zone is None or trial.spacing.rule == "month"):
            break
    if best is None or (given is None and not _credible(best.hits, pairs)):
        return None

    lasts = np.flatnonzero(np.append(rows[1:] != rows[:-1], True))
    spacing, units = best.spacing._replace(inferred=False), best.counted.units
    ends, hours = units[lasts], to_wall(stamps[lasts], zone) % DAY
    calendar = Calendar(spacing, zone, ends, hours, best.counted.anchor)
    return Inferred(calendar, (units - ends[rows]) // spacing.step, best.misfits)


def tally(
    rows: np.ndarray, stamps: np.ndarray, zone: str | None, dated: bool, local: bool
) -> Tally:
    """What one part of a table says for each spacing. Arguments are those of `infer_calendar`."""
    hits = {x.spacing: x.hits for x in _trials(rows, stamps, zone, dated, None, local)}
    return Tally(Counter(hits), _pairs(rows))


def likeliest(tallies: Sequence[Tally]) -> Spacing | None:
    """The spacing that `infer_calendar` finds in all the parts together."""
    hits = sum((part.hits for part in tallies), Counter[Spacing]())
    best = max(hits, key=lambda spacing: _rank(spacing, hits[spacing]), default=None)
    if best is None or not _credible(hits[best], sum(part.pairs for part in tallies)):
        return None
    return best._replace(inferred=True)


def _pairs(rows: np.ndarray) -> int:
    """How many stamps follow another of their series."""
    return len(rows) - int(rows[-1]) - 1


def _credible(hits: int, pairs: int) -> bool:
    return hits >= max(_CREDIBLE_SHARE * pairs, 1)


def _rank(spacing: Spacing, hits: int) -> tuple[int, bool, int, int]:
    """Most hits win, then the plainest rule, then the shortest step."""
    # Hours run on evenly when the clocks change, and days do not.
    even = spacing.rule == "tick" and spacing.step < DAY
    place = _RULES.index(spacing.rule) if spacing.rule in _RULES else len(_RULES)
    return hits, even, -place, -spacing.step


def _trials(
    rows: np.ndarray,
    stamps: np.ndarray,
    zone: str | None,
    dated: bool,
    given: Spacing | None,
    local: bool,
) -> Iterator[_Trial]:
    """The stamps under the `given` spacing, or else under each that might be theirs."""
    same = rows[1:] == rows[:-1]
    starts = np.flatnonzero(np.append(True, ~same))
    lasts = np.append(starts[1:], len(rows)) - 1
    wall, pairs, most_hits = to_wall(stamps, zone), _pairs(rows), 0

    def candidates() -> Iterator[Spacing]:
        """Each rule to try, with a step of 0 if that is yet to be found."""
        rules = _RULES if zone and not local else _RULES[:-1]
        yield from (Spacing(rule, 0) for rule in (rules if dated else ["tick"]))
        if dated and pairs > 2 and most_hits < pairs:
            gap = float(np.median(np.diff(wall // DAY)[same]))
            if gap >= 7 and (found := patterns.likeliest(wall // DAY, gap)):
                yield Spacing(found[0], 1, pattern=found[1])

    for spacing in [given] if given else candidates():
        counted = _count(spacing, rows, stamps, wall, starts, lasts, given)
        changes = np.append(0, np.where(same, np.diff(counted.units), 0))
        repeats = np.append(False, same) & (changes <= 0)
        pattern = () if spacing.rule == "month" else spacing.pattern  # now among the anchors
        for step in [spacing.step] if spacing.step else _likely_steps(changes, starts, lasts):
            if spacing.rule == "clock" and zone and step <= HOUR and not (given or local):
                continue  # an hour that clocks show twice is two time points
            misfits = ~counted.conforms | repeats | (changes % step != 0)
            fitting = ~np.logical_or.reduceat(misfits, starts)
            hits = int(np.count_nonzero((changes == step) & fitting[rows]))
            if spacing.pattern and not given and hits < _PATTERN_SHARE * pairs:
                continue
            most_hits = max(most_hits, hits)
            yield _Trial(spacing._replace(step=step, pattern=pattern), hits, counted, misfits)


def _count(
    spacing: Spacing,
    rows: np.ndarray,
    stamps: np.ndarray,
    wall: np.ndarray,
    starts: np.ndarray,
    lasts: np.ndarray,
    given: Spacing | None,
) -> _Counted:
    units = grid.count_units(spacing, stamps, wall)
    conforms, anchor = np.ones(len(rows), bool), np.ones(len(starts), np.int8)
    if spacing.rule == "month":
        anchor, conforms = _month_anchors(rows, units, wall // DAY, starts, spacing.pattern)
    if given is not None and not given.inferred:
        conforms[:] = True  # the user has said what a step is, so the day and hour may vary
    elif spacing.rule in grid.DAILY_RULES:
        conforms &= wall % DAY == (wall[lasts] % DAY)[rows]
    return _Counted(units, conforms & grid.has_point(spacing, units, wall), anchor)


def _month_anchors(
    rows: np.ndarray,
    months: np.ndarray,
    days: np.ndarray,
    starts: np.ndarray,
    preferred: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """The anchor that suits most of each series' stamps, and whether each stamp is on it."""
    span = np.arange(months.min(), months.max() + 1)
    every = np.arange(grid.LAST_WEEKDAY, 32)
    table = grid.anchored_days(span[None], every[:, None])
    months = months - span[0]

    def matches(anchor: np.ndarray) -> np.ndarray:
        return table[anchor[rows] - every[0], months] == days

    latest = np.maximum.reduceat(days - table[1 - every[0], months] + 1, starts)
    usual = (31, latest, grid.LAST_WEEKDAY, grid.FIRST_WEEKDAY)
    choices = np.stack(np.broadcast_arrays(*preferred, *usual))
    counts = [np.add.reduceat(matches(choice), starts, dtype=np.int64) for choice in choices]
    anchor = np.take_along_axis(choices, np.argmax(counts, axis=0)[None], 0)[0]
    return anchor.astype(np.int8), matches(anchor)


def _likely_steps(changes: np.ndarray, starts: np.ndarray, lasts: np.ndarray) -> Iterator[int]:
    """The steps that the series would have on their own, from the one with most stamps down."""
    steps, which = np.unique(np.gcd.reduceat(changes, starts), return_inverse=True)
    support = np.where(steps > 0, np.bincount(which, lasts - starts), 0)
    ranked = np.argsort(-support, kind="stable")[:_STEPS_TRIED]
    return (int(steps[place]) for place in ranked if support[place])

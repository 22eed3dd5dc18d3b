"""Where each row of a frame goes in a panel: its series, and its place in time."""

from typing import NamedTuple

import numpy as np

from tsjax.data.calendars import opening
from tsjax.data.calendars.frequencies import OPEN
from tsjax.data.calendars.grid import MISSING, Calendar, Spacing
from tsjax.data.calendars.inference import Tally, infer_calendar, tally
from tsjax.data.calendars.rows import RowCalendar
from tsjax.data.calendars.zones import shown_twice, to_instants, to_wall
from tsjax.data.frames.stamps import TimeType, stamp_words
from tsjax.data.panel import stack_cells

# Beyond both of these, a series' span points to a mistyped stamp, and would only fill the memory.
_MOST_STEPS_PER_STAMP, _ALWAYS_AFFORDABLE = 1000, 100_000
_SERIAL_DAYS = range(25_000, 60_000)  # as spreadsheets number the days from 1968 to 2064


class Placement(NamedTuple):
    """Row i goes `offsets[i]` (0 or less) from the end of series `rows[i]`, or if that is -1
    nowhere. The N series have `lengths`. If `doubled`, some cells have two rows, and their mean.
    """

    rows: np.ndarray
    offsets: np.ndarray
    lengths: np.ndarray
    doubled: bool = False

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """A value for each row of the frame, in the layout of `Panel.values`."""
        kept = slice(None) if self.rows.min(initial=0) >= 0 else self.rows >= 0
        rows, offsets, values = self.rows[kept], self.offsets[kept], values[kept]
        if self.doubled:
            order, values = np.lexsort((offsets, rows)), values.copy()
            pairs = np.flatnonzero((np.diff(rows[order]) == 0) & (np.diff(offsets[order]) == 0))
            first, second = order[pairs], order[pairs + 1]
            both = values[first], values[second]
            values[first] = values[second] = (np.fmin(*both) + np.fmax(*both)) / 2
        return stack_cells(rows, offsets, values, self.lengths)


class Placed(NamedTuple):
    """A placement by stamps, their calendar, and for each series why it is refused, or ""."""

    placement: Placement
    calendar: Calendar | RowCalendar | None
    refusals: np.ndarray | None


def place_in_order(rows: np.ndarray, count: int) -> Placement:
    """Rows without stamps follow each other within their series."""
    order, lengths = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=count)
    offsets = np.empty(len(rows), np.int64)
    offsets[order] = np.arange(1, len(rows) + 1) - np.cumsum(lengths)[rows[order]]
    return Placement(rows, offsets, lengths)


def clock_zone(kind: TimeType, clock: str) -> str | None:
    """The zone whose clocks the calendar goes by."""
    return kind.zone if clock in ("elapsed", "local") or kind.zone is None else clock


def may_double(stamps: np.ndarray, zone: str | None, clock: str) -> np.ndarray:
    """Which stamps may share their time point with another, as the clocks go back."""
    return np.zeros(len(stamps), bool) if clock == "elapsed" else shown_twice(stamps, zone, clock)


def place_in_time(
    rows: np.ndarray, stamps: np.ndarray, kind: TimeType, spacing: Spacing | None, clock: str
) -> Placed:
    """Place rows by their stamps, on the given `spacing` or else the one that they show."""
    refusals, zone = np.full(rows.max() + 1, "", object), clock_zone(kind, clock)

    def refuse(where: np.ndarray, cause: str) -> None:
        series, firsts = np.unique(rows[where], return_index=True)
        for row, stamp in zip(series.tolist(), stamps[where][firsts].tolist(), strict=True):
            refusals[row] = refusals[row] or cause.format(stamp_words(stamp, kind))

    given_rows, missing = rows, stamps == MISSING
    if missing.any():
        stamps = _filled(stamps, missing)
        refuse(missing, "one of its rows has no time stamp. Fill or drop that row")
    twice, instants = may_double(stamps, zone, clock), stamps
    order, rows, stamps, repeated = _in_order(rows, stamps, twice, zone)
    doubled, cells = False, slice(None)
    if repeated.any():
        distinct = zone is None or np.diff(instants[order], prepend=0) != 0
        excused = repeated & twice[order] & distinct & ~np.roll(repeated, 1)
        cure = "Keep one, add them up, or if they are different series name more columns in id_col"
        refuse(repeated & ~excused, f"it has duplicate rows for {{}}. {cure}")
        doubled, cells = bool(excused.any()), np.cumsum(~repeated) - 1
        rows, stamps = rows[~repeated], stamps[~repeated]

    offsets, firsts = np.zeros(len(given_rows), np.int64), np.append(True, rows[1:] != rows[:-1])
    spacing = _settled(spacing, rows, stamps, kind, clock)
    if spacing is not None and spacing.rule == "rows":
        calendar = RowCalendar.of(rows, stamps, zone)
        _, own, lengths, _ = place_in_order(rows, len(refusals))
        offsets[order] = own[cells]
    elif inferred := infer_calendar(rows, stamps, zone, kind.dated, spacing, clock != "elapsed"):
        calendar, own, misfits = inferred
        cure = "Correct or resample it, or pass freq='rows'"
        refuse(misfits, f"its stamp {{}} is off the spacing of the others. {cure}")
        offsets[order], lengths = own[cells], 1 - own[firsts]
        sparse = lengths > np.maximum(_MOST_STEPS_PER_STAMP * np.bincount(rows), _ALWAYS_AFFORDABLE)
        cause = "its stamps, from {} on, are so far apart that nearly all is gaps. Check its ends"
        refuse(firsts & sparse[rows], cause)
    else:
        cure = "Pass freq='rows' for a step a row, or a freq if most time points are missing"
        if kind.kind == "number" and stamps.min() in _SERIAL_DAYS and stamps.max() in _SERIAL_DAYS:
            cure += "; if they are a spreadsheet's serial numbers, convert them to dates"
        refuse(~firsts, f"its stamps are not evenly spaced, from {{}} on. {cure}")
        calendar, lengths = None, np.ones(len(refusals), np.int64)
    refused = refusals != ""
    rows = np.where(refused[given_rows], -1, given_rows) if refused.any() else given_rows
    placement = Placement(rows, offsets, np.where(refused, 1, lengths), doubled)
    return Placed(placement, calendar, refusals if refused.any() else None)


def tally_spacings(rows: np.ndarray, stamps: np.ndarray, kind: TimeType, clock: str) -> Tally:
    """The evidence from which `place_in_time` would choose a spacing."""
    zone, stamps = clock_zone(kind, clock), _filled(stamps, stamps == MISSING)
    _, rows, stamps, repeated = _in_order(rows, stamps, may_double(stamps, zone, clock), zone)
    return tally(rows[~repeated], stamps[~repeated], zone, kind.dated, clock != "elapsed")


def _filled(stamps: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """`stamps` with the latest in place of the missing ones, so that every row can be sorted."""
    return np.where(missing, 0 if missing.all() else stamps.max(), stamps)


def _in_order(
    rows: np.ndarray, stamps: np.ndarray, twice: np.ndarray, zone: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The order by series and time, rows and stamps in it, and which repeat the one before."""
    if twice.any():
        stamps = np.where(twice, to_instants(to_wall(stamps, zone), zone), stamps)
    order = _by_series_and_time(rows, stamps)
    rows, stamps = rows[order], stamps[order]
    repeated = np.append(False, (rows[1:] == rows[:-1]) & (stamps[1:] == stamps[:-1]))
    return order, rows, stamps, repeated


def _by_series_and_time(rows: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    same = rows[1:] == rows[:-1]
    if (rows[1:] >= rows[:-1]).all() and (~same | (stamps[1:] >= stamps[:-1])).all():
        return np.arange(len(rows))
    return np.lexsort((stamps, rows))


def opening_times(stamps: np.ndarray, zone: str | None) -> Spacing:
    """The spacing of `freq="open"`: the times of the week that have a stamp."""
    wall = to_wall(np.unique(stamps[stamps != MISSING]), zone)
    slots = opening.slots_of(wall)
    if len(slots) == len(wall):
        raise ValueError(
            "freq='open' needs stamps that recur each week, for more than a week. For other "
            "stamps pass freq='rows'."
        )
    return OPEN._replace(pattern=slots)


def _settled(
    spacing: Spacing | None, rows: np.ndarray, stamps: np.ndarray, kind: TimeType, clock: str
) -> Spacing | None:
    """`spacing`, with what it leaves to the stamps filled in."""
    if spacing is None:
        lone = len(rows) == rows[-1] + 1 and kind.kind == "number"
        return Spacing("tick", 1) if lone else None
    if spacing == OPEN:
        return opening_times(stamps, clock_zone(kind, clock))
    local = clock != "elapsed" and spacing.rule == "tick"
    return spacing._replace(rule="clock") if local else spacing

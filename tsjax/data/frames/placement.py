"""Where each row of a frame goes in a panel: its series, and its place in time."""

from typing import NamedTuple

import numpy as np

from tsjax.data.calendars.grid import Calendar, Spacing
from tsjax.data.calendars.inference import infer_calendar
from tsjax.data.frames.stamps import MISSING, TimeType, stamp_words
from tsjax.data.panel import stack_cells

# Beyond both of these, a series' span points to a mistyped stamp, and would only fill the memory.
_MOST_STEPS_PER_STAMP, _ALWAYS_AFFORDABLE = 1000, 100_000


class Placement(NamedTuple):
    """Row i goes `offsets[i]` (0 or less) from the end of series `rows[i]`, or if that is -1
    nowhere. The N series have `lengths`.
    """

    rows: np.ndarray
    offsets: np.ndarray
    lengths: np.ndarray

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """A value for each row of the frame, in the layout of `Panel.values`."""
        kept = slice(None) if self.rows.min(initial=0) >= 0 else self.rows >= 0
        return stack_cells(self.rows[kept], self.offsets[kept], values[kept], self.lengths)


def place_in_order(rows: np.ndarray, count: int) -> Placement:
    """Rows without stamps follow each other within their series."""
    order, lengths = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=count)
    offsets = np.empty(len(rows), np.int64)
    offsets[order] = np.arange(1, len(rows) + 1) - np.cumsum(lengths)[rows[order]]
    return Placement(rows, offsets, lengths)


def place_in_time(
    rows: np.ndarray, stamps: np.ndarray, kind: TimeType, spacing: Spacing | None
) -> tuple[Placement, Calendar | None, np.ndarray | None]:
    """The placement by stamps, their calendar, and for each series why it is refused, or ""."""
    refusals = np.full(rows.max() + 1, "", object)

    def refuse(where: np.ndarray, cause: str) -> None:
        series, firsts = np.unique(rows[where], return_index=True)
        for row, stamp in zip(series.tolist(), stamps[where][firsts].tolist(), strict=True):
            refusals[row] = refusals[row] or cause.format(stamp_words(stamp, kind))

    given_rows, missing = rows, stamps == MISSING
    if missing.any():
        stamps = np.where(missing, 0 if missing.all() else stamps.max(), stamps)
        refuse(missing, "one of its rows has no time stamp. Fill or drop that row")
    same = rows[1:] == rows[:-1]
    in_order = (rows[1:] >= rows[:-1]).all() and (~same | (stamps[1:] >= stamps[:-1])).all()
    order = np.arange(len(rows)) if in_order else np.lexsort((stamps, rows))
    rows, stamps = rows[order], stamps[order]
    repeated = np.append(False, (rows[1:] == rows[:-1]) & (stamps[1:] == stamps[:-1]))
    if repeated.any():
        refuse(repeated, "it has duplicate rows for {}. Keep one, or add them up")
        order, rows, stamps = order[~repeated], rows[~repeated], stamps[~repeated]

    if spacing is None and len(rows) == len(refusals) and kind.kind == "number":
        spacing = Spacing("tick", 1)
    inferred = infer_calendar(rows, stamps, kind.zone, kind.dated, spacing)
    offsets, firsts = np.zeros(len(given_rows), np.int64), np.append(True, rows[1:] != rows[:-1])
    if inferred is None:
        cure = "Resample it, or pass freq if most time points are missing"
        refuse(~firsts, f"its stamps are not evenly spaced, from {{}} on. {cure}")
        calendar, lengths = None, np.ones(len(refusals), np.int64)
    else:
        calendar, offsets[order], misfits = inferred
        refuse(misfits, "its stamp {} is off the spacing of the others. Correct or resample it")
        lengths = 1 - inferred.offsets[firsts]
        sparse = lengths > np.maximum(_MOST_STEPS_PER_STAMP * np.bincount(rows), _ALWAYS_AFFORDABLE)
        cause = "its stamps, from {} on, are so far apart that nearly all is gaps. Check its ends"
        refuse(firsts & sparse[rows], cause)
    refused = refusals != ""
    placement = Placement(
        np.where(refused[given_rows], -1, given_rows), offsets, np.where(refused, 1, lengths)
    )
    return placement, calendar, refusals if refused.any() else None

"""Rows that a table lacks: counted as zeros if asked, and else a doubt if they look like zeros."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsjax.data.calendars.opening import WEEK, slots_of
from tsjax.data.calendars.rows import places_within
from tsjax.data.calendars.zones import to_wall
from tsjax.data.frames.placement import Placement
from tsjax.data.frames.stamps import stamp_words
from tsjax.data.labels import Labels, series_words
from tsjax.data.panel import read_cells, with_cells

_MOST_STEPS_ADDED = 1000  # to most series; beyond that, the last stamp may be mistyped


class Absent(NamedTuple):
    """The cells without a row, and for each the offset of the last one before it with a row."""

    rows: np.ndarray
    offsets: np.ndarray
    earlier: np.ndarray

    def zeroed(self, stack: np.ndarray) -> np.ndarray:
        """`stack`, with 0 in these cells."""
        return with_cells(stack, self.rows, self.offsets, 0)

    def carried(
        self, stack: np.ndarray, before: np.ndarray | None = None
    ) -> tuple[np.ndarray, int]:
        """`stack` with the earlier value in those of these cells that have none, and how many
        that is. `before` (N, m) has the values that precede the stack.
        """
        own, starts = read_cells(stack, self.rows, self.offsets), self.earlier > 0
        earlier = read_cells(stack, self.rows, np.minimum(self.earlier, 0))
        earlier[starts] = np.nan if before is None else before[self.rows[starts]]
        if not (lacking := np.isnan(own) & ~np.isnan(earlier)).any():
            return stack, 0
        filled = with_cells(stack, self.rows, self.offsets, np.where(lacking, earlier, own))
        return filled, int(lacking.any(1).sum())


def carried_doubt(name: str, count: int) -> str:
    """Words for the `count` that `Absent.carried` gives."""
    return bool(count) * (
        f"{name} has no value for {count} absent rows, which take that of the row before. To set "
        f"them, pass {name} as a frame of its own, with a row for each time."
    )


def absent_cells(placement: Placement, labels: Labels) -> Absent:
    """The cells of `placement` that no row fills. `earlier` is 1 where no row precedes."""
    lengths, placed = placement.lengths, placement.rows >= 0
    ends = np.cumsum(lengths)
    filled = np.zeros(ends[-1], bool)
    filled[ends[placement.rows[placed]] - 1 + placement.offsets[placed]] = True
    cells = np.flatnonzero(~filled)
    rows = np.searchsorted(ends, cells, "right")
    earlier = np.maximum.accumulate(np.where(filled, np.arange(len(filled)), -1))[cells]
    offsets, earlier = cells - ends[rows] + 1, earlier - ends[rows] + 1
    kept = ~labels.calendar.skipped(rows, offsets) if labels.calendar else np.ones(len(rows), bool)
    if labels.refusals is not None:
        kept &= labels.refusals[rows] == ""
    return Absent(rows[kept], offsets[kept], np.where(earlier > -lengths[rows], earlier, 1)[kept])


def in_each_column(absent: Absent, stack: np.ndarray) -> Absent:
    """The absent cells of a wide frame for each of its series (N, T), from its first value on."""
    first = np.where(np.isnan(stack).all(1), 0, (~np.isnan(stack)).argmax(1) - stack.shape[1] + 1)
    counts = len(absent.offsets) - np.searchsorted(absent.offsets, first, "right")
    picks = len(absent.offsets) - np.repeat(counts, counts) + places_within(counts)
    return Absent(
        np.repeat(np.arange(len(stack)), counts), absent.offsets[picks], absent.earlier[picks]
    )


def steps_to_last(labels: Labels, last: int | None = None) -> tuple[np.ndarray, int]:
    """The steps from each series' end to the table's `last` stamp, and that stamp."""
    assert labels.calendar is not None
    rows = np.arange(len(labels.calendar.ends))
    usable = np.ones(len(rows), bool) if labels.refusals is None else labels.refusals == ""
    ends = labels.calendar.stamps(rows, 0)
    last = int(ends[usable].max(initial=ends.min())) if last is None else last
    steps = labels.calendar.offsets(rows, np.full(len(rows), last))[0]
    return np.where(usable, np.maximum(steps, 0), 0), last


def to_last_date(
    placement: Placement, labels: Labels, last: int | None
) -> tuple[Placement, Labels]:
    """Each series run on to the table's last stamp."""
    steps, last = steps_to_last(labels, last)
    if np.median(steps) > max(_MOST_STEPS_ADDED, 2 * np.median(placement.lengths)):
        raise ValueError(
            f"The table's last stamp, {stamp_words(last, labels.time_type)}, is so far past the "
            "end of most series that they would be nearly all zeros. Check it."
        )
    offsets, lengths = placement.offsets - steps[placement.rows], placement.lengths + steps
    labels = replace(labels, calendar=labels.calendar and labels.calendar.moved(steps))
    return placement._replace(offsets=offsets, lengths=lengths), labels


def early_end_doubt(labels: Labels | None, last: int | None = None) -> str:
    """Words for dated series whose next time point is not after the table's last."""
    if labels is None or labels.calendar is None or not labels.time_type.dated:
        return ""
    if labels.calendar.spacing.rule == "rows":
        return ""
    steps, last = steps_to_last(labels, last)
    if not steps.any():
        return ""
    row = int(steps.argmax())
    end = stamp_words(int(labels.calendar.stamps(np.array([row]), 0)[0]), labels.time_type)
    return (
        f"{np.count_nonzero(steps)} of {len(steps)} series end before the table's last date, "
        f"{stamp_words(last, labels.time_type)}, so their forecasts start in the past (such as "
        f"{series_words(labels, row)}, which ends at {end}). If an absent row means zero, pass "
        "absent='zero'; if its value is unknown, add a last row with NaN."
    )


def left_out_zeros_doubt(
    values: np.ndarray, stamps: np.ndarray, placement: Placement, labels: Labels
) -> str:
    """Words for a table with no zero, values that come near it, and many absent rows."""
    cells, rows = int(placement.lengths.sum()), int((placement.rows >= 0).sum())
    if labels.calendar is None or cells - rows < max(5, 0.05 * cells) or (values == 0).any():
        return ""
    positive, spacing = values[values > 0], labels.calendar.spacing
    if len(positive) <= 0.95 * np.isfinite(values).sum():
        return ""
    if labels.time_type.dated and spacing.rule in ("tick", "clock") and spacing.step < WEEK:
        # Times of the week that never have a row are closed, rather than without sales.
        wall = to_wall(np.unique(stamps[placement.rows >= 0]), labels.calendar.zone)
        cells *= min(len(slots_of(wall)) * spacing.step / WEEK, 1)
    share, lowest = 1 - rows / cells, positive.min() / np.median(positive)
    counted = not (positive % 1).any()
    near_zero = lowest <= 1 / 3 or positive.min() == 1
    if not (
        (share >= 0.25 and lowest <= 0.6) or (share >= (0.05 if counted else 0.15) and near_zero)
    ):
        return ""
    return (
        f"The table has no zero, and {share:.0%} of its rows are absent, as if the zeros were left "
        "out. Absent rows are read as gaps, which would make forecasts too high: if they mean "
        "zero, pass absent='zero'."
    )

"""A Series, a wide frame or a long frame as a panel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.arguments import one_of
from tsjax.data.calendars.frequencies import read_freq, spacing_of
from tsjax.data.calendars.grid import MISSING, Spacing
from tsjax.data.calendars.inference import infer_calendar
from tsjax.data.calendars.opening import WEEK
from tsjax.data.calendars.rows import BY_ROW
from tsjax.data.calendars.zones import resolve, to_wall
from tsjax.data.frames import absence, text
from tsjax.data.frames.columns import numbers
from tsjax.data.frames.ids import IdType, lookalike_doubt, read_ids
from tsjax.data.frames.layouts import id_doubt, with_time_found
from tsjax.data.frames.placement import Placement, clock_zone, place_in_order, place_in_time
from tsjax.data.frames.sheet import Sheet, open_sheet, settle_row_labels
from tsjax.data.frames.stamps import Stamps, TimeType, read_stamps
from tsjax.data.labels import Labels, Names, objects
from tsjax.data.panel import Panel

_WIDE_CURE = " If it holds the ids or the time, name it as id_col or time_col."


class Timing(NamedTuple):
    """What `fit` is told of time. For part of a larger table, the type of that table's stamps is
    `like`, and the latest of them `last`.
    """

    freq: Any = None
    absent: str = "gap"
    clock: str = "elapsed"
    like: TimeType | None = None
    last: int | None = None

    def checked(self) -> "Timing":
        """The timing, if its options are valid."""
        one_of(self.absent, "absent", ("gap", "zero"))
        try:
            if self.clock not in ("elapsed", "local"):
                resolve(self.clock)
        except (ValueError, TypeError, OSError):
            raise ValueError(
                "clock must be 'elapsed', 'local' or a time zone's name, such as 'Europe/Oslo', "
                f"not {self.clock!r}."
            ) from None
        if spacing_of(self.freq) == BY_ROW and (self.absent, self.clock) != ("gap", "elapsed"):
            raise ValueError("With freq='rows' each row is a step: absent and clock do not apply.")
        return self

    @property
    def is_default(self) -> bool:
        """Whether nothing was said."""
        return self.freq is None and self[1:] == Timing()[1:]


class Source(NamedTuple):
    """The frame that a panel came from, for what else refers to its columns or rows."""

    sheet: Sheet
    placement: Placement
    absent: absence.Absent | None = None  # the cells that count as zeros
    doubts: tuple[str, ...] = ()
    sources: Any = ...  # the row of the frame for each entry of the placement

    def by_row(self, values: np.ndarray, count: int) -> np.ndarray:
        """Values for the frame's rows as a stack of `count` series; a wide frame's share them."""
        if len(values) > len(self.sheet.frame):
            values = values[self.sheet.kept]
        stack = self.placement.scatter(values[self.sources])
        return stack if len(stack) == count else np.broadcast_to(stack, (count, *stack.shape[1:]))

    def has_rows(self, size: int) -> bool:
        """Whether the frame has `size` rows, with or without its empty ones."""
        kept = self.sheet.kept
        return size == len(self.sheet.frame) or (kept is not None and size == len(kept))


def read_frame(
    data: Any, names: Names, timing: Timing, ndim: int, reserved: Sequence[Any]
) -> tuple[Panel, Source]:
    """The values and labels of `data`; its `reserved` columns are not series."""
    sheet = open_sheet(data, names, strict=True, wanted=reserved)
    sheet = settle_row_labels(with_time_found(sheet, names, ndim, reserved))
    if len(sheet.frame) == 0:
        raise ValueError("y is too short: it has no rows.")
    columns, wide = _value_columns(sheet, names, ndim, reserved)
    values = numbers(sheet.frame, columns, _WIDE_CURE if wide or ndim > 1 else "")
    value_col = tuple(columns) if ndim > 1 else names.value_col if wide else columns[0]
    time_col = names.time_col if sheet.time_col is None else sheet.time_col
    id_col = sheet.id_cols if len(sheet.id_cols) > 1 else (*sheet.id_cols, names.id_col)[0]
    labels = Labels(
        library=sheet.frame.implementation.name.lower(),
        names=Names(id_col, time_col, value_col),
        indexed=sheet.indexed,
        columns=tuple(columns) if ndim > 1 else None,
        absent=timing.absent,
        clock=timing.clock,
    )
    rows = np.zeros(len(values), np.int64)
    if sheet.id_cols:
        rows, ids, id_type = read_ids(sheet.frame, sheet.id_cols)
        labels = replace(labels, ids=ids, id_type=id_type)
    if sheet.time_col is None:
        placement, doubts = _place_undated(sheet, rows, labels, timing), []
    else:
        stamps = read_time(sheet.frame.get_column(sheet.time_col), timing)
        placement, labels = _place(sheet, rows, stamps, labels, timing)
        doubts = [stamps.doubt, _lookalikes(labels, rows, stamps.values)]
        if timing.absent == "gap" and not wide:
            doubts.append(absence.left_out_zeros_doubt(values, stamps.values, placement, labels))

    absent = None
    if timing.absent == "zero" and labels.calendar is not None:
        placement, labels = absence.to_last_date(placement, labels, timing.last)
        absent = absence.absent_cells(placement, labels)
    stack, lengths = placement.scatter(values if wide or ndim > 1 else values[:, 0]), placement[2]
    if wide:
        doubts.append(id_doubt(sheet, columns))
        everyone = np.zeros(len(columns), int)
        labels = replace(labels.take(everyone), ids=column_ids(columns), id_type=IdType())
        stack, lengths = np.ascontiguousarray(stack[0].T), lengths[everyone]
        absent = absent and absence.in_each_column(absent, stack)
    stack = stack if absent is None else absent.zeroed(stack)
    source = Source(sheet, placement, absent, tuple(doubts))
    return Panel(stack, lengths, None, labels.ids is None, labels), source


def column_ids(columns: list[Any]) -> np.ndarray:
    """The ids of the series of a wide frame."""
    return np.array(columns) if all(type(x) is int for x in columns) else objects(columns)


def read_time(column: Any, timing: Timing) -> Stamps:
    """The stamps of a time column, in the zone that the `clock` gives them."""
    stamps, kind, doubt = read_stamps(column, timing.freq, timing.like)
    if timing.clock == "elapsed":
        return Stamps(stamps, kind, doubt)
    if not kind.dated:
        raise ValueError(f"clock applies to dates with a time of day, which {column.name!r} lacks.")
    if kind.kind == "text" and kind.zone is None and text.is_in_utc(kind.detail):
        kind = kind._replace(zone="UTC")
    elif kind.kind == "text" and kind.zone and timing.clock != "local":
        known = np.unique(stamps[stamps != MISSING])
        if (to_wall(known, kind.zone) == to_wall(known, timing.clock)).all():
            kind = kind._replace(zone=timing.clock)  # which knows the offsets to come
    return Stamps(stamps, kind, doubt)


def _lookalikes(labels: Labels, rows: np.ndarray, stamps: np.ndarray) -> str:
    def share_time(one: int, other: int) -> bool:
        return bool(np.intersect1d(stamps[rows == one], stamps[rows == other]).size)

    return "" if labels.ids is None else lookalike_doubt(labels.ids, share_time)


def _value_columns(
    sheet: Sheet, names: Names, ndim: int, reserved: Sequence[Any]
) -> tuple[list[Any], bool]:
    """The columns that hold values, and whether each is a series of its own."""
    long, named = bool(sheet.id_cols), names.value_col != Names().value_col
    others = [name for name in sheet.data_columns if name not in reserved]
    if sheet.was_series and ndim == 1:
        return others[-1:], False
    if ndim > 1 and (sheet.was_series or (long and not isinstance(names.value_col, tuple))):
        raise ValueError(
            "A system needs a column for each variable: a wide frame, or for a panel of systems "
            "a long frame with a list as value_col."
        )
    one_series = ndim == 1 and sheet.time_col == names.time_col and not sheet.indexed
    grouped = long and sheet.index is not None and sheet.index.nlevels > 1
    if grouped and not named and len(others) == 1:
        return others, False
    if long or named or (one_series and names.value_col in others):
        columns = sheet.require(names.value_col, "value_col")
        if long and ndim == 1 and len(columns) > 1:
            raise ValueError("This model takes one variable, so value_col must be one column.")
        return columns, ndim == 1 and not long and isinstance(names.value_col, tuple)
    if not others:
        raise ValueError("y has no column of values.")
    return others, ndim == 1


def _place_undated(sheet: Sheet, rows: np.ndarray, labels: Labels, timing: Timing) -> Placement:
    if spacing_of(timing.freq) != BY_ROW:
        if sheet.id_cols:
            sheet.require(labels.names.time_col, "time_col")
        if not timing.is_default:
            raise ValueError("freq, absent and clock apply to time stamps, but y has none.")
    return place_in_order(rows, rows.max() + 1)


def given_spacing(kind: TimeType, freq: Any, declared: Any = None) -> Spacing | None:
    """The spacing that `freq` gives, or else the stamps' own type or the offset `declared`."""
    if freq is None:
        return spacing_of(kind.detail if kind.kind == "period" else declared)
    spacing = read_freq(freq, kind.kind != "number")
    uneven = kind.kind in ("text", "code") and text.restarts_weeks(kind.detail)
    return None if uneven and spacing[:2] == ("clock", WEEK) else spacing


def common_spacing(stamps: np.ndarray, kind: TimeType, clock: str) -> Spacing | None:
    """The spacing of all a table's stamps together, for series too sparse to show it alone."""
    distinct = np.unique(stamps[stamps != MISSING])
    if len(distinct) < 2:
        return None
    rows, zone = np.zeros(len(distinct), np.int64), clock_zone(kind, clock)
    found = infer_calendar(rows, distinct, zone, kind.dated, None, clock != "elapsed")
    return found and found.calendar.spacing._replace(inferred=True)


def _place(
    sheet: Sheet, rows: np.ndarray, stamps: Stamps, labels: Labels, timing: Timing
) -> tuple[Placement, Labels]:
    values, kind, clock = stamps.values, stamps.kind, timing.clock
    placed = place_in_time(rows, values, kind, given_spacing(kind, timing.freq, sheet.freq), clock)
    if placed.calendar is None:
        spacing = common_spacing(values, kind, clock) if timing.absent == "zero" else None
        if (spacing := spacing or spacing_of_form(kind)) and (values != MISSING).any():
            placed = place_in_time(rows, values, kind, spacing, clock)
    placement, calendar, refusals = placed
    if refusals is not None and not sheet.id_cols:
        hint = "" if sheet.was_series else " If it holds several series, name their ids as id_col."
        raise ValueError(f"y cannot be read: {refusals[0]}.{hint}")
    return placement, replace(labels, calendar=calendar, time_type=kind, refusals=refusals)


def spacing_of_form(kind: TimeType) -> Spacing | None:
    """A label such as "Jan 2024" is a month, however few there are."""
    return spacing_of(text.unit_of(kind.detail)) if kind.kind in ("text", "code") else None

"""A Series, a wide frame or a long frame as a panel."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.calendars.grid import named_spacing, read_freq
from tsjax.data.frames.columns import IdType, numbers, read_ids
from tsjax.data.frames.placement import Placement, place_in_order, place_in_time
from tsjax.data.frames.sheet import Sheet, open_sheet, settle_row_labels
from tsjax.data.frames.stamps import read_stamps
from tsjax.data.labels import Labels, Names
from tsjax.data.panel import Panel

_WIDE_CURE = " If it holds the ids or the time, name it as id_col or time_col."


class Source(NamedTuple):
    """The frame that a panel came from, for what else refers to its columns or rows."""

    sheet: Sheet
    placement: Placement

    def by_row(self, values: np.ndarray, count: int) -> np.ndarray:
        """Values for the frame's rows as a stack of `count` series; a wide frame's share them."""
        stack = self.placement.scatter(values)
        return stack if len(stack) == count else np.broadcast_to(stack, (count, *stack.shape[1:]))


def read_frame(
    data: Any, names: Names, freq: Any, ndim: int, reserved: list[Any]
) -> tuple[Panel, Source]:
    """The values and labels of `data`; its `reserved` columns are not series."""
    sheet = settle_row_labels(open_sheet(data, names, strict=True))
    if len(sheet.frame) == 0:
        raise ValueError("y is too short: it has no rows.")
    columns, wide = _value_columns(sheet, names, ndim, reserved)
    values = numbers(sheet.frame, columns, _WIDE_CURE if wide or ndim > 1 else "")
    value_col = tuple(columns) if ndim > 1 else names.value_col if wide else columns[0]
    time_col = names.time_col if sheet.time_col is None else sheet.time_col
    labels = Labels(
        library=sheet.frame.implementation.name.lower(),
        names=Names(names.id_col, time_col, value_col),
        indexed=sheet.indexed,
        columns=tuple(columns) if ndim > 1 else None,
    )
    rows = np.zeros(len(values), np.int64)
    if sheet.id_col is not None:
        rows, ids, id_type = read_ids(sheet.frame.get_column(sheet.id_col))
        labels = replace(labels, ids=ids, id_type=id_type)
    placement, labels = _place(sheet, rows, labels, freq)

    stack, lengths = placement.scatter(values if wide or ndim > 1 else values[:, 0]), placement[2]
    if wide:
        everyone = np.zeros(len(columns), int)
        ids = np.array(columns) if all(type(x) is int for x in columns) else _objects(columns)
        labels = replace(labels.take(everyone), ids=ids, id_type=IdType())
        stack, lengths = np.ascontiguousarray(stack[0].T), lengths[everyone]
    return Panel(stack, lengths, None, labels.ids is None, labels), Source(sheet, placement)


def _objects(values: list[Any]) -> np.ndarray:
    return np.fromiter(values, object, len(values))


def _value_columns(
    sheet: Sheet, names: Names, ndim: int, reserved: list[Any]
) -> tuple[list[Any], bool]:
    """The columns that hold values, and whether each is a series of its own."""
    long, named = sheet.id_col is not None, names.value_col != Names().value_col
    others = [name for name in sheet.data_columns if name not in reserved]
    if sheet.was_series and ndim == 1:
        return others, False
    if ndim > 1 and (sheet.was_series or (long and not isinstance(names.value_col, tuple))):
        raise ValueError(
            "A system needs a column for each variable: a wide frame, or for a panel of systems "
            "a long frame with a list as value_col."
        )
    one_series = ndim == 1 and sheet.time_col == names.time_col and not sheet.indexed
    if long or named or (one_series and names.value_col in others):
        columns = sheet.require(names.value_col, "value_col")
        if long and ndim == 1 and len(columns) > 1:
            raise ValueError("This model takes one variable, so value_col must be one column.")
        return columns, ndim == 1 and not long and isinstance(names.value_col, tuple)
    if not others:
        raise ValueError("y has no column of values.")
    return others, ndim == 1


def _place(sheet: Sheet, rows: np.ndarray, labels: Labels, freq: Any) -> tuple[Placement, Labels]:
    if sheet.time_col is None:
        if sheet.id_col is not None:
            sheet.require(labels.names.time_col, "time_col")
        if freq is not None:
            raise ValueError("freq is the spacing of time stamps, but y has none.")
        return place_in_order(rows, 1), labels
    stamps, kind = read_stamps(sheet.frame.get_column(sheet.time_col))
    if freq is not None:
        spacing = read_freq(freq, kind.kind != "number")
    else:
        spacing = named_spacing((kind.detail if kind.kind == "period" else sheet.freq) or "")
    placement, calendar, refusals = place_in_time(rows, stamps, kind, spacing)
    if refusals is not None and sheet.id_col is None:
        hint = "" if sheet.was_series else " If it holds several series, name their ids as id_col."
        raise ValueError(f"y cannot be read: {refusals[0]}.{hint}")
    return placement, replace(labels, calendar=calendar, time_type=kind, refusals=refusals)

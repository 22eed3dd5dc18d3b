"""Frames that do not say where their time is: along the columns, or in a column of numbers."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.frames import spelling, text
from tsjax.data.frames.columns import is_blank, numbers
from tsjax.data.frames.sheet import (
    Sheet,
    as_list,
    names_time,
    without_empty_rows,
    without_row_labels,
)
from tsjax.data.frames.stamps import is_dated_text, is_time
from tsjax.data.labels import Names

_YEARS = range(1800, 2200)
_ID_WORDS = re.compile(
    r"(sku|item|product|article|material|part|store|upc|ean)[ _]?(id|no|nr|number|code)?"
    r"|(.*[ _])?id",
    re.IGNORECASE,
)
_TOTALS = re.compile(r"\s*(grand )?(total|sum|average|mean)s?\s*", re.IGNORECASE)


def with_time_found(sheet: Sheet, names: Names, ndim: int, reserved: Sequence[Any]) -> Sheet:
    """`sheet` as it is meant, if its time lies across it or in a column such as `Year`."""
    if sheet.was_series or not len(sheet.frame):
        return sheet
    undated = sheet.time_col is None or sheet.row_labels
    has_values = set(as_list(names.value_col)) <= set(sheet.data_columns)
    across = ndim == 1 and not has_values and (undated or (sheet.indexed and not _is_timed(sheet)))
    if across and (dated := _dated_columns(sheet)):
        return _melted(sheet, names, dated)
    if not undated:
        return sheet
    taken = {*reserved, *as_list(names.value_col)}
    found = _time_columns(sheet, [name for name in sheet.data_columns if name not in taken])
    if len(found) == 1:
        dated = without_empty_rows(without_row_labels(sheet)._replace(time_col=found[0]))
        if sheet.id_cols or dated.frame.get_column(found[0]).is_unique().all():
            return dated
    if found and not has_values and not sheet.id_cols:
        raise ValueError(
            f"Column {found[0]!r} looks like time rather than a series, but does not date each "
            "row alone. Combine the time columns into one and name it as time_col, name any ids "
            "as id_col, or name the series as value_col."
        )
    months = [name for name in sheet.data_columns if str(name).lower() in text.MONTH_NUMBERS]
    if (
        ndim == 1
        and not has_values
        and 3 < len(months) < len(sheet.frame.columns) - sheet.row_labels
    ):
        raise ValueError(
            f"The columns, such as {months[0]!r}, are months without a year. Name them like "
            "'Jan 2024' if each row is a series, or list them as value_col if each column is."
        )
    return sheet


def id_doubt(sheet: Sheet, columns: list[Any]) -> str:
    """Words for a wide frame in which a column that is read as a series or as time may be ids."""
    for name in (x for x in (sheet.time_col, *columns) if _ID_WORDS.fullmatch(str(x))):
        column = sheet.frame.get_column(name)
        undated = sheet.time_col in (None, name) or sheet.row_labels
        if undated and len(columns) > 1 and column.dtype.is_integer() and column.is_unique().all():
            role = "a series" if name in columns else "time"
            return (
                f"{name!r} looks like ids, but is read as {role}, with a series in each column. If "
                "each row is a series, name the columns by their dates, "
                "such as 'Jan 2024', or transpose the frame."
            )
    return ""


def _is_timed(sheet: Sheet) -> bool:
    column = sheet.frame.get_column(sheet.time_col)
    return names_time(sheet.index.name) or is_time(column) or is_dated_text(column)


def _dated_columns(sheet: Sheet) -> list[Any]:
    """The columns whose names are dates, if most are."""
    columns = sheet.data_columns
    plain = [name for name in columns if str(name).strip().isdigit()]
    spelt = [name for name in columns if not str(name).strip().isdigit()]
    if not plain and not any(map(_is_date, spelt[:: len(spelt) // 4 + 1])):
        return []
    dated = list(filter(_is_date, spelt)) if len(spelt) > len(plain) else []
    if len(plain) > 2 and not dated:
        codes = np.unique([min(int(name), 2**62) for name in plain])
        reading = spelling.read_codes(codes, "", None)
        years = codes[0] in _YEARS and codes[-1] in _YEARS and (np.diff(codes) == 1).all()
        # Numbers that could be those of products are dates only if something else names the rows.
        named = spelt or sheet.id_cols or (sheet.indexed and not sheet.row_labels)
        if (reading and not reading.doubt) or ((reading or years) and named):
            dated = plain
    return dated if len(dated) > max(1, len(columns) - len(dated) - 1) else []


def _is_date(name: Any) -> bool:
    if isinstance(name, str):
        return spelling.looks_dated(name.strip())
    return isinstance(name, date) or type(name).__name__ == "Period"


def _melted(sheet: Sheet, names: Names, dated: list[Any]) -> Sheet:
    """A sheet with a series in each row, as a long one."""
    frame, ids = sheet.frame, list(sheet.id_cols)
    others = [name for name in sheet.data_columns if name not in dated]
    others = [name for name in others if not _TOTALS.fullmatch(str(name))]
    if not ids and sheet.indexed and not (sheet.row_labels and others):
        ids = [names.id_cols[0] if sheet.index.name is None else sheet.time_col]
        frame = frame.rename({sheet.time_col: ids[0]})
    elif not ids and not others:
        ids = [names.id_cols[0]]
        frame = frame.with_row_index(ids[0])
    elif not ids and len(others) > 1:
        raise ValueError(
            f"The columns from {dated[0]!r} on are dates, so each row is a series. Name as id_col "
            f"those of {others} that tell the rows apart."
        )
    ids = ids or others
    values = numbers(frame, dated)
    keyless = np.logical_and.reduce([is_blank(frame.get_column(name)) for name in ids])
    rows = np.flatnonzero(~(keyless & np.isnan(values).all(1)))
    long = nw.maybe_reset_index(
        frame[:, [frame.columns.index(x) for x in ids]][rows.repeat(len(dated))]
    )
    library, digits = nw.get_native_namespace(frame), str(dated[0]).strip().isdigit()
    times = [int(name) for name in dated] if digits else dated
    times = nw.new_series(names.time_col, times, backend=library)
    times = times[np.tile(np.arange(len(dated)), len(rows))]
    value_col = names.value_col if isinstance(names.value_col, str) else Names().value_col
    cells = nw.new_series(value_col, values[rows].ravel(), backend=library)
    long = long.with_columns(nw.maybe_reset_index(times), cells)
    return Sheet(long, tuple(ids), names.time_col)


def _time_columns(sheet: Sheet, columns: list[Any]) -> list[Any]:
    """Whole numbers in order, with a name like time, or leading the frame and running like it."""
    if len(sheet.data_columns) < 2 or len(sheet.frame) < 2:
        return []
    found = []
    for name in (x for x in columns if names_time(x) or x == sheet.data_columns[0]):
        column = sheet.frame.get_column(name)
        if not column.dtype.is_numeric():
            found += [name] * (names_time(name) and spelling.looks_dated(str(column[0])))
            continue
        values = numbers(sheet.frame, [name])[:, 0]
        if not (values := values[np.isfinite(values)]).size or (values % 1).any():
            continue
        distinct, changes = np.unique(values).astype(np.int64), np.diff(values)
        ordered = len(distinct) > 1 and ((changes >= 0).all() or (changes <= 0).all())
        years = distinct[0] in _YEARS and distinct[-1] in _YEARS
        dates = years or spelling.read_codes(distinct, "", None) is not None
        if names_time(name):
            found += [name] * bool(ordered or dates)
        elif name in ("index", "Unnamed: 0", ""):  # the row numbers of a file
            found += [name] * bool((changes == 1).all())
        elif dates and ordered and len(distinct) > 5 and isinstance(name, str):
            found += [name] * bool(not years or (np.diff(distinct) == 1).all())
    return found

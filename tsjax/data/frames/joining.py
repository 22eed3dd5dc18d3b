"""Further frames, such as regressors or new rows, matched to a panel by id, time and name."""

from typing import Any, NamedTuple

import numpy as np

from tsjax.data.frames.columns import numbers, read_ids
from tsjax.data.frames.placement import place_in_order
from tsjax.data.frames.sheet import Sheet, open_sheet, without_row_labels
from tsjax.data.frames.stamps import MISSING, read_stamps, stamp_words
from tsjax.data.labels import Labels, series_words
from tsjax.data.panel import stack_cells


class Matches(NamedTuple):
    """Row `sources[i]` of a frame is `offsets[i]` steps from the end of series `rows[i]`."""

    sources: np.ndarray
    rows: np.ndarray
    offsets: np.ndarray

    def where(self, kept: np.ndarray) -> "Matches":
        """Some of the matches."""
        return Matches(*(part[kept] for part in self))


def open_beside(data: Any, labels: Labels) -> Sheet:
    """A frame that goes with a panel. An unnamed numeric index says nothing of its rows."""
    return without_row_labels(open_sheet(data, labels.names))


def has_keys(sheet: Sheet, labels: Labels) -> bool:
    """Whether the rows can be matched by their stamps."""
    return sheet.time_col is not None and labels.calendar is not None


def match(sheet: Sheet, labels: Labels, count: int, name: str, *, strict: bool = False) -> Matches:
    """Match rows by id, or else to every series; and by stamp, or else in order from offset 1.

    Rows with another id or off the calendar are dropped, or if `strict` refused.
    """
    size = len(sheet.frame)
    if sheet.id_col is not None and labels.ids is not None:
        codes, ids, _ = read_ids(sheet.frame.get_column(sheet.id_col))
        places = labels.positions(ids)
        if (places < 0).any() if strict else (places < 0).all():
            raise ValueError(
                f"{name} has the id {ids[places < 0].tolist()[0]!r}, which the fit lacks. Its "
                f"ids are like {labels.ids[:1].tolist()[0]!r}."
            )
        sources = np.flatnonzero(places[codes] >= 0)
        rows = places[codes[sources]]
    else:
        sources, rows = np.tile(np.arange(size), count), np.repeat(np.arange(count), size)
    if sheet.time_col is None or labels.calendar is None:
        placement = place_in_order(rows, count)
        return Matches(sources, rows, placement.offsets + placement.lengths[rows])

    stamps, kind = read_stamps(sheet.frame.get_column(sheet.time_col))
    own = labels.time_type
    if kind.dated != own.dated or (kind.zone is None) != (own.zone is None):
        raise ValueError(
            f"The stamps of {name} must be like those of y, with or without a time zone as they "
            f"are, such as {stamp_words(int(labels.calendar.stamps(np.zeros(1, int), 0)[0]), own)}."
        )
    stamps, known = stamps[sources], stamps[sources] != MISSING
    stamps = np.where(known, stamps, 0)
    offsets, on_grid = labels.calendar.offsets(rows, stamps)
    on_grid = on_grid & known

    def refuse(place: Any, cause: str) -> ValueError:
        stamp = stamp_words(int(stamps[place]), kind) if known[place] else "no stamp"
        return ValueError(f"{name} has {cause}: {series_words(labels, int(rows[place]))}, {stamp}.")

    if strict and (odd := ~on_grid | (offsets <= 0)).any():
        raise refuse(odd.argmax(), "a row that does not continue the fit's calendar")
    kept = np.flatnonzero(on_grid)
    kept = kept[np.lexsort((offsets[kept], rows[kept]))]
    if (repeated := (np.diff(rows[kept]) == 0) & (np.diff(offsets[kept]) == 0)).any():
        raise refuse(kept[repeated.argmax()], "duplicate rows")
    return Matches(sources, rows, offsets).where(kept)


def gather(values: np.ndarray, found: Matches, lengths: np.ndarray, end: Any = 0) -> np.ndarray:
    """The frame's `values` as a stack of series of `lengths` that stop at the offset `end`."""
    found = found._replace(offsets=found.offsets - np.broadcast_to(end, lengths.shape)[found.rows])
    found = found.where((found.offsets <= 0) & (found.offsets > -lengths[found.rows]))
    return stack_cells(found.rows, found.offsets, values[found.sources], lengths)


def regressor_columns(sheet: Sheet, labels: Labels) -> list[Any]:
    """The fit's regressors by name; if they have none, each column but the keys and values."""
    if labels.regressors is not None and not (sheet.was_series and len(labels.regressors) == 1):
        return sheet.require(labels.regressors, "a regressor of the fit")
    values = () if sheet.was_series or labels.library is None else labels.names.value_col
    values = values if isinstance(values, tuple) else (values,)
    columns = [name for name in sheet.data_columns if name not in values]
    if not columns:
        raise ValueError("exog has no column besides ids, time and the series' own values.")
    return columns


def numbers_by_name(data: Any, names: tuple[str, ...] | None) -> np.ndarray:
    """The columns of a frame whose names read as `names`, or all but its keys."""
    sheet = open_beside(data, Labels())
    known = {str(name): name for name in sheet.data_columns}
    for name in set(names or ()) - set(known):
        raise ValueError(f"exog lacks the column {name!r}.")
    return numbers(sheet.frame, [known[name] for name in names or known])


def future_regressors(data: Any, labels: Labels, count: int, h: int | None) -> np.ndarray:
    """The next `h` rows (N, h, m) of each series' regressors, with NaN where there are none."""
    sheet = open_beside(data, labels)
    values = numbers(sheet.frame, regressor_columns(sheet, labels))
    if not has_keys(sheet, labels) and (sheet.id_col is None or labels.ids is None):
        return values
    found = match(sheet, labels, count, "exog")
    h = h or max(int(found.offsets.max(initial=1)), 1)
    return gather(values, found, np.full(count, h), h)


def new_rows(data: Any, exog: Any, labels: Labels, count: int, ndim: int) -> tuple[Any, Any, Any]:
    """What continues each series: a stack of values, their lengths, and a stack of regressors.

    The regressors come from `exog` if that is given, as a frame, and else from `data`'s columns.
    """
    sheet = open_beside(data, labels)
    wide = ndim == 1 and sheet.id_col is None and count > 1
    if wide:
        columns = [name for name in sheet.data_columns if name not in (labels.regressors or ())]
        places = labels.positions(np.fromiter(columns, object, len(columns)))
        if labels.ids is None and len(columns) == count:
            places = np.arange(count)
        if (places < 0).any():
            raise ValueError(f"new_y has the column {columns[places.argmin()]!r}, not in the fit.")
        values = np.full((len(sheet.frame), count), np.nan)
        values[:, places] = numbers(sheet.frame, columns)
    else:
        values = numbers(sheet.frame, _new_value_columns(sheet, labels))
    found = match(sheet, labels, count, "new_y", strict=True)
    lengths = np.zeros(count, np.int64)
    np.maximum.at(lengths, found.rows, found.offsets)
    picked = values[found.sources, found.rows if wide else 0 if ndim == 1 else slice(None)]
    stack = stack_cells(found.rows, found.offsets - lengths[found.rows], picked, lengths)

    if exog is not None:
        sheet = open_beside(exog, labels)
        if has_keys(sheet, labels) or len(sheet.frame) != len(values):
            found = match(sheet, labels, count, "exog")
    elif labels.regressors is None:
        return stack, lengths, None
    regressors = numbers(sheet.frame, regressor_columns(sheet, labels))
    return stack, lengths, gather(regressors, found, lengths, lengths)


def _new_value_columns(sheet: Sheet, labels: Labels) -> list[Any]:
    if sheet.was_series or labels.library is None:
        return sheet.data_columns
    own = [] if labels.ids is None else labels.ids.tolist()
    if sheet.id_col is None and len(own) == 1 and own[0] in sheet.data_columns:
        return own  # one column of a wide frame
    return sheet.require(labels.names.value_col, "the values")

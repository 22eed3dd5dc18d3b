"""Where two things with ids meet in a statistic, they are joined by id."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.frames.columns import is_frame
from tsjax.data.frames.ids import read_ids
from tsjax.data.frames.joining import numbers_by_name, open_beside
from tsjax.data.labels import Labels, labels_of, match_ids
from tsjax.data.panel import Panel


def in_order_of(first: Panel, other: Panel, name: str) -> Panel:
    """The series of `other` that go with those of `first`; all of them, if either has no ids."""
    if len(first) == len(other) == 1:  # such as two columns of one frame
        return other
    rows = match_ids(first.labels, other.labels, f"the first argument of {name}", "another")
    if rows is None:
        return other
    exog = None if other.exog is None else other.exog[rows]
    parts = {"values": other.values[rows], "lengths": other.lengths[rows], "exog": exog}
    return replace(other, labels=other.labels.take(rows), **parts)


def for_each_series(panel: Panel, value: Any, name: str) -> Any:
    """An argument with an entry for each series, in the panel's order if it says whose each is.

    A dict does, as do a pandas Series indexed by id and a frame of ids and one other column.
    """
    labels = labels_of(panel.labels, len(panel))
    keyed = _ids_and_values(value, labels, name)
    if keyed is None:
        return value
    ids = np.fromiter(keyed[0], object, len(keyed[0]))
    if len(set(keyed[0])) < len(ids):
        raise ValueError(f"{name} has an id twice: give one entry for each series.")
    rows = match_ids(labels, Labels(ids=ids), "y", name) if len(ids) else None
    if rows is None:
        raise ValueError(f"{name} must have an entry for each id of y, which must be a frame.")
    return np.asarray(keyed[1])[rows]


def _ids_and_values(value: Any, labels: Labels, name: str) -> tuple[list[Any], Any] | None:
    if isinstance(value, Mapping):
        return list(value), list(value.values())
    if labels.ids is None or not is_frame(value):
        return None
    if nw.dependencies.is_into_series(value):
        index = nw.maybe_get_index(nw.from_native(value, series_only=True))
        counts_rows = index is None or (type(index).__name__ == "RangeIndex" and not index.name)
        return None if index is None or counts_rows else (index.tolist(), value.to_numpy())
    sheet = open_beside(value, labels)
    if sheet.id_cols != labels.names.id_cols or len(sheet.data_columns) != 1:
        raise ValueError(f"As a frame, {name} needs the id {labels.names.id_col!r} and one column.")
    codes, ids, _ = read_ids(sheet.frame, sheet.id_cols)
    return ids[codes].tolist(), sheet.frame.get_column(sheet.data_columns[0]).to_numpy()


def rows_by_series(frame: Any, columns: tuple[str, ...] | None, labels: Labels) -> np.ndarray:
    """The `columns` of a frame, (h, m); or if both sides have ids, each series' rows (N, h, m)."""
    values, sheet = numbers_by_name(frame, columns), open_beside(frame, labels)
    if labels.ids is None or not sheet.id_cols:
        return values
    codes, ids, _ = read_ids(sheet.frame, sheet.id_cols)
    order, counts = np.argsort(codes, kind="stable"), np.bincount(codes)
    places = np.arange(len(codes)) - np.repeat(counts.cumsum() - counts, counts)
    stack = np.full((len(ids), counts.max(), values.shape[1]), np.nan)
    stack[codes[order], places] = values[order]
    return stack[match_ids(labels, Labels(ids=ids), "the regression", "exog")]

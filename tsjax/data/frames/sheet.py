"""Any frame or series in one form: a narwhals frame, and which of its columns are keys."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.frames.columns import is_pandas
from tsjax.data.frames.stamps import is_time
from tsjax.data.labels import Names

_DEFAULTS = Names()


class Sheet(NamedTuple):
    """`id_col` and `time_col` are None where the frame has none."""

    frame: Any
    id_col: Any
    time_col: Any
    was_series: bool
    indexed: bool  # whether the time came as a pandas index
    row_labels: bool  # whether that index is unnamed whole numbers, which may not be time at all
    freq: str | None  # what pandas says of the index

    @property
    def data_columns(self) -> list[Any]:
        """The columns that are not keys."""
        return [name for name in self.frame.columns if name not in (self.id_col, self.time_col)]

    def require(self, names: Any, argument: str) -> list[Any]:
        """`names`, one or several, as a list of columns that the frame has."""
        names = list(names) if isinstance(names, list | tuple) else [names]
        for name in set(names) - set(self.frame.columns):
            known = ", ".join(map(repr, self.frame.columns[:20]))
            raise ValueError(f"There is no column {name!r} for {argument}; the frame has {known}.")
        return names


def open_sheet(data: Any, names: Names, *, strict: bool = False) -> Sheet:
    """Find the keys of `data`. If `strict`, names other than the default ones must be there."""
    frame = nw.from_native(data, eager_only=True, allow_series=True)
    was_series = isinstance(frame, nw.Series)
    if isinstance(frame, nw.Series):
        unnamed = frame.name is None or frame.name == ""
        value_col = names.value_col if isinstance(names.value_col, str) else _DEFAULTS.value_col
        frame = (frame.alias(value_col) if unnamed else frame).to_frame()
    index = None
    if is_pandas(frame):
        frame, index = _without_index(frame.to_native(), names)
    sheet = Sheet(frame, None, None, was_series, False, False, None)
    if names.id_col in frame.columns or (strict and names.id_col != _DEFAULTS.id_col):
        sheet = sheet._replace(id_col=sheet.require(names.id_col, "id_col")[0])
    if names.time_col in frame.columns:
        return sheet._replace(time_col=names.time_col)
    if strict and names.time_col not in (_DEFAULTS.time_col, getattr(index, "name", None)):
        sheet.require(names.time_col, "time_col")

    row_labels = index is not None and index.name is None and index.dtype.kind in "iuf"
    if (index is None or row_labels) and not was_series:
        doubtful = [name for name, kind in frame.schema.items() if not kind.is_numeric()]
        dated = [name for name in doubtful if is_time(frame.get_column(name))]
        if len(dated) == 1:
            return sheet._replace(time_col=dated[0])
    if index is None:
        return sheet
    name = names.time_col if index.name is None or index.name in frame.columns else index.name
    native = frame.to_native().copy(deep=False)
    native[name] = index
    frame, freq = nw.from_native(native), getattr(index, "freqstr", None)
    return Sheet(frame, sheet.id_col, name, was_series, True, row_labels, freq)


def _without_index(native: Any, names: Names) -> tuple[Any, Any]:
    """The frame with its keys as columns, and an index that may still be its time."""
    index, keys = native.index, (names.id_col, names.time_col)
    if index.nlevels > 1 or index.name == names.id_col:
        if index.nlevels == 2 and not set(index.names) & set(keys):
            native = native.rename_axis(list(keys))
        kept = [name for name in native.index.names if name not in native.columns]
        native, index = native.reset_index(kept), None
    if native.columns.nlevels > 1:
        native = native.set_axis([" ".join(map(str, name)) for name in native.columns], axis=1)
    return nw.from_native(native.reset_index(drop=True)), index


def settle_row_labels(sheet: Sheet) -> Sheet:
    """Keep an unnamed numeric index as time only if it runs like time."""
    if not sheet.row_labels:
        return sheet
    if sheet.id_col is None:
        labels = sheet.frame.get_column(sheet.time_col).to_numpy().astype(float)
        changes = np.diff(labels)
        if not (changes > 0).all():
            raise ValueError(
                "The index has unsorted or duplicate numbers and no name, so its meaning is "
                "unclear. If it is time, name it: rename_axis('time'). If the rows are in time "
                "order, drop it: reset_index(drop=True)."
            )
        steady = not len(changes) or (changes == changes.min()).mean() >= 0.5
        if steady and (labels % 1 == 0).all() and not (changes % changes.min(initial=1e18)).any():
            return sheet
    return without_row_labels(sheet)


def without_row_labels(sheet: Sheet) -> Sheet:
    """The sheet with an unnamed numeric index left out."""
    if not sheet.row_labels:
        return sheet
    frame = sheet.frame.drop(sheet.time_col)
    return sheet._replace(frame=frame, time_col=None, indexed=False, row_labels=False)

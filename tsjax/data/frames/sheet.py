"""Any frame or series in one form: a narwhals frame, and which of its columns are keys."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.frames.columns import is_blank, is_pandas
from tsjax.data.frames.ids import without_spaces
from tsjax.data.frames.spelling import read_codes
from tsjax.data.frames.stamps import is_dated_text, is_time
from tsjax.data.labels import Names

_DEFAULTS = Names()
_TIME_WORDS = re.compile(
    r"(fiscal|calendar)?(y(ea)?r|fy|quarter|qtr|month|week|day|date|period|time(stamp)?|ds"
    r"|year(month|week|quarter)|yyyy(mm|ww|mmdd)?)(key|id|no|num(ber)?)?"
)
_NAMELESS = re.compile(r"(Unnamed: \d+|_duplicated_\d+|\s*)")


class Sheet(NamedTuple):
    """`id_cols` is empty, and `time_col` None, where the frame has none."""

    frame: Any
    id_cols: tuple[Any, ...] = ()
    time_col: Any = None
    was_series: bool = False
    indexed: bool = False  # whether the time came as a pandas index
    row_labels: bool = False  # whether that is unnamed whole numbers, which may not be time at all
    freq: Any = None  # the offset of that index
    index: Any = None  # a pandas index as it came
    kept: np.ndarray | None = None  # which rows were not empty, if any was

    @property
    def data_columns(self) -> list[Any]:
        """The columns that are not keys."""
        return [name for name in self.frame.columns if name not in (*self.id_cols, self.time_col)]

    def require(self, names: Any, argument: str) -> list[Any]:
        """`names`, one or several, as a list of columns that the frame has."""
        names, present = as_list(names), set(self.frame.columns)
        for name in (name for name in names if name not in present):
            known = ", ".join(map(repr, self.frame.columns[:20]))
            raise ValueError(
                f"There is no column {name!r} for {argument}; the frame has {known}."
                + _misread_words(self.frame.columns)
            )
        return names


def _misread_words(columns: list[Any]) -> str:
    """What the names of the columns tell of a file that was read wrongly."""
    names = list(map(str, columns))
    if any(re.search("[;\t|].*[;\t|]", name) for name in names):
        return " The file seems to have another separator: read it again with that."
    if any(name.startswith("sep=") or _NAMELESS.fullmatch(name) for name in names[1:]):
        return " If the file has lines above its header, read it again without them."
    return ""


def as_list(names: Any) -> list[Any]:
    """One name or several, as a list."""
    return list(names) if isinstance(names, list | tuple) else [names]


def names_time(name: Any) -> bool:
    """Whether a column's name is a word for time, such as "Year"."""
    return isinstance(name, str) and bool(_TIME_WORDS.fullmatch(re.sub(r"[\W_]", "", name.lower())))


def open_sheet(
    data: Any, names: Names, *, strict: bool = False, wanted: Sequence[Any] = ()
) -> Sheet:
    """Find the keys of `data`. If `strict`, names other than the default ones must be there.

    `wanted` holds the other columns that will be asked for by name.
    """
    wanted = [*names.id_cols, names.time_col, *as_list(names.value_col), *wanted]
    if nw.dependencies.is_polars_lazyframe(data):
        whole = strict and set(wanted) <= set(data.collect_schema().names())
        data = (data.select(list(dict.fromkeys(wanted))) if whole else data).collect()
    frame = nw.from_native(data, eager_only=True, allow_series=True)
    was_series = isinstance(frame, nw.Series)
    if isinstance(frame, nw.Series):
        unnamed = frame.name is None or frame.name == ""
        value_col = names.value_col if isinstance(names.value_col, str) else _DEFAULTS.value_col
        frame = (frame.alias(value_col) if unnamed else frame).to_frame()
    given = index = None
    if is_pandas(frame):
        given = frame.to_native().index
        frame, index, names = _without_index(frame.to_native(), names, strict)
    frame = _tidy_columns(frame, wanted)
    sheet = Sheet(frame, was_series=was_series, index=given)
    if strict and names.id_col != _DEFAULTS.id_col:
        sheet.require(names.id_cols, "id_col")
    sheet = sheet._replace(id_cols=tuple(name for name in names.id_cols if name in frame.columns))
    return without_empty_rows(_with_time(sheet, index, names, strict))


def _with_time(sheet: Sheet, index: Any, names: Names, strict: bool) -> Sheet:
    frame = sheet.frame
    if names.time_col in frame.columns:
        return sheet._replace(time_col=names.time_col)
    if strict and names.time_col not in (_DEFAULTS.time_col, getattr(index, "name", None)):
        sheet.require(names.time_col, "time_col")
    row_labels = index is not None and index.name is None and index.dtype.kind in "iuf"
    if (index is None or row_labels) and not sheet.was_series:
        doubtful = [name for name, kind in frame.schema.items() if not kind.is_numeric()]
        doubtful = [name for name in doubtful if name not in sheet.id_cols]
        for test in (is_time, is_dated_text):
            if len(dated := [name for name in doubtful if test(frame.get_column(name))]) == 1:
                return sheet._replace(time_col=dated[0])
    if index is None:
        return sheet
    name = names.time_col if index.name is None or index.name in frame.columns else index.name
    native = frame.to_native().copy(deep=False)
    native[name] = index
    sheet = sheet._replace(frame=nw.from_native(native), time_col=name, indexed=True)
    return sheet._replace(row_labels=row_labels, freq=getattr(index, "freq", None))


def _without_index(native: Any, names: Names, strict: bool) -> tuple[Any, Any, Names]:
    """The frame with its keys as columns, an index that may still be its time, and their names."""
    index = native.index
    if index.nlevels > 1:
        levels, names = _level_names(native, names, strict)
        native = native.rename_axis(levels)
    if index.nlevels > 1 or index.name in names.id_cols:
        kept = [name for name in native.index.names if name not in native.columns]
        native, index = native.reset_index(kept), None
    if native.columns.nlevels > 1:
        native = native.set_axis([" ".join(map(str, name)) for name in native.columns], axis=1)
    return nw.from_native(native.reset_index(drop=True)), index, names


def _level_names(native: Any, names: Names, strict: bool) -> tuple[list[Any], Names]:
    """Names for the levels of a MultiIndex, of which one is time and the others are ids."""
    levels, time = list(native.index.names), None
    # Two levels that no argument names stand for `id_col` and `time_col`, and take those names.
    if len(levels) == 2 and not {*names.id_cols, names.time_col} & {*levels, *native.columns}:
        strict = False
    if names.time_col in levels:
        time = levels.index(names.time_col)
    elif names.time_col not in native.columns:
        if strict and names.time_col != _DEFAULTS.time_col and None not in levels:
            return levels, names  # and so it is reported as missing
        columns = [nw.from_native(x.to_series(), series_only=True) for x in native.index.levels]
        free = [place for place, name in enumerate(levels) if name not in names.id_cols]
        dated = [
            place for place in free if is_time(columns[place]) or is_dated_text(columns[place])
        ]
        dated = dated or [place for place in free if names_time(levels[place])] or free
        if dated:
            time = dated[-1]
            levels[time] = levels[time] if strict and levels[time] else names.time_col
            names = names._replace(time_col=levels[time])
    others = [place for place in range(len(levels)) if place != time]
    levels = [f"level_{place}" if name is None else name for place, name in enumerate(levels)]
    if set(names.id_cols) & {*levels, *native.columns}:
        return levels, names
    unnamed = all(native.index.names[place] is None for place in others)
    if len(others) == len(names.id_cols) and (unnamed or not (strict or len(others) > 1)):
        for place, name in zip(others, names.id_cols, strict=True):
            levels[place] = name
    elif strict and names.id_col == _DEFAULTS.id_col:
        ids = [levels[place] for place in others]
        for name in (name for name in ids if len(ids) > 1 and names_time(name)):
            raise ValueError(
                f"The index has both {name!r} and {names.time_col!r}, which look like time. "
                "Combine them into one level of dates, or name the ids as id_col."
            )
        names = names._replace(id_col=tuple(ids) if len(ids) > 1 else ids[0])
    return levels, names


def _tidy_columns(frame: Any, wanted: list[Any]) -> Any:
    """Without empty nameless columns, and with `wanted` names for those that stray from them."""
    texts = [name for name in frame.columns if isinstance(name, str)]
    nameless = [name for name in texts if _NAMELESS.fullmatch(name) and name not in wanted]
    if empty := [name for name in nameless if len(frame) and is_blank(frame[name]).all()]:
        frame = frame.drop(empty) if len(empty) < len(frame.columns) else frame
    strays = spelt_as(frame.columns, wanted)
    return frame.rename(strays) if strays else frame


def spelt_as(columns: list[Any], wanted: list[Any]) -> dict[str, str]:
    """The `wanted` name of each column that differs from it only in spaces or case."""
    texts, strays = [x for x in columns if isinstance(x, str) and x not in wanted], {}
    for name in (name for name in wanted if isinstance(name, str) and name not in columns):
        spelling = str if name in _DEFAULTS else str.casefold  # a wide frame may have a column Y
        near = [x for x in texts if spelling(without_spaces(x)) == spelling(without_spaces(name))]
        strays |= {near[0]: name} if len(near) == 1 else {}
    return strays


def without_empty_rows(sheet: Sheet) -> Sheet:
    """Rows with neither keys nor values, as spreadsheets leave; without keys they are gaps."""
    time = [] if sheet.time_col is None or sheet.row_labels else [sheet.time_col]
    if sheet.kept is not None or not (keys := [*time, *sheet.id_cols]):
        return sheet
    first = sheet.frame.get_column(keys[0])
    if not first.null_count() and not (
        first.dtype.is_float() or first.dtype in (nw.String, nw.Object)
    ):
        return sheet
    empty = np.flatnonzero(is_blank(first))
    for name in [*keys[1:], *sheet.data_columns]:
        if empty.size:
            empty = empty[is_blank(sheet.frame.get_column(name)[empty])]
    if not empty.size:
        return sheet
    kept = np.ones(len(sheet.frame), bool)
    kept[empty] = False
    frame = nw.maybe_reset_index(sheet.frame[np.flatnonzero(kept)])
    return sheet._replace(frame=frame, kept=kept)


def settle_row_labels(sheet: Sheet) -> Sheet:
    """Keep an unnamed numeric index as time only if it runs like time."""
    if not sheet.row_labels:
        return sheet
    if not sheet.id_cols:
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
        codes = read_codes(labels.astype(np.int64), "", None) if (labels % 1 == 0).all() else None
        if codes and not codes.doubt:
            return sheet
    return without_row_labels(sheet)


def without_row_labels(sheet: Sheet) -> Sheet:
    """The sheet with an unnamed numeric index left out."""
    if not sheet.row_labels:
        return sheet
    frame = sheet.frame.drop(sheet.time_col)
    return sheet._replace(frame=frame, time_col=None, indexed=False, row_labels=False)

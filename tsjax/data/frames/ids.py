"""Id columns of any type as the series of each row, and back in the same type."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from numbers import Number
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.calendars.zones import zone_name
from tsjax.data.extras import require
from tsjax.data.frames.columns import as_arrow, factorize, is_pandas
from tsjax.data.frames.stamps import TimeType, write_stamps
from tsjax.data.labels import Labels, id_keys, objects

_INVISIBLE = re.compile("[\\s\0\u200b-\u200d\u2060\ufeff]")
_SLIPS_CHECKED = 5


class IdType(NamedTuple):
    """Whether ids were "plain", "categorical" or an "enum", and then all their levels; or
    "composite", and then the type of each of their `parts`.
    """

    kind: str = "plain"
    levels: tuple[Any, ...] = ()
    dtype: str = ""  # in NumPy, of a part
    native: str = ""  # the library's name for a type that NumPy lacks, or for that of the levels
    zone: str | None = None
    parts: tuple["IdType", ...] = ()


def read_ids(frame: Any, names: Sequence[Any]) -> tuple[np.ndarray, np.ndarray, IdType]:
    """The series of each row, the ids in order of appearance, and their type."""
    columns = [_read_column(frame.get_column(name)) for name in names]
    if len(columns) == 1:
        return columns[0]
    codes, firsts = columns[0][0], None
    for more, distinct, _ in columns[1:]:
        codes, firsts = _renumber(codes.astype(np.int64, copy=False) * len(distinct) + more)
    parts = [distinct[own[firsts]] for own, distinct, _ in columns]
    kinds = tuple(kind._replace(dtype=str(distinct.dtype)) for _, distinct, kind in columns)
    return codes, combined(parts), IdType("composite", parts=kinds)


def combined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Composite ids from their columns."""
    return objects(zip(*(x if x.dtype.kind in "Mm" else x.tolist() for x in parts), strict=True))


def separated(ids: np.ndarray, kind: IdType) -> list[np.ndarray]:
    """The inverse of `combined`."""
    columns = (objects(one[place] for one in ids) for place in range(len(kind.parts)))
    return [column.astype(part.dtype) for column, part in zip(columns, kind.parts, strict=True)]


def _renumber(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`keys` numbered in order of appearance, and the first row of each."""
    if keys.max(initial=0) > 2 * len(keys):  # too sparse for a table
        keys = np.unique(keys, return_inverse=True)[1]
    runs = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))[: len(keys)]
    table = np.full(keys.max(initial=0) + 1, len(keys))
    np.minimum.at(table, keys[runs], runs)
    firsts = np.sort(table[table < len(keys)])
    table[keys[firsts]] = np.arange(len(firsts))
    return table[keys], firsts


def _read_column(column: Any) -> tuple[np.ndarray, np.ndarray, IdType]:
    codes, ids = factorize(column)
    missing = codes < 0
    if ids.dtype.kind == "f":
        missing |= np.isin(codes, np.flatnonzero(np.isnan(ids)))
    if missing.any():
        raise ValueError(
            f"Column {column.name!r} has no id in row {int(missing.argmax())}. Fill or drop such "
            "rows."
        )
    return codes, ids, _type_of(column)


def _type_of(column: Any) -> IdType:
    native, dtype = column.to_native(), column.dtype
    if column.implementation.is_polars():
        if dtype == nw.Enum:
            return IdType("enum", tuple(dtype.categories))
        name = ""
    else:
        name = _pandas_name(native.dtype) if is_pandas(column) else str(native.type)
    if name == "category":
        levels = native.cat.categories
        kind = "enum" if native.cat.ordered else "categorical"
        return IdType(kind, tuple(levels.tolist()), native=_pandas_name(levels.dtype))
    if name.startswith("dictionary") and "ordered=1" in name:
        levels = as_arrow(column).combine_chunks().dictionary
        return IdType("enum", tuple(levels.to_pylist()), native=name)
    if name.startswith("dictionary") or dtype == nw.Categorical:
        return IdType("categorical", native=name)
    zone = dtype.time_zone if dtype == nw.Datetime else None
    zone = zone and zone_name(native.dt.tz if is_pandas(column) else zone)
    return IdType(native="" if name == "object" else name, zone=zone)


def _pandas_name(dtype: Any) -> str:
    return f"string[{dtype.storage}]" if str(dtype) == "string" else str(dtype)


def write_ids(
    names: Sequence[Any], ids: np.ndarray, rows: np.ndarray, kind: IdType, library: Any
) -> Iterator[Any]:
    """`ids[rows]` as narwhals series of the types that they came in."""
    columns = zip(separated(ids, kind), kind.parts, strict=True) if kind.parts else [(ids, kind)]
    for name, (values, part) in zip(names, columns, strict=True):
        if values.dtype == object and part.zone and isinstance(values[0], datetime):
            values = np.array(id_keys(values), "M8[ns]" if "[ns" in part.native else "M8[us]")
        if part.zone and values.dtype.kind == "M":
            unit = TimeType("datetime", np.datetime_data(values.dtype)[0], part.zone)
            native = write_stamps(name, values.astype("M8[us]").view(np.int64), unit, library)
            native = native.to_native()
        else:
            native = _WRITERS[library.__name__](values, part, library)
        column = nw.from_native(native, series_only=True)[rows].alias(name)
        yield nw.maybe_reset_index(column)


def _coded(values: np.ndarray, kind: IdType) -> tuple[np.ndarray, list[Any]]:
    """The level of each id, and the levels, with any that the type did not know at the end."""
    levels = list(kind.levels)
    codes = Labels(ids=objects(levels)).positions(values)
    new, seen = values[codes < 0], {}
    keys = list(new) if new.dtype.kind in "Mm" else new.tolist()
    codes[codes < 0] = [len(levels) + seen.setdefault(key, len(seen)) for key in keys]
    return codes, [*levels, *seen]


def _to_pandas(values: np.ndarray, kind: IdType, pandas: Any) -> Any:
    if kind.native.startswith("dictionary") and kind.native.endswith("[pyarrow]"):
        coded = _to_arrow(values, kind, require("pyarrow"))
        return pandas.Series(pandas.arrays.ArrowExtensionArray(coded))
    codes, levels = (None, values) if kind.kind == "plain" else _coded(values, kind)
    typed = pandas.Series(levels)
    if kind.native and not kind.native.startswith(("dictionary", "double", "float")):
        with suppress(TypeError, ValueError, NotImplementedError):  # another library's name
            cast = typed.astype(kind.native)
            typed = cast if cast.tolist() == typed.tolist() else typed
    if codes is None:
        return typed
    return pandas.Series(pandas.Categorical.from_codes(codes, typed, ordered=kind.kind == "enum"))


def _to_arrow(values: np.ndarray, kind: IdType, arrow: Any) -> Any:
    def typed(items: Any, alias: str) -> Any:
        array = arrow.array(_portable(items))
        with suppress(ValueError, NotImplementedError):  # another library's name
            return array.cast(arrow.type_for_alias(alias))
        return array

    if kind.kind == "plain":
        return arrow.chunked_array([typed(values, kind.native)])
    aliases = dict(re.findall(r"(values|indices)=([^,]+)", kind.native))
    codes, levels = _coded(values, kind)
    codes, levels = (
        typed(codes, aliases.get("indices", "int32")),
        typed(levels, aliases.get("values", "")),
    )
    coded = arrow.DictionaryArray.from_arrays(codes, levels, ordered=kind.kind == "enum")
    return arrow.chunked_array([coded])


def _to_polars(values: np.ndarray, kind: IdType, polars: Any) -> Any:
    column = polars.Series(_portable(values))
    if kind.kind == "plain" or column.dtype != polars.String:
        return column  # polars has categories of text only
    levels = [str(level) for level in _coded(values, kind)[1]]
    return column.cast(polars.Enum(levels) if kind.kind == "enum" else polars.Categorical)


def _portable(values: Any) -> Any:
    """Ids in a form that polars and pyarrow take: of one type, or else as text."""
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values.astype("datetime64[ms]") if values.dtype == "datetime64[s]" else values
    values, kinds = list(values), set(map(type, values))
    if kinds == {int} and max(values) >= 2**63:
        return np.array(values, np.uint64)
    usual = len(kinds) == 1 and isinstance(values[0], str | bytes | Number | date | np.generic)
    return values if usual else [str(value) for value in values]


_WRITERS = {"pandas": _to_pandas, "pyarrow": _to_arrow, "polars": _to_polars}


def without_spaces(text: str) -> str:
    """`text` less its spaces and invisible marks, with one encoding for each letter."""
    return _INVISIBLE.sub("", text if text.isascii() else unicodedata.normalize("NFKC", text))


def loosely(one: Any) -> Any:
    """An id without what a slip of the hand changes: spaces, case and a final full stop."""
    if isinstance(one, tuple):
        return tuple(map(loosely, one))
    return without_spaces(one).casefold().rstrip(".") if isinstance(one, str) else one


def lookalike_doubt(ids: np.ndarray, share_time: Callable[[int, int], bool]) -> str:
    """Words for ids that differ only invisibly, or by a slip and with no time point in common."""
    if ids.dtype != object or not len(ids):
        return ""
    keys = [one if isinstance(one, tuple) else (one,) for one in ids.tolist()]
    pairs, slips = [], 0
    for column in zip(*keys, strict=False):
        groups: dict[Any, list[str]] = {}
        for one in dict.fromkeys(column):
            if isinstance(one, str):
                groups.setdefault(loosely(one), []).append(one)
        for first, *others in (group for group in groups.values() if len(group) > 1):
            for other in others:
                if without_spaces(first) == without_spaces(other):
                    pairs.append(f"{first!a} and {other!a}")
                elif (slips := slips + 1) <= _SLIPS_CHECKED:
                    shared = share_time(column.index(first), column.index(other))
                    pairs += [] if shared else [f"{first!r} and {other!r}"]
    if not pairs:
        return ""
    more = f", and {len(pairs) - 3} more" if len(pairs) > 3 else ""
    return (
        "Some ids differ only by spaces, case, a full stop or the encoding of a letter, and are "
        f"read as different series: {'; '.join(pairs[:3])}{more}. If they are one, mend them."
    )

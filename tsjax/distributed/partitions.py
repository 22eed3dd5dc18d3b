"""A long Dask frame as partitions of whole series, which are all read as one table would be."""

import zlib
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.calendars.frequencies import OPEN, spacing_of
from tsjax.data.calendars.grid import MISSING, Spacing
from tsjax.data.calendars.inference import Tally, likeliest
from tsjax.data.calendars.opening import WEEK
from tsjax.data.calendars.rows import BY_ROW
from tsjax.data.doubts import warn_of
from tsjax.data.extras import require
from tsjax.data.frames import absence, reading
from tsjax.data.frames.columns import factorize
from tsjax.data.frames.ids import loosely, read_ids
from tsjax.data.frames.placement import clock_zone, opening_times, tally_spacings
from tsjax.data.frames.reading import Timing
from tsjax.data.frames.sheet import as_list, open_sheet, spelt_as
from tsjax.data.inputs import Input, read_table
from tsjax.data.labels import Labels, Names, id_keys
from tsjax.data.panel import Panel

_KEY = "_tsjax_key"


class Job(Protocol):
    """What is done with each partition."""

    looks_ahead: ClassVar[bool]  # whether it matters that a series ends before the table does

    def columns(self, reader: "Reader", time: Any, has_future: bool, /) -> list[tuple[Any, Any]]:
        """The name and type of each column after the ids, if stamps have the type `time`."""
        ...

    def run(self, panel: Panel, future: Any, /) -> Any:
        """The result for a partition's series; `future` has their future rows, and maybe others."""
        ...


class _Seen(NamedTuple):
    """What one partition shows before the table's last stamp is known."""

    labels: Labels
    doubts: tuple[str, ...]


@dataclass(frozen=True)
class Reader:
    """How to read a partition. `common` is the spacing of all the table's stamps together."""

    names: Names
    ndim: int
    regressors: list[str]
    timing: Timing
    common: Spacing | None = None
    warns: bool = True

    @classmethod
    def of(cls, names: Names, ndim: int, exog: Any, timing: Timing) -> "Reader":
        """The reader for these arguments of a call, if they are valid."""
        if (ndim > 1) != isinstance(names.value_col, tuple):
            raise ValueError("value_col must be a list for a system, and otherwise one column.")
        regressors = [] if exog is None else as_list(exog)
        if not all(isinstance(name, str) for name in regressors):
            raise ValueError("exog must name columns of the frame. Merge the regressors into it.")
        return cls(names, ndim, regressors, timing.checked())

    @property
    def by_row(self) -> bool:
        """Whether each row is a step."""
        return spacing_of(self.timing.freq) == BY_ROW

    def read(self, rows: Any) -> Input | None:
        """The partition's series, if it has any."""
        if not len(open_sheet(rows, self.names).frame):
            return None
        return read_table(rows, self.regressors or None, None, self.ndim, self.names, self.timing)


def map_series(job: Job, reader: Reader, frame: Any, future: Any = None) -> Any:
    """The lazy frame of `job`'s results for the series of `frame`."""
    dask, dd = require("dask", extra="dask"), require("dask.dataframe", extra="dask")
    if not isinstance(frame, dd.DataFrame):
        raise ValueError(
            f"frame must be a Dask DataFrame, not a {type(frame).__name__}. For data in memory use "
            "tj.fit or tj.evaluation."
        )
    names, ids = reader.names, list(reader.names.id_cols)
    rows = _select(
        frame, [*ids, names.time_col, *as_list(names.value_col), *reader.regressors], "frame"
    )
    keys = rows._meta[[*ids, names.time_col]].reset_index(drop=True)
    empty = _no_result(job, reader, keys, future is not None)
    parts = _by_series(rows, ids, rows.npartitions)
    futures = [None] * len(parts) if future is None else _futures(future, reader, len(parts))

    agreed = _whole(reader)
    if not (reader.by_row and keys[names.time_col].dtype.kind == "M"):
        stamps = rows[[names.time_col]].drop_duplicates(split_out=1).to_delayed()
        agreed = dask.delayed(_survey)(agreed, stamps)
    if reader.timing.freq is None or reader.timing.absent == "zero":
        tallies = [dask.delayed(_tally)(agreed, x) for x in parts]
        agreed = dask.delayed(_with_spacing)(agreed, tallies)
        seen = [dask.delayed(_look)(agreed, x) for x in parts]
        agreed = dask.delayed(_with_end)(agreed, seen, job.looks_ahead)
    job, like, pairs = _whole(job), _whole(empty), zip(parts, futures, strict=True)
    results = [dask.delayed(_run)(job, agreed, part, later, like) for part, later in pairs]
    # Were this a `map_partitions` over several frames, Dask would realign its columns by index.
    return dd.from_delayed(results, meta=empty, verify_meta=False)


def _no_result(job: Job, reader: Reader, keys: Any, has_future: bool) -> Any:
    """An empty result, given an empty frame of the ids and the time."""
    time, empty = keys[reader.names.time_col].dtype, keys[list(reader.names.id_cols)].copy()
    time = time.categories.dtype if time.name == "category" else time  # it lacks those to come
    if reader.by_row and time.kind in "iu":
        time = "Int64"  # a stamp before or after a series' rows is unknown
    for name, kind in job.columns(reader, time, has_future):
        if name in empty:
            raise ValueError(f"The result has a column {name!r} of its own: rename yours.")
        empty[name] = require("pandas").Series(dtype=kind)
    return empty


def _whole(value: Any) -> Any:
    """`value` as one node of the graph, which Dask does not look into."""
    return require("dask").delayed(value, traverse=False)


def _select(frame: Any, columns: list[Any], argument: str, optional: Any = ()) -> Any:
    if frame.index.name in columns and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    if strays := spelt_as(list(frame.columns), columns):
        frame = frame.rename(columns=strays)
    for name in (name for name in columns if name not in (*frame.columns, *optional)):
        raise ValueError(f"{argument} has no column {name!r}; it has {list(frame.columns)}.")
    return frame[[name for name in dict.fromkeys(columns) if name in frame.columns]]


def _futures(future: Any, reader: Reader, count: int) -> list[Any]:
    """For each partition, a frame that has the future rows of its series."""
    dask, dd = require("dask"), require("dask.dataframe")
    ids = list(reader.names.id_cols)
    if not isinstance(future, dd.DataFrame):
        future = dd.from_pandas(future, 1, sort=False)
    later = _select(future, [*ids, reader.names.time_col, *reader.regressors], "future", ids)
    if set(ids) <= set(later.columns):
        return _by_series(later, ids, count)
    return [dask.delayed(_together)(later.to_delayed())] * count


def _by_series(rows: Any, ids: list[Any], count: int) -> list[Any]:
    """`count` delayed partitions. Which one holds an id does not depend on its column's type."""
    keyed = rows.map_partitions(_with_key, ids, meta=rows._meta.assign(**{_KEY: np.int64(0)}))
    shuffled = keyed.shuffle(_KEY, ignore_index=True, npartitions=count)
    return list(shuffled.drop(columns=_KEY).to_delayed())


def _with_key(rows: Any, ids: list[Any]) -> Any:
    key = np.zeros(len(rows), np.int64)
    for name in ids:
        codes, distinct = factorize(nw.from_native(rows[name], series_only=True))
        plain = (
            int(x) if isinstance(x, float) and x.is_integer() else x for x in id_keys(distinct)
        )
        hashes = [zlib.crc32(ascii(loosely(one)).encode()) for one in plain]
        key = (key * 1_000_003 + np.array([*hashes, 0])[codes]) % 2**32
    return rows.assign(**{_KEY: key})


def _together(parts: list[Any]) -> Any:
    return require("pandas").concat(parts, ignore_index=True)


def _survey(reader: Reader, parts: list[Any]) -> Reader:
    """The reader, once it knows what all the distinct stamps show."""
    timing, column = reader.timing, nw.from_native(_together(parts))[reader.names.time_col]
    stamps, kind, doubt = reading.read_time(column, timing)
    if (stamps == MISSING).all():
        return reader
    warn_of([doubt])
    spacing = reading.given_spacing(kind, timing.freq)
    if spacing == OPEN:
        spacing = opening_times(stamps, clock_zone(kind, timing.clock))
    common = None if spacing else reading.common_spacing(stamps, kind, timing.clock)
    if timing.freq is not None and spacing is None:  # weeks that are cut short at the year's end
        spacing = common
    timing = timing._replace(freq=spacing, like=kind, last=int(stamps.max()))
    return replace(reader, timing=timing, common=common)


def _tally(reader: Reader, rows: Any) -> Tally | None:
    sheet, timing = open_sheet(rows, reader.names), reader.timing
    if timing.freq is not None or not len(sheet.frame):
        return None
    series = read_ids(sheet.frame, sheet.id_cols)[0]
    stamps, kind, _ = reading.read_time(sheet.frame.get_column(reader.names.time_col), timing)
    return tally_spacings(series, stamps, kind, timing.clock)


def _with_spacing(reader: Reader, parts: list[Tally | None]) -> Reader:
    """The reader with the spacing that a local fit would find, for all partitions."""
    common, timing, tallies = reader.common, reader.timing, [part for part in parts if part]
    if timing.freq is not None or timing.like is None:
        return reader
    spacing = likeliest(tallies)
    if spacing is None and timing.absent == "zero":
        spacing = common
    elif common and common.pattern and (spacing is None or spacing.pattern or spacing.step == WEEK):
        spacing = common  # only some partitions may hold the turn of a year
    if timing.like.kind == "number" and not any(part.pairs for part in tallies):
        spacing = Spacing("tick", 1)
    if (spacing := spacing or reading.spacing_of_form(timing.like)) is None:
        raise ValueError("The stamps show no regular spacing. Pass freq, such as 'D' or 'rows'.")
    return replace(reader, timing=timing._replace(freq=spacing))


def _look(reader: Reader, rows: Any) -> _Seen | None:
    found = replace(reader, timing=reader.timing._replace(last=None)).read(rows)
    if found is None or found.panel.labels.calendar is None:
        return None
    if (refusals := found.panel.labels.refusals) is not None and (refusals != "").all():
        return None  # a refused series has no say in the table's last stamp
    return _Seen(found.panel.labels, found.doubts)


def _with_end(reader: Reader, parts: list[_Seen | None], looks_ahead: bool) -> Reader:
    """The reader with the table's last stamp, once the partitions' doubts are told."""
    seen, timing = [part for part in parts if part], reader.timing
    last = max((absence.steps_to_last(part.labels)[1] for part in seen), default=timing.last)
    doubts = [_doubts(part.doubts, part.labels, last, looks_ahead) for part in seen]
    doubts = [next(filter(None, kind), "") for kind in zip(*doubts, strict=False)]
    warn_of(["In one partition:", *doubts] if any(doubts) else [])
    return replace(reader, timing=timing._replace(last=last), warns=False)


def _doubts(of_reading: tuple[str, ...], labels: Labels, last: Any, looks_ahead: bool) -> list[str]:
    return [*of_reading, absence.early_end_doubt(labels, last) if looks_ahead else ""]


def _run(job: Job, reader: Reader, rows: Any, future: Any, empty: Any) -> Any:
    if (found := reader.read(rows)) is None:
        return empty
    if reader.warns:
        warn_of(_doubts(found.doubts, found.panel.labels, reader.timing.last, job.looks_ahead))
    result = job.run(found.panel, future)
    if (time := reader.names.time_col) in empty and time not in result:
        result[time] = empty[time].reindex(result.index)  # no series here has a future row
    # Where Dask does not know a column's categories, each partition keeps its own.
    known = require("dask.dataframe.utils").has_known_categories
    kinds = {name: x.dtype for name, x in empty.items() if x.dtype != "category" or known(x)}
    return result[list(empty.columns)].astype(kinds)

"""Regressors and weights in the layout of a panel: by key where they have one, else by row."""

from dataclasses import replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.calendars.grid import MISSING
from tsjax.data.calendars.rows import places_within
from tsjax.data.doubts import warn_of
from tsjax.data.extras import require
from tsjax.data.frames import joining
from tsjax.data.frames.columns import is_frame, numbers
from tsjax.data.frames.joining import Matches
from tsjax.data.frames.reading import Source, column_ids
from tsjax.data.frames.sheet import Sheet
from tsjax.data.frames.stamps import Stamps
from tsjax.data.labels import Labels, series_words
from tsjax.data.panel import Panel, read_exog, stack_ragged
from tsjax.data.regressors import Regressors

_BY_INDEX = (
    "{} has the index labels of y in another order, and is matched by them. If its rows are "
    "already in the order of y's, pass it as an array, or give it y's index."
)
_FROM_THE_FIRST_ROW = (
    "exog has ids but is not matched by time, so each series' first rows are taken as its next "
    "steps. It has enough rows to hold the past too: if it does, pass only the future ones."
)


class Columns(NamedTuple):
    """A stack (N, T, m), the names of its columns if they have any, and any doubt."""

    stack: Any
    names: tuple[Any, ...] | None
    doubt: str = ""


def named_columns(argument: Any) -> list[str]:
    """The columns that `exog` or `weights` names, if that is what it does."""
    listed = argument if isinstance(argument, list | tuple) else [argument]
    return list(listed) if all(isinstance(name, str) for name in listed) else []


def is_labelled(given: Any) -> bool:
    """Whether `given` is more than numbers in order."""
    first = given[0] if isinstance(given, list | tuple) and len(given) else given
    return isinstance(given, Regressors) or is_frame(first) or bool(named_columns(given))


def beside(panel: Panel, source: Source | None, given: Any, name: str, start: int = 0) -> Columns:
    """`given` for each time point of `panel`, which has `start` more before it.

    Where the panel's labels name regressors, those are the columns to take.
    """
    labels = panel.labels or Labels()
    if isinstance(given, Regressors):
        return _of_regressors(panel, given, start)
    if named := named_columns(given):
        if source is None:
            raise ValueError(f"{name} names the columns {named}, but y is not a frame.")
        source.sheet.require(named, name)
        if shared := set(named) & set(labels.columns or [labels.names.value_col]):
            raise ValueError(f"{name} names {shared.pop()!r}, which holds the values to be fitted.")
        return Columns(source.by_row(numbers(source.sheet.frame, named), len(panel)), tuple(named))
    if is_frame(given):
        return _of_frame(panel, source, joining.open_beside(given, labels), name)
    if is_labelled(given) and len(given) == len(panel):
        return _of_frames(panel, given, name)
    return Columns(_in_order(panel, source, given, name), None)


def _in_order(panel: Panel, source: Source | None, given: Any, name: str) -> Any:
    if source is not None and not isinstance(given, list | tuple):
        given = as_floats(given, name)
        if given.ndim in (1, 2) and source.has_rows(len(given)):
            return source.by_row(given.reshape(len(given), -1), len(panel))
    return read_exog(given, panel.lengths, panel.single)


def _of_frames(panel: Panel, frames: Any, name: str) -> Columns:
    """A frame for each series; the first names the columns."""
    labels, parts = panel.labels or Labels(), []
    for row, frame in enumerate(frames):
        one = Panel(None, panel.lengths[[row]], None, True, labels.take(row))
        stack, names, _ = beside(one, None, frame, name)
        labels = replace(labels, regressors=labels.regressors or names)
        parts.append(stack[0])
    return Columns(stack_ragged(parts), labels.regressors)


def _of_frame(panel: Panel, source: Source | None, sheet: Sheet, name: str) -> Columns:
    labels, count = panel.labels or Labels(), len(panel)
    alone = name == "weights" and len(sheet.data_columns) == 1  # whatever it is called
    columns = sheet.data_columns if alone else joining.regressor_columns(sheet, labels)
    values, doubt = numbers(sheet.frame, columns), ""
    if joining.is_timed(sheet, labels):
        shared = not sheet.id_cols and _in_step(panel)
        own, lengths = (labels.take(0), panel.lengths[:1]) if shared else (labels, panel.lengths)
        found = joining.match(sheet, own, len(lengths), name)[0]
        inside = (found.offsets <= 0) & (found.offsets > -lengths[found.rows])
        if lengths.any() and not inside.any():
            raise ValueError(f"No row of {name} has a time stamp that y has.")
        stack = found.gather(values, lengths)
        stack = np.broadcast_to(stack, (count, *stack.shape[1:])) if shared else stack
    elif sheet.id_cols and (labels.ids is not None or count > 1):
        stack = _by_id(panel, source, sheet, values, name)
    else:
        if source is not None and (places := _by_index(source.sheet, sheet)) is not None:
            fresh = (
                len(places) == len(values) and (np.asarray(sheet.index) == np.sort(places)).all()
            )
            values, doubt = values[places], _BY_INDEX.format(name) * bool(fresh)
        stack = _in_order(panel, source, values, name)
    if name == "weights" and len(columns) > 1 and labels.ids is not None and not sheet.id_cols:
        return Columns(_own_columns(stack, columns, labels), None, doubt)
    return Columns(stack, tuple(columns), doubt)


def _in_step(panel: Panel) -> bool:
    return bool((panel.lengths == panel.lengths[0]).all()) and panel.labels.calendar.in_step()


def _own_columns(stack: np.ndarray, columns: list[Any], labels: Labels) -> np.ndarray:
    """From a wide frame's columns, the one that bears each series' id."""
    places = Labels(ids=column_ids(columns)).positions(labels.ids)
    if (places < 0).any():
        raise ValueError(
            f"weights must be one column, or have one for each series, but lacks "
            f"{series_words(labels, int(places.argmin()))}."
        )
    return stack_ragged([one[:, [place]] for one, place in zip(stack, places, strict=True)])


def _by_index(own: Sheet, other: Sheet) -> np.ndarray | None:
    """Where each row of `own` is in `other`, if both have a pandas index that says so."""
    if own.index is None or other.index is None or own.index.equals(other.index):
        return None
    index = own.index if own.kept is None else own.index[own.kept]
    if index.names != other.index.names or not (index.is_unique and other.index.is_unique):
        return None
    places = other.index.get_indexer(index)
    return places if (places >= 0).all() and other.kept is None else None


def _by_id(
    panel: Panel, source: Source | None, sheet: Sheet, values: np.ndarray, name: str
) -> np.ndarray:
    """Rows with ids but no time: one for a whole series, or one for each of its rows in turn."""
    labels, count = panel.labels or Labels(), len(panel)
    sources, rows = joining.series_of(sheet, labels, count, name)
    sizes = np.bincount(rows, minlength=count)
    own_rows = np.repeat(np.arange(count), panel.lengths)
    offsets = places_within(panel.lengths) + 1 - panel.lengths[own_rows]
    if sizes.max() == 1:
        only = np.full(count, -1)
        only[rows] = sources
        found = Matches(only[own_rows], own_rows, offsets)
        return found.where(found.sources >= 0).gather(values, panel.lengths)
    usable = np.ones(count, bool) if labels.refusals is None else labels.refusals == ""
    if source is not None and source.sheet.id_cols:
        if (places := _by_index(source.sheet, sheet)) is not None:
            series = np.full(len(values), -1)
            series[sources] = rows
            if ((series[places] == source.placement.rows) | (source.placement.rows < 0)).all():
                return source.by_row(values[places], count)
        order = np.argsort(source.placement.rows, kind="stable")
        own_rows, offsets = source.placement.rows[order], source.placement.offsets[order]
    needed = np.bincount(own_rows[own_rows >= 0], minlength=count)
    if (uneven := (sizes != needed) & usable).any():
        row = int(uneven.argmax())
        raise ValueError(
            f"{name} has {sizes[row]} rows for {series_words(labels, row)}, and y has "
            f"{needed[row]}. Give it the time column too, to match them by."
        )
    kept = (own_rows >= 0) & usable[own_rows]
    return Matches(sources[usable[rows]], own_rows[kept], offsets[kept]).gather(
        values, panel.lengths
    )


def _of_regressors(panel: Panel, given: Regressors, start: int) -> Columns:
    labels, length = panel.labels or Labels(), int(panel.lengths.max())
    values, names = _columns_of(given, labels)
    if given._dates is not None and labels.calendar is not None:
        shared = _in_step(panel)
        own, lengths = (labels.take(0), panel.lengths[:1]) if shared else (labels, panel.lengths)
        stack = _dated(given, own, len(lengths)).gather(values, lengths)
        return Columns(np.broadcast_to(stack, (len(panel), *stack.shape[1:])), names)
    n, even = given.past.shape[-2], (panel.lengths == length).all()
    if start + length > values.shape[-2] or not (start or n == length):
        dated = " A skipped stamp is a time point too, unless freq='rows'." * bool(labels.calendar)
        raise ValueError(
            f"exog was made for {n} time points, but y has {start + length}. Make it with "
            f"n={start + length}.{dated}"
        )
    values = values[..., start : start + length, :]
    if even:
        return Columns(
            values if is_traced(values) else read_exog(values, panel.lengths, False), names
        )
    if start or not (labels.calendar is None or labels.calendar.in_step()):
        raise ValueError(
            "exog counts time points, but the series end at different ones. Pass a frame with the "
            "time column, or bring the series to one end."
        )
    values = np.broadcast_to(values, (len(panel), *values.shape[-2:]))
    return Columns(
        stack_ragged([x[length - n :] for x, n in zip(values, panel.lengths, strict=True)]), names
    )


def _columns_of(given: Regressors, labels: Labels) -> tuple[Any, tuple[Any, ...]]:
    names = labels.regressors or given.names
    for name in (name for name in names if name not in given.names):
        raise ValueError(f"exog lacks the fit's regressor {name!r}; it has {list(given.names)}.")
    if names == given.names:
        return given.values, names
    return given.values[..., np.array([given.names.index(name) for name in names])], names


def _dated(given: Regressors, labels: Labels, count: int) -> Matches:
    assert given._dates is not None and given._dates.calendar is not None
    n, h = given.past.shape[-2], given.future.shape[-2]
    sources, rows = np.tile(np.arange(n + h), count), np.repeat(np.arange(count), n + h)
    stamps = given._dates.calendar.stamps(0, np.arange(1 - n, h + 1))
    offsets, on_grid = joining.locate(labels, rows, stamps[sources])
    return Matches(sources, rows, offsets).where(on_grid)


def future_rows(
    data: Any, labels: Labels, lengths: np.ndarray, h: int | None
) -> tuple[Any, Labels]:
    """The next `h` rows of the regressors of series of `lengths`, (h, m) or (N, h, m), with NaN
    where there are none; and the labels, with any stamps to come that `data` told them.
    """
    count = len(lengths)
    if isinstance(data, Regressors):
        values, h = _columns_of(data, labels)[0], int(h or data.future.shape[-2])
        if data._dates is None or labels.calendar is None:
            start = (
                int(lengths.max()) if lengths.max() > data.past.shape[-2] else data.past.shape[-2]
            )
            if (known := values.shape[-2] - start) < h:
                raise ValueError(
                    f"exog has {max(known, 0)} future rows, but {h} are needed. Make it with "
                    f"n={start} and h={h}."
                )
            return values[..., start : start + h, :], labels
        labels = with_dates_of(data, labels, count)
        found = _dated(data, labels, count)
    elif isinstance(data, list | tuple):
        if len(data) != count:
            raise ValueError(f"exog needs one frame, or a list of one for each of {count} series.")
        parts = [future_rows(x, labels.take(i), lengths[[i]], h)[0] for i, x in enumerate(data)]
        return stack_ragged([part.reshape(-1, part.shape[-1]) for part in parts]), labels
    else:
        sheet = joining.open_beside(data, labels)
        values = numbers(sheet.frame, joining.regressor_columns(sheet, labels))
        if not joining.is_timed(sheet, labels) and not sheet.id_cols:
            return values[_by_future_labels(sheet, labels, h)], labels
        found, labels = joining.match(sheet, labels, count, "exog")
        if h and not joining.is_timed(sheet, labels):
            with_past = np.bincount(found.rows, minlength=count) >= np.maximum(lengths, h + 1)
            warn_of([_FROM_THE_FIRST_ROW] * bool(with_past[lengths > 0].all()))
    h = h or max(int(found.offsets.max(initial=1)), 1)
    future = found.gather(values, np.full(count, h), h)
    if labels.calendar is not None:  # an hour that the clocks skip has no row of its own
        skipped = labels.calendar.skipped(np.arange(count)[:, None], np.arange(1, h + 1))
        for step in np.flatnonzero(skipped.any(0)).tolist():
            nearest = step - 1 if step else int(skipped.any(0).argmin())
            future[skipped[:, step], step] = future[skipped[:, step], nearest]
    return future, labels


def with_dates_of(given: Regressors, labels: Labels, count: int) -> Labels:
    """`joining.with_future` for regressors that have dates."""
    assert given._dates is not None and given._dates.calendar is not None
    stamps = given._dates.calendar.stamps(0, np.arange(1 - len(given.past), len(given.future) + 1))
    later = Stamps(np.tile(stamps, count), given._dates.time_type)
    return joining.with_future(labels, np.repeat(np.arange(count), len(stamps)), later)


def _by_future_labels(sheet: Sheet, labels: Labels, h: int | None) -> Any:
    """The rows whose index labels continue those of y, or else all."""
    counted = labels.indexed and labels.time_type.kind == "number"
    if not (h and counted and labels.calendar) or sheet.index is None or not sheet.index.is_unique:
        return slice(None)
    places = sheet.index.get_indexer(labels.calendar.stamps(0, np.arange(1, h + 1)))
    return places if (places >= 0).all() else slice(None)


def with_future_dates(dates: Any, labels: Labels, count: int, h: int) -> Labels:
    """The labels of a fit that goes by rows, once the user has given the stamps to come."""
    if labels.calendar is None or labels.calendar.spacing.rule != "rows":
        raise ValueError("dates applies to a fit with freq='rows', whose next stamps are unknown.")
    sheet = joining.open_beside(_as_table(dates, labels), labels)
    sheet.require(labels.names.time_col if sheet.time_col is None else sheet.time_col, "dates")
    sources, rows = joining.series_of(sheet, labels, count, "dates")
    stamps = joining.stamps_of(sheet, labels, "dates")
    labels = joining.with_future(labels, rows, stamps._replace(values=stamps.values[sources]))
    assert labels.calendar is not None
    short = labels.calendar.stamps(np.arange(count), h) == MISSING
    if (short := short if labels.refusals is None else short & (labels.refusals == "")).any():
        row = int(short.argmax())
        raise ValueError(
            f"dates must hold {h} stamps after the end of {series_words(labels, row)}, "
            f"{joining.time_words(labels, row, 0)}."
        )
    return labels


def _as_table(dates: Any, labels: Labels) -> Any:
    if nw.dependencies.is_into_series(dates):
        series = nw.maybe_reset_index(nw.from_native(dates, series_only=True))
        return series.alias(labels.names.time_col).to_frame().to_native()
    if is_frame(dates):
        return dates
    library = require("pandas" if nw.dependencies.is_pandas_index(dates) else labels.library or "")
    build = library.table if library.__name__ == "pyarrow" else library.DataFrame
    return build({labels.names.time_col: dates})

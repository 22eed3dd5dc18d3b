"""New rows for the series of a fit, and for series that it has not seen."""

from dataclasses import replace
from typing import Any

import numpy as np

from tsjax.data.calendars.grid import MISSING, Calendar, count_units
from tsjax.data.calendars.opening import WEEK
from tsjax.data.calendars.zones import to_wall
from tsjax.data.doubts import warn_of
from tsjax.data.frames import absence, joining
from tsjax.data.frames.beside import beside
from tsjax.data.frames.columns import is_frame, numbers
from tsjax.data.frames.ids import lookalike_doubt, read_ids
from tsjax.data.frames.joining import Matches
from tsjax.data.frames.layouts import with_time_found
from tsjax.data.frames.merging import joined_ids
from tsjax.data.frames.placement import Placement, may_double, place_in_order, place_in_time
from tsjax.data.frames.reading import Source, column_ids, common_spacing
from tsjax.data.frames.sheet import Sheet, open_sheet
from tsjax.data.frames.stamps import stamp_words
from tsjax.data.labels import Labels, id_words, series_words
from tsjax.data.panel import Panel, read_cells

_ALL_AT_ONCE = " With absent='zero', all the rows of a date must come in one update."


def new_rows(data: Any, exog: Any, old: Panel, ndim: int) -> Panel:
    """What continues each series of `old`, followed by any new series; the labels are those of the
    whole. Rows that `old` has are left out, once they are found equal to its values, if it has any.

    The regressors come from `exog` if that is given, and else from `data`'s columns.
    """
    labels, count = old.labels, len(old)
    sheet = _open(data, old, ndim)
    sources, rows, values, ids = _cells(sheet, old, ndim)
    if joining.is_timed(sheet, labels):
        found, labels = _in_time(sheet, sources, rows, old, ids)
    else:
        if labels.calendar is not None and len(ids):
            sheet.require(labels.names.time_col, "the time of new series")
        placement = place_in_order(rows, count + len(ids))
        found = Matches(sources, rows, placement.offsets + placement.lengths[rows])
    if len(ids):
        everyone = joined_ids([old.labels.ids, ids])
        labels = replace(labels, ids=everyone)
        warn_of([lookalike_doubt(everyone, lambda *pair: max(pair) < count)])

    if exog is None and old.exog is not None and labels.regressors is not None:
        exog = sheet.require(labels.regressors, "a regressor of the fit")
    if old.values is not None:
        _check_repeated(found._replace(sources=np.arange(len(rows))), values, old, old.values)
        _check_repeated_regressors(sheet, found, exog, old)
    later, lengths = (found.rows >= 0) & (found.offsets > 0), np.zeros(count + len(ids), np.int64)
    np.maximum.at(lengths, found.rows[later], found.offsets[later])
    offsets = found.offsets - lengths[found.rows]
    placement = Placement(np.where(later, found.rows, -1), offsets, lengths, found.doubled)
    labels, absent = labels.moved(lengths), None
    if labels.absent == "zero" and joining.is_timed(sheet, labels):
        placement, labels = absence.to_last_date(placement, labels, None)
        absent = absence.absent_cells(placement, labels)
    stack = placement.scatter(values)
    stack = stack if absent is None else absent.zeroed(stack)
    new = Panel(stack, placement.lengths, None, old.single, labels)
    if exog is None:
        return new
    source = Source(sheet, placement, absent, sources=sources)
    regressors, _, doubt = beside(new, source, exog, "exog", int(old.lengths.max()))
    if absent is not None and old.exog is not None:
        last = np.full((len(lengths), regressors[0].shape[1]), np.nan)
        last[:count] = read_cells(old.exog, np.arange(count), np.zeros(count, np.int64))
        regressors, carried = absent.carried(regressors, last)
        doubt += absence.carried_doubt("exog", carried)
    warn_of([doubt])
    return replace(new, exog=regressors)


def _open(data: Any, old: Panel, ndim: int) -> Sheet:
    labels = old.labels
    sheet = open_sheet(data, labels.names, wanted=labels.regressors or ())
    if labels.calendar is not None and not labels.indexed and labels.ids is not None:
        sheet = with_time_found(sheet, labels.names, ndim, labels.regressors or ())
    counted = labels.indexed and labels.time_type.kind == "number"
    if sheet.row_labels and counted and _labels_continue(sheet, old):
        return sheet._replace(row_labels=False)
    return joining.as_beside(sheet, labels)


def _labels_continue(sheet: Sheet, old: Panel) -> bool:
    """Whether an unnamed numeric index carries on that of the fit, rather than starts afresh."""
    index, end = np.asarray(sheet.index), old.labels.calendar.stamps(0, 0)
    if not len(index) or index.max() < end or index.dtype.kind == "f":
        return False
    if index.min() > 0:
        return True
    if old.values is None or old.values.dtype == object:
        return False
    first = numbers(sheet.frame, sheet.data_columns[:1])[: old.values.shape[1], 0]
    own = old.values[0].reshape(old.values.shape[1], -1)[:, 0]
    return np.array_equal(first, own, equal_nan=True)


def _cells(sheet: Sheet, old: Panel, ndim: int) -> tuple[Any, Any, np.ndarray, np.ndarray]:
    """For each new value its row of the frame and its series; the values; and any new ids."""
    labels, count, size = old.labels, len(old), len(sheet.frame)
    own = Labels(ids=np.arange(count)) if labels.ids is None else labels
    if ndim == 1 and not sheet.id_cols and (count > 1 or _is_wide(sheet, old)):
        columns = [name for name in sheet.data_columns if name not in (labels.regressors or ())]
        ids, places = column_ids(columns), own.positions(columns)
        if labels.ids is None and (places < 0).any() and len(columns) == count:
            places = np.arange(count)
        if (places < 0).any() and (labels.ids is None or (places < 0).all()):
            raise ValueError(
                f"new_y has the column {columns[places.argmin()]!r}, not in the fit. Give it a "
                f"column for each series, or its ids in {labels.names.id_col!r}."
            )
        new, places = _numbered(places, count)
        table = np.full((count + new.sum(), size), np.nan)
        table[places] = numbers(sheet.frame, columns).T
        rows, sources = np.indices(table.shape).reshape(2, -1)
        return sources, rows, table.ravel(), ids[new]

    rows, ids = np.zeros(size, np.int64), np.zeros(0)
    if count > 1 or sheet.id_cols:
        codes, ids, _ = read_ids(sheet.frame, sheet.require(labels.names.id_cols, "the ids"))
        unnamed = labels.ids is None and count == len(ids) == 1
        new, places = _numbered(np.zeros(1, int) if unnamed else own.positions(ids), count)
        rows, ids = places[codes], ids[new]
        if len(ids) and (old.single or labels.ids is None):
            raise ValueError(
                f"new_y has the id {id_words(ids, 0)}, which the fit lacks. Only the fit of a "
                "panel with ids can take new series."
            )
    values = numbers(sheet.frame, _value_columns(sheet, labels))
    return np.arange(size), rows, values[:, 0] if ndim == 1 else values, ids


def _is_wide(sheet: Sheet, old: Panel) -> bool:
    ids = old.labels.ids
    return not old.single and ids is not None and ids.tolist()[0] in sheet.data_columns


def _numbered(places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Which ids are new, and the rows of all once those follow the `count` known ones."""
    new = places < 0
    return new, np.where(new, count - 1 + np.cumsum(new), places)


def _value_columns(sheet: Sheet, labels: Labels) -> list[Any]:
    if sheet.was_series or labels.library is None:
        return [name for name in sheet.data_columns if name not in (labels.regressors or ())]
    own = [] if labels.ids is None else labels.ids.tolist()
    if not sheet.id_cols and len(own) == 1 and own[0] in sheet.data_columns:
        return own  # one column of a wide frame
    return sheet.require(labels.names.value_col, "the values")


def _in_time(
    sheet: Sheet, sources: np.ndarray, rows: np.ndarray, old: Panel, ids: np.ndarray
) -> tuple[Matches, Labels]:
    """Each cell's offset from the end of its series, or for a new series from before its start.

    A cell of a series whose stamps are refused goes to the row -1.
    """
    labels, count = old.labels, len(old)
    stamps = joining.stamps_of(sheet, labels, "new_y")
    cells, fresh = stamps.values[sources], rows >= count
    refusals = np.full(count, "", object) if labels.refusals is None else labels.refusals
    known = ~fresh & (refusals == "")[np.minimum(rows, count - 1)]
    labels = joining.with_future(labels, rows[known], stamps._replace(values=cells[known]))
    offsets = np.zeros(len(rows), np.int64)
    offsets[known], on_grid = joining.locate(labels, rows[known], cells[known])
    if not on_grid.all():
        labels = _recounted(labels, old.lengths, cells[known])
        offsets[known], on_grid = joining.locate(labels, rows[known], cells[known])
    if not on_grid.all():
        place = np.flatnonzero(known)[on_grid.argmin()]
        row = int(rows[place])
        raise ValueError(
            f"new_y has a row that does not continue the fit's calendar: "
            f"{series_words(labels, row)}, {stamp_words(int(cells[place]), stamps.kind)}. That "
            f"series ends at {joining.time_words(old.labels, row, 0)}. Correct the stamp, or fit "
            "all the rows again."
        )
    found = Matches(sources, rows, offsets)
    doubled = joining.without_duplicates(found.where(known), stamps, labels, "new_y").doubled
    assert labels.calendar is not None
    # The fit has the first showing of an hour that is repeated, or the mean of both.
    known[known] = (offsets[known] > 0) | ~may_double(
        cells[known], labels.calendar.zone, labels.clock
    )
    rows = np.where(known | fresh, rows, -1)
    if len(ids):
        spacing, kind = labels.calendar.spacing, labels.time_type
        placement, calendar, refused = place_in_time(
            rows[fresh] - count, cells[fresh], kind, spacing, labels.clock
        )
        assert calendar is not None
        offsets[fresh] = placement.offsets + placement.lengths[placement.rows]
        rows[fresh] = np.where(placement.rows < 0, -1, rows[fresh])
        refusals = np.append(
            refusals, np.full(len(ids), "", object) if refused is None else refused
        )
        calendar = labels.calendar.joined(calendar.moved(-placement.lengths))
        refusals = refusals if (refusals != "").any() else None
        labels, doubled = (
            replace(labels, calendar=calendar, refusals=refusals),
            doubled or placement.doubled,
        )
    return Matches(sources, rows, offsets, doubled), labels


def _recounted(labels: Labels, lengths: np.ndarray, later: np.ndarray) -> Labels:
    """The labels on a calendar that also has the `later` stamps, as when a 53rd week shows."""
    calendar = labels.calendar
    if not isinstance(calendar, Calendar) or (later == MISSING).any():
        return labels
    rule, step = calendar.spacing[:2]
    if rule not in ("weekcycle", "fiscal", "yearweeks") and (rule != "clock" or step % WEEK):
        return labels
    rows, bounds = np.arange(len(lengths)), np.stack([1 - lengths, 0 * lengths])
    past = calendar.stamps(lengths.argmax(), np.arange(1 - lengths.max(), 1))
    edges = calendar.stamps(rows, bounds)
    spacing = common_spacing(
        np.concatenate([past, edges[1], later]), labels.time_type, labels.clock
    )
    if spacing is None:
        return labels
    ends = count_units(spacing, edges[1], to_wall(edges[1], calendar.zone))
    calendar = replace(calendar, spacing=spacing._replace(inferred=False), ends=ends)
    return (
        replace(labels, calendar=calendar)
        if (calendar.stamps(rows, bounds) == edges).all()
        else labels
    )


def _check_repeated(
    found: Matches, values: np.ndarray, old: Panel, stack: np.ndarray, names: Any = None
) -> None:
    """Refuse a row for a time that has passed, unless it repeats what `stack` holds."""
    found = found.where((found.rows >= 0) & (found.rows < len(old)) & (found.offsets <= 0))
    if not len(found.rows):
        return
    inside, given = found.offsets > -old.lengths[found.rows], values[found.sources]
    given = given.reshape(len(given), -1)
    own = np.full(given.shape, np.nan)
    own[inside] = read_cells(stack, found.rows[inside], found.offsets[inside]).reshape(
        -1, own.shape[1]
    )
    # A trip through text or float32 changes the last digits; a missing value contradicts nothing.
    with np.errstate(over="ignore"):
        rounded = (given.astype(np.float32) == own) | (own.astype(np.float32) == given)
    differ = ~np.isclose(given, own, rtol=1e-12, atol=0) & ~rounded & ~np.isnan(given)
    if not differ.any():
        return
    place, column = np.argwhere(differ)[0]
    row, offset = int(found.rows[place]), int(found.offsets[place])
    has = "no value" if np.isnan(own[place, column]) else own[place, column]
    filled = old.labels.absent == "zero" and has == 0 and not names
    raise ValueError(
        f"new_y has a row that does not continue the fit: {series_words(old.labels, row)} has "
        f"{given[place, column]}{f' as {names[column]!r}' if names else ''} at "
        f"{joining.time_words(old.labels, row, offset)}, where the fit has {has}. Drop that row, "
        f"or fit all the rows again to revise the past.{_ALL_AT_ONCE if filled else ''}"
    )


def _check_repeated_regressors(sheet: Sheet, found: Matches, exog: Any, old: Panel) -> None:
    if old.exog is None or not ((found.rows >= 0) & (found.offsets <= 0)).any():
        return
    if is_frame(exog):
        sheet = joining.open_beside(exog, old.labels)
        if not joining.is_timed(sheet, old.labels) or old.labels.clock != "elapsed":
            return
        found = joining.match(sheet, old.labels, len(old), "exog")[0]
    elif not isinstance(exog, list) or exog != list(old.labels.regressors or ()):
        return
    found = found.where((found.rows >= 0) & (found.rows < len(old)))
    found = found.where(found.offsets > -old.lengths[found.rows])
    names = joining.regressor_columns(sheet, old.labels)
    _check_repeated(found, numbers(sheet.frame, names), old, old.exog, names)

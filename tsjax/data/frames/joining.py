"""The rows of a further frame, such as one of regressors, matched to a panel by id and time."""

from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.calendars.grid import MISSING
from tsjax.data.calendars.rows import RowCalendar, places_within
from tsjax.data.calendars.zones import continued_zone
from tsjax.data.frames import text
from tsjax.data.frames.columns import numbers
from tsjax.data.frames.ids import read_ids
from tsjax.data.frames.placement import Placement, may_double, place_in_order
from tsjax.data.frames.sheet import Sheet, as_list, open_sheet, without_row_labels
from tsjax.data.frames.stamps import Stamps, read_stamps, stamp_words
from tsjax.data.labels import Labels, Names, id_words, objects, series_words


class Matches(NamedTuple):
    """Row `sources[i]` of a frame is `offsets[i]` steps from the end of series `rows[i]`."""

    sources: np.ndarray
    rows: np.ndarray
    offsets: np.ndarray
    doubled: bool = False  # as in a `Placement`

    def where(self, kept: np.ndarray) -> "Matches":
        """Some of the matches."""
        return Matches(self.sources[kept], self.rows[kept], self.offsets[kept], self.doubled)

    def gather(self, values: np.ndarray, lengths: np.ndarray, end: int = 0) -> np.ndarray:
        """The frame's `values` as a stack of series of `lengths` that stop at the offset `end`."""
        found = self.where((self.offsets <= end) & (self.offsets > end - lengths[self.rows]))
        placement = Placement(found.rows, found.offsets - end, lengths, self.doubled)
        return placement.scatter(values[found.sources])


def open_beside(data: Any, labels: Labels) -> Sheet:
    """A frame that goes with a panel."""
    return as_beside(open_sheet(data, labels.names, wanted=labels.regressors or ()), labels)


def as_beside(sheet: Sheet, labels: Labels) -> Sheet:
    """A sheet that goes with a panel. An unnamed numeric index is no time, unless as dates."""
    default = Names().id_col
    if not sheet.id_cols and len(labels.names.id_cols) == 1 and default in sheet.data_columns:
        name = labels.names.id_col
        sheet = sheet._replace(frame=sheet.frame.rename({default: name}), id_cols=(name,))
    if sheet.row_labels and labels.calendar is not None and labels.time_type.kind == "code":
        index = read_stamps(sheet.frame.get_column(sheet.time_col), like=labels.time_type)
        if index.kind.dated:
            return sheet._replace(row_labels=False)
    return without_row_labels(sheet)


def is_timed(sheet: Sheet, labels: Labels) -> bool:
    """Whether the rows can be matched by their stamps."""
    return sheet.time_col is not None and labels.calendar is not None


def series_of(sheet: Sheet, labels: Labels, count: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a row and a series that has its ids, in as many id columns as the frame has."""
    size = len(sheet.frame)
    codes, ids = np.zeros(size, np.int64), np.zeros(1)
    if sheet.id_cols:
        codes, ids, _ = read_ids(sheet.frame, sheet.id_cols)
    if not sheet.id_cols or not size or (labels.ids is None and count == len(ids) == 1):
        return np.tile(np.arange(size), count), np.repeat(np.arange(count), size)
    if labels.ids is None and count == 1:
        raise ValueError(f"{name} holds {len(ids)} series, but y is one, with no id to choose by.")
    groups = groups_of(ids, sheet.id_cols, labels, count)
    if (groups < 0).all():
        like = 0 if labels.ids is None else id_words(labels.ids, 0)
        raise ValueError(
            f"{name} has the id {id_words(ids, 0)}, which the fit lacks. Its ids are like {like}."
        )
    sizes = np.bincount(codes)
    taken = np.where(groups < 0, 0, sizes[groups])
    rows = np.repeat(np.arange(count), taken)
    places = (np.cumsum(sizes) - sizes)[groups][rows] + places_within(taken)
    return np.argsort(codes, kind="stable")[places], rows


def groups_of(ids: np.ndarray, id_cols: tuple[Any, ...], labels: Labels, count: int) -> np.ndarray:
    """For each series, which of `ids`, from some of its id columns, is its own; or -1."""
    own = np.arange(count) if labels.ids is None else labels.ids
    if len(id_cols) < len(labels.names.id_cols):
        part: Any = itemgetter(*map(labels.names.id_cols.index, id_cols))
        own = objects(map(part, own.tolist()))
    return Labels(ids=ids).positions(own)


def stamps_of(sheet: Sheet, labels: Labels, name: str) -> Stamps:
    """The stamps of `sheet`, which must be like those of the panel."""
    own = labels.time_type
    stamps, kind, _ = read_stamps(sheet.frame.get_column(sheet.time_col), like=own)
    if own.zone and kind.kind == "text" and not kind.zone and text.is_in_utc(kind.detail):
        kind = kind._replace(zone="UTC")
    if len(stamps) and (kind.dated != own.dated or (kind.zone is None) != (own.zone is None)):
        raise ValueError(
            f"The stamps of {name} must be like those of y, with or without a time zone as they "
            f"are, such as {time_words(labels, 0, 0)}."
        )
    return Stamps(stamps, kind)


def time_words(labels: Labels, row: int, offset: int) -> str:
    """How a message names one time point of a dated series."""
    assert labels.calendar is not None
    return stamp_words(int(labels.calendar.stamps(np.array([row]), offset)[0]), labels.time_type)


def with_future(labels: Labels, rows: np.ndarray, stamps: Stamps) -> Labels:
    """The labels with what later stamps of the series `rows` tell: the future of a calendar that
    goes by rows, or clock changes in a zone that is known only by its offsets.
    """
    calendar, own, known = labels.calendar, labels.time_type, stamps.values != MISSING
    if calendar is None or not known.any():
        return labels
    if own.kind == "text" and own.zone and stamps.kind.zone and "%z" in own.detail:
        last = int(calendar.stamps(np.arange(len(calendar.ends)), 0).max())
        later = np.unique(stamps.values[known])
        zone = (
            own.zone if last == MISSING else continued_zone(own.zone, last, later, stamps.kind.zone)
        )
        calendar = replace(calendar, zone=zone) if calendar.zone == own.zone else calendar
        own = own._replace(zone=zone)
    if isinstance(calendar, RowCalendar):
        calendar = calendar.continued(rows[known], stamps.values[known])
    return replace(labels, calendar=calendar, time_type=own)


def locate(labels: Labels, rows: np.ndarray, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset of each stamp in its series, and whether it has one."""
    assert labels.calendar is not None
    known = stamps != MISSING
    offsets, on_grid = labels.calendar.offsets(rows, np.where(known, stamps, 0))
    return offsets, on_grid & known


def without_duplicates(found: Matches, stamps: Stamps, labels: Labels, name: str) -> Matches:
    """`found`, if no time point has two rows, but for the hour that local clocks show twice."""
    assert labels.calendar is not None
    order = np.lexsort((found.offsets, found.rows))
    pairs = np.flatnonzero((np.diff(found.rows[order]) == 0) & (np.diff(found.offsets[order]) == 0))
    first, second = (stamps.values[found.sources[order[pairs + step]]] for step in (0, 1))
    zone = labels.calendar.zone
    excused = may_double(first, zone, labels.clock) & (zone is None or first != second)
    if not (excused := excused & (np.diff(pairs, prepend=-2) > 1)).all():
        place = excused.argmin()
        series = series_words(labels, int(found.rows[order[pairs[place]]]))
        raise ValueError(
            f"{name} has duplicate rows: {series}, {stamp_words(int(second[place]), stamps.kind)}. "
            "Keep one for each id and time."
        )
    return found._replace(doubled=bool(pairs.size))


def match(sheet: Sheet, labels: Labels, count: int, name: str) -> tuple[Matches, Labels]:
    """Match rows by id, or else to every series; and by stamp, or else in order from offset 1.

    Rows with another id or off the calendar are dropped. The labels are those of `with_future`.
    """
    sources, rows = series_of(sheet, labels, count, name)
    if not is_timed(sheet, labels):
        placement = place_in_order(rows, count)
        return Matches(sources, rows, placement.offsets + placement.lengths[rows]), labels
    stamps = stamps_of(sheet, labels, name)
    labels = with_future(labels, rows, stamps._replace(values=stamps.values[sources]))
    offsets, on_grid = locate(labels, rows, stamps.values[sources])
    found = Matches(sources, rows, offsets).where(on_grid)
    return without_duplicates(found, stamps, labels, name), labels


def regressor_columns(sheet: Sheet, labels: Labels) -> list[Any]:
    """The fit's regressors by name; if they have none, each column but the keys and values."""
    if labels.regressors is not None and not (sheet.was_series and len(labels.regressors) == 1):
        return sheet.require(labels.regressors, "a regressor of the fit")
    values = [] if sheet.was_series or labels.library is None else as_list(labels.names.value_col)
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

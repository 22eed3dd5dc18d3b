"""What a frame said of its series beyond their values: ids, dates, names and its library."""

from dataclasses import dataclass, field, fields, replace
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.calendars.grid import Calendar
from tsjax.data.calendars.rows import RowCalendar


class Names(NamedTuple):
    """The columns of a long frame; `id_col` and `value_col` are tuples if there are several."""

    id_col: Any = "unique_id"
    time_col: Any = "ds"
    value_col: Any = "y"

    @property
    def id_cols(self) -> tuple[Any, ...]:
        """The id columns, one or several."""
        return self.id_col if isinstance(self.id_col, tuple) else (self.id_col,)


@dataclass(frozen=True, eq=False)
class Labels:
    """The labels of N series. Any part may be None."""

    library: str | None = None
    names: Names = field(default_factory=Names)
    ids: np.ndarray | None = None  # (N,); tuples, if they came from several columns
    id_type: Any = None
    calendar: Calendar | RowCalendar | None = None
    time_type: Any = None
    indexed: bool = False  # whether the time came as a pandas index
    columns: tuple[Any, ...] | None = None  # of a system
    regressors: tuple[Any, ...] | None = None
    refusals: np.ndarray | None = None  # (N,), why a series' stamps were refused, or ""
    absent: str = "gap"  # as `fit` was told, for the rows that come later
    clock: str = "elapsed"

    def take(self, rows: Any) -> "Labels":
        """The labels of some series, chosen as from an array; one position gives N = 1."""
        if self.size is None:
            return self
        rows = np.atleast_1d(np.arange(self.size)[rows] if isinstance(rows, slice) else rows)
        ids, refusals = (None if x is None else x[rows] for x in (self.ids, self.refusals))
        calendar = self.calendar and self.calendar.take(rows)
        return replace(self, ids=ids, refusals=refusals, calendar=calendar)

    def ids_alone(self) -> "Labels":
        """What a result with a row for each series needs: the ids and the library."""
        return Labels(self.library, self.names, self.ids, self.id_type)

    def moved(self, steps: Any) -> "Labels":
        """The labels once each series has `steps` more points."""
        return replace(self, calendar=self.calendar and self.calendar.moved(steps))

    @property
    def size(self) -> int | None:
        """N, if any part depends on it."""
        rows = self.ids if self.calendar is None else self.calendar.ends
        return None if rows is None else len(rows)

    def positions(self, ids: Any) -> np.ndarray:
        """The row of each of `ids`, or -1."""
        known = [] if self.ids is None else id_keys(self.ids)
        places = dict(zip(known, range(len(known)), strict=True))
        return np.array([places.get(one, -1) for one in id_keys(ids)], int)

    # A fit holds its labels as a static field, which JAX hashes and compares.
    def __hash__(self) -> int:
        return hash((self.library, self.size))

    def __eq__(self, other: object) -> bool:
        return self is other or _same(self, other)


def objects(values: Any) -> np.ndarray:
    """An array with one entry for each of `values`, even if they are tuples."""
    values = list(values)
    return np.fromiter(values, object, len(values))


def id_keys(ids: Any) -> list[Any]:
    """Ids as Python values that are equal where the ids are, whatever held them."""
    plain = isinstance(ids, np.ndarray) and ids.dtype.kind != "M"
    keys = ids.tolist() if plain else list(ids)
    first = keys[0] if keys else None
    parts = first if isinstance(first, tuple) else (first,)
    return (
        list(map(_key, keys)) if any(isinstance(x, date | np.datetime64) for x in parts) else keys
    )


def _key(one: Any) -> Any:
    if isinstance(one, tuple):
        return tuple(map(_key, one))
    if isinstance(one, datetime) and one.tzinfo:
        one = one.astimezone(UTC).replace(tzinfo=None)
    if not isinstance(one, date | np.datetime64):
        return one
    time = np.datetime64(one.isoformat() if isinstance(one, date) else one)
    return str(time.astype("datetime64[us]") if time.astype("datetime64[us]") == time else time)


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, Labels | Calendar | RowCalendar):
        names = [part.name for part in fields(one)]
        return type(one) is type(other) and all(
            _same(getattr(one, name), getattr(other, name)) for name in names
        )
    return np.array_equal(one, other) if isinstance(one, np.ndarray) else bool(one == other)


def labels_of(labels: Labels | None, count: int) -> Labels:
    """Labels for `count` series; a pytree that was sliced by hand has outlived its ids."""
    if labels is None:
        return Labels()
    if labels.size in (None, count):
        return labels
    names = labels.names._replace(id_col=labels.names.id_cols[0])
    return replace(labels, names=names, ids=None, id_type=None, calendar=None, refusals=None)


def match_ids(
    wanted: Labels | None, known: Labels | None, wanted_name: str, known_name: str
) -> np.ndarray | None:
    """The row in `known` of each series of `wanted`; None if either has no ids to match.

    An id that `known` lacks is refused. The names, such as "the forecast", are for that message.
    """
    if wanted is None or known is None or wanted.ids is None or known.ids is None:
        return None
    rows = known.positions(wanted.ids)
    if (unknown := np.flatnonzero(rows < 0)).size:
        more = f" and {unknown.size - 1} more" if unknown.size > 1 else ""
        raise ValueError(
            f"There is {series_words(wanted, int(unknown[0]))}{more} in {wanted_name}, but not in "
            f"{known_name}, which has such as {series_words(known, 0)}. Series are matched by id."
        )
    return rows


def series_words(labels: Labels | None, row: int) -> str:
    """How a message names one series of a panel."""
    if labels is None or labels.ids is None:
        return f"series {row}"
    return f"series {id_words(labels.ids, row)}"


def id_words(ids: np.ndarray, row: int) -> str:
    """One id, for a message."""
    return str(ids[row]) if ids.dtype.kind == "M" else repr(ids[row : row + 1].tolist()[0])

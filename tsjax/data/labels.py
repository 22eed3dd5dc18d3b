"""What a frame said of its series beyond their values: ids, dates, names and its library."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.calendars.grid import Calendar


class Names(NamedTuple):
    """The columns of a long frame; `value_col` is a tuple for a system."""

    id_col: Any = "unique_id"
    time_col: Any = "ds"
    value_col: Any = "y"


@dataclass(frozen=True, eq=False)
class Labels:
    """The labels of N series. Any part may be None."""

    library: str | None = None
    names: Names = field(default_factory=Names)
    ids: np.ndarray | None = None  # (N,)
    id_type: Any = None
    calendar: Calendar | None = None
    time_type: Any = None
    indexed: bool = False  # whether the time came as a pandas index
    columns: tuple[Any, ...] | None = None  # of a system
    regressors: tuple[Any, ...] | None = None
    refusals: np.ndarray | None = None  # (N,), why a series' stamps were refused, or ""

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
        known = [] if self.ids is None else self.ids.tolist()
        places = dict(zip(known, range(len(known)), strict=True))
        return np.array([places.get(one, -1) for one in np.asarray(ids).tolist()], int)

    # A fit holds its labels as a static field, which JAX hashes and compares.
    def __hash__(self) -> int:
        return hash((self.library, self.size))

    def __eq__(self, other: object) -> bool:
        return self is other or _same(self, other)


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, Labels | Calendar):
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
    return replace(labels, ids=None, calendar=None, refusals=None)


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
    return f"series {labels.ids[row : row + 1].tolist()[0]!r}"

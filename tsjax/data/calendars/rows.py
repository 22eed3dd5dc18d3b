"""The calendar of series that take one step for each row, however far apart the stamps are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsjax.data.calendars.grid import MISSING, Spacing

BY_ROW = Spacing("rows", 1)


@dataclass(frozen=True, eq=False)
class RowCalendar:
    """A `Calendar` that lists its stamps. One that was never given is `MISSING`."""

    zone: str | None
    listed: np.ndarray  # the stamps of each series in turn; several may share theirs
    starts: np.ndarray  # (N,), where a series' stamps start in `listed`
    counts: np.ndarray  # (N,), how many it has there, future ones included
    ends: np.ndarray  # (N,), its last point, counted from its first
    spacing: Spacing = BY_ROW

    @classmethod
    def of(cls, rows: np.ndarray, stamps: np.ndarray, zone: str | None) -> "RowCalendar":
        """The calendar of stamps that are sorted by series and time."""
        counts = np.bincount(rows)
        return cls(zone, stamps, np.cumsum(counts) - counts, counts, counts - 1)

    def stamps(self, rows: Any, offsets: Any) -> np.ndarray:
        """The stamps of the series `rows` at `offsets`; the two broadcast together."""
        places = self.ends[rows] + np.asarray(offsets, np.int64)
        known = (places >= 0) & (places < self.counts[rows])
        return np.where(known, self.listed.take(self.starts[rows] + places, mode="clip"), MISSING)

    def offsets(self, rows: Any, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `stamps`, and whether the series has each stamp."""
        own_rows, places, own = self._cells()
        distinct, ranks = np.unique(np.concatenate([own, stamps]), return_inverse=True)
        keys = np.append(own_rows * len(distinct) + ranks[: len(own)], np.iinfo(np.int64).max)
        wanted = np.asarray(rows) * len(distinct) + ranks[len(own) :]
        found = np.searchsorted(keys, wanted)
        return np.append(places, 0)[found] - self.ends[rows], keys[found] == wanted

    def continued(self, rows: np.ndarray, stamps: np.ndarray) -> "RowCalendar":
        """The calendar whose future is those of `stamps` that follow each series' own."""
        own_rows, places, own = self._cells()
        past = places <= self.ends[own_rows]
        own_rows, places, own = own_rows[past], places[past], own[past]
        latest = np.full(len(self.ends), MISSING)
        latest[own_rows] = own
        later = stamps > latest[rows]
        rows, stamps = np.unique(np.stack([rows[later], stamps[later]]), axis=1)
        added = np.bincount(rows, minlength=len(self.ends))
        counts = self.ends + 1 + added
        starts, listed = np.cumsum(counts) - counts, np.full(max(counts.sum(), 1), MISSING)
        listed[starts[own_rows] + places] = own
        listed[starts[rows] + self.ends[rows] + 1 + places_within(added)] = stamps
        return replace(self, listed=listed, starts=starts, counts=counts)

    def skipped(self, rows: Any, offsets: Any) -> np.ndarray:
        """No point falls in an hour that the clocks skip."""
        return np.zeros(np.broadcast(rows, offsets).shape, bool)

    def take(self, rows: np.ndarray) -> "RowCalendar":
        """The calendar of some series."""
        starts, counts, ends = self.starts[rows], self.counts[rows], self.ends[rows]
        return replace(self, starts=starts, counts=counts, ends=ends)

    def moved(self, steps: Any) -> "RowCalendar":
        """The calendar once each series has `steps` more points."""
        return replace(self, ends=self.ends + np.asarray(steps, np.int64))

    def joined(self, other: Any) -> "RowCalendar":
        """These series followed by those of `other`."""
        mine = self.listed, self.starts, self.counts, self.ends
        theirs = other.listed, other.starts + len(self.listed), other.counts, other.ends
        listed, starts, counts, ends = map(np.concatenate, zip(mine, theirs, strict=True))
        return RowCalendar(self.zone, listed, starts, counts, ends)

    def in_step(self) -> bool:
        """Whether all series are known to have the same time points."""
        return all((part == part[0]).all() for part in (self.starts, self.counts, self.ends))

    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series, place and stamp of each point that has one."""
        rows, places = np.repeat(np.arange(len(self.ends)), self.counts), places_within(self.counts)
        stamps = self.listed[self.starts[rows] + places]
        known = stamps != MISSING
        return rows[known], places[known], stamps[known]


def places_within(counts: np.ndarray) -> np.ndarray:
    """0 up to each of `counts`, one after the other."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)

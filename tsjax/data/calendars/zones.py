"""Instants and wall-clock times in a zone, both in microseconds.

A zone is an IANA name, a fixed offset, or the offsets that a text showed: the first, then each
change with its instant, as in "+11:00,1428163200000000=+10:00".
"""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

MICROSECOND = timedelta(microseconds=1)
EPOCH = datetime(1970, 1, 1)
MINUTE = 60 * 10**6
HOUR = 60 * MINUTE
# Clocks change on a quarter of an hour, so one look-up serves all the stamps within it.
_QUARTER_HOUR = 900 * 10**6


def zone_name(zone: Any) -> str:
    """The IANA name of a library's time zone, or for a fixed offset "+hh:mm"."""
    name = str(zone)
    if isinstance(zone, tzinfo) and (offset := zone.utcoffset(None)) is not None:
        return offset_words(offset // MICROSECOND) if offset else "UTC"
    return name.rpartition("zoneinfo/")[2].rstrip("')")  # dateutil shows a zone as its file


def offset_words(offset: int) -> str:
    """An offset from UTC as "+hh:mm"."""
    hours, minutes = divmod(round(abs(offset) / MINUTE), 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def written_zone(instants: np.ndarray, offsets: np.ndarray) -> str:
    """The zone that shows these offsets; if no one place could, the last offset alone."""
    order = np.argsort(instants, kind="stable")
    instants, offsets = instants[order], offsets[order]
    changes = np.flatnonzero(np.diff(offsets))
    before, after = instants[changes], instants[changes + 1]
    one_place = np.ptp(offsets) <= HOUR and (np.diff(after) > 7 * 24 * HOUR).all()
    if not (changes.size and one_place and (after > before).all()):
        return offset_words(int(offsets[-1])) if offsets[-1] else "UTC"
    moments = np.minimum(-((before + after) // -(2 * HOUR)) * HOUR, after)
    later = zip(moments.tolist(), offsets[changes + 1].tolist(), strict=True)
    first = offset_words(int(offsets[0]))
    return ",".join([first, *(f"{moment}={offset_words(offset)}" for moment, offset in later)])


def continued_zone(zone: str, last: int, instants: np.ndarray, later_zone: str) -> str:
    """A written `zone`, with the clock changes that `instants` show after its `last` stamp."""
    if not (zone == "UTC" or zone[0] in "+-"):
        return zone
    last = max([last, *_changes(zone)[0].tolist()])
    instants = np.append(last, instants[instants > last])
    offsets = to_wall(instants, later_zone) - instants
    offsets[0] = to_wall(instants[:1], zone)[0] - last
    changes = written_zone(instants, offsets).split(",")[1:]
    return ",".join([zone.replace("UTC", "+00:00"), *changes]) if changes else zone


def resolve(name: str) -> tzinfo:
    """The zone that `zone_name` names."""
    if fixed := re.fullmatch(r"([+-])(\d\d):?(\d\d)", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3]))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (LookupError, ValueError):
        raise ValueError(
            f"The time zone {name!r} is not known. Convert to a named one, such as 'Europe/Oslo'."
        ) from None


def to_wall(instants: np.ndarray, zone: str | None) -> np.ndarray:
    """What clocks in the zone show at these instants."""
    if zone and "," in zone:
        moments, offsets = _changes(zone)
        return instants + offsets[np.searchsorted(moments, instants, "right")]
    return instants + _offsets(instants, zone, lambda t, z: t.replace(tzinfo=UTC).astimezone(z))


def to_instants(wall: np.ndarray, zone: str | None) -> np.ndarray:
    """The inverse of `to_wall`. A time shown twice is the first, and one skipped moves forward."""
    if zone and "," in zone:
        moments, offsets = _changes(zone)
        shown = moments + np.maximum(offsets[:-1], offsets[1:])
        return wall - offsets[np.searchsorted(shown, wall, "right")]
    return wall - _offsets(wall, zone, lambda t, z: t.replace(tzinfo=z))


def shown_twice(stamps: np.ndarray, zone: str | None, clock: str) -> np.ndarray:
    """Which stamps lie in the hour that is repeated when the clocks go back.

    Stamps with no `zone` are times on the `clock`, which is a zone's name or just "local".
    """
    if zone is None and clock == "local":  # the small hours of a Sunday in spring or autumn
        times = stamps.astype("datetime64[us]")
        month, hour = times.astype("datetime64[M]").astype(int) % 12 + 1, stamps // HOUR % 24
        sunday = stamps // (24 * HOUR) % 7 == 3
        return sunday & np.isin(hour, (1, 2, 3)) & np.isin(month, (3, 4, 9, 10, 11))
    if zone is None:
        stamps, zone = to_instants(stamps, clock), clock
    wall = to_wall(stamps, zone)
    return (to_wall(stamps + HOUR, zone) == wall) | (to_wall(stamps - HOUR, zone) == wall)


def _changes(zone: str) -> tuple[np.ndarray, np.ndarray]:
    moments, _, names = zip(*(part.rpartition("=") for part in zone.split(",")), strict=True)
    offsets = [resolve(name).utcoffset(None) or timedelta() for name in names]
    return np.array(moments[1:], np.int64), np.array([x // MICROSECOND for x in offsets])


def _offsets(stamps: np.ndarray, zone: str | None, place: Callable[[datetime, tzinfo], Any]) -> Any:
    if zone is None or zone == "UTC":
        return 0
    quarters, which = np.unique(stamps // _QUARTER_HOUR, return_inverse=True)
    times = (EPOCH + quarter * _QUARTER_HOUR * MICROSECOND for quarter in quarters.tolist())
    known = resolve(zone)
    offsets = [place(time, known).utcoffset() // MICROSECOND for time in times]
    return np.array(offsets, np.int64)[which].reshape(stamps.shape)

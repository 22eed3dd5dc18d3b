"""Instants and wall-clock times in a named zone, both in microseconds."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

MICROSECOND = timedelta(microseconds=1)
EPOCH = datetime(1970, 1, 1)
# Clocks change on a quarter of an hour, so one look-up serves all the stamps within it.
_QUARTER_HOUR = 900 * 10**6


def zone_name(zone: Any) -> str:
    """The IANA name of a library's time zone, or for a fixed offset "+hh:mm"."""
    name = str(zone)
    if isinstance(zone, tzinfo) and (offset := zone.utcoffset(None)) is not None:
        minutes = round(offset.total_seconds() / 60)
        sign = "-" if minutes < 0 else "+"
        return f"{sign}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"
    return name.rpartition("zoneinfo/")[2].rstrip("')")  # dateutil shows a zone as its file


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
    return instants + _offsets(instants, zone, lambda t, z: t.replace(tzinfo=UTC).astimezone(z))


def to_instants(wall: np.ndarray, zone: str | None) -> np.ndarray:
    """The inverse of `to_wall`. A time shown twice is the first, and one skipped moves forward."""
    return wall - _offsets(wall, zone, lambda t, z: t.replace(tzinfo=z))


def _offsets(stamps: np.ndarray, zone: str | None, place: Callable[[datetime, tzinfo], Any]) -> Any:
    if zone is None or zone == "UTC":
        return 0
    quarters, which = np.unique(stamps // _QUARTER_HOUR, return_inverse=True)
    times = (EPOCH + quarter * _QUARTER_HOUR * MICROSECOND for quarter in quarters.tolist())
    known = resolve(zone)
    offsets = [place(time, known).utcoffset() // MICROSECOND for time in times]
    return np.array(offsets, np.int64)[which].reshape(stamps.shape)

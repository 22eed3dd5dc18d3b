"""A time column of any type as int64 stamps, and back in the same type."""

from datetime import date, datetime
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.calendars.zones import resolve, zone_name
from tsjax.data.frames import text
from tsjax.data.frames.columns import factorize, is_pandas

MISSING = np.iinfo(np.int64).min


class TimeType(NamedTuple):
    """How stamps were written. `detail` is a "number"'s dtype, the unit of a "datetime" or a
    "duration", a "period"'s frequency or the format of "text"; a "date" has none.
    """

    kind: str
    detail: str = ""
    zone: str | None = None

    @property
    def dated(self) -> bool:
        """Whether the stamps are points of the calendar."""
        return self.kind not in ("number", "duration")


def is_time(column: Any) -> bool:
    """Whether the type of a narwhals series leaves no doubt that it is time."""
    if column.dtype in (nw.Date, nw.Datetime):
        return True
    native = column.to_native()
    if not is_pandas(column) or not len(native):
        return False
    return str(native.dtype).startswith("period") or isinstance(native.iloc[0], date)


def read_stamps(column: Any) -> tuple[np.ndarray, TimeType]:
    """The stamps of a narwhals series, with `MISSING` for nulls, and their type."""
    kind, native, name = column.dtype, column.to_native(), f"The time column {column.name!r}"
    if is_pandas(column) and str(native.dtype).startswith("period"):
        starts = native.dt.start_time.to_numpy()
        return _microseconds(starts, name), TimeType("period", native.array.freqstr)
    if kind == nw.Datetime:
        zone = kind.time_zone and zone_name(native.dt.tz if is_pandas(column) else kind.time_zone)
        if zone:
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return _microseconds(column.to_numpy(), name), TimeType("datetime", kind.time_unit, zone)
    if kind == nw.Duration:
        return _microseconds(column.to_numpy(), name), TimeType("duration", kind.time_unit)
    if kind == nw.Date and not is_pandas(column):
        return _microseconds(column.to_numpy(), name), TimeType("date")
    if kind.is_numeric():
        return _whole_numbers(column.to_numpy(), name)
    codes, distinct = factorize(column)
    stamps, found = _of_objects(distinct, name)
    return np.append(stamps, MISSING)[codes], found


def _microseconds(times: np.ndarray, name: str) -> np.ndarray:
    coarse = times.astype(f"{times.dtype.str[1:3]}[us]")
    if np.datetime_data(times.dtype)[0] == "ns" and ((coarse != times) & ~np.isnat(times)).any():
        raise ValueError(f"{name} has stamps finer than a microsecond. Use whole numbers as time.")
    return coarse.view(np.int64)


def _whole_numbers(values: np.ndarray, name: str) -> tuple[np.ndarray, TimeType]:
    found = TimeType("number", values.dtype.name if values.dtype != object else "int64")
    if values.dtype.kind in "iu":
        return values.astype(np.int64), found
    values = values.astype(float)
    missing = ~np.isfinite(values)
    whole = np.where(missing, 0, values)
    if (odd := whole != np.round(whole)).any():
        raise ValueError(f"{name} must hold dates or whole numbers, but holds {whole[odd][0]}.")
    return np.where(missing, MISSING, whole.astype(np.int64)), found


def _of_objects(values: np.ndarray, name: str) -> tuple[np.ndarray, TimeType]:
    if values.dtype.kind == "M":
        return _microseconds(values, name), TimeType("datetime", "us")
    kinds = set(map(type, values.tolist()))
    if kinds <= {int, float}:
        return _whole_numbers(np.array(values.tolist()), name)
    if kinds == {str}:
        stamps, form, zone = text.parse(values.tolist(), name)
        return stamps, TimeType("text", form, zone)
    if kinds == {date}:
        return _microseconds(values.astype("datetime64[D]"), name), TimeType("date")
    if all(isinstance(value, datetime) and value.tzinfo is None for value in values):
        return _microseconds(values.astype("datetime64[us]"), name), TimeType("datetime", "us")
    found = " and ".join(sorted(kind.__name__ for kind in kinds))
    raise ValueError(f"{name} holds {found}. Convert it to dates of one type and one time zone.")


def plain_stamps(stamps: np.ndarray, kind: TimeType) -> np.ndarray:
    """Stamps as NumPy numbers, dates, durations or text; a datetime with a zone is in UTC."""
    if kind.kind == "text":
        return text.render(stamps, kind.detail, kind.zone)
    if kind.kind == "number":
        typed = stamps.astype(kind.detail)
        return typed if (typed == stamps).all() else stamps  # a narrow type may not reach so far
    family = "timedelta64" if kind.kind == "duration" else "datetime64"
    unit = {"date": "D", "period": "us"}.get(kind.kind, kind.detail)
    return stamps.astype(f"{family}[us]").astype(f"{family}[{unit}]")


def stamp_words(stamp: int, kind: TimeType) -> str:
    """One stamp, for a message."""
    if not kind.dated or kind.kind == "text":
        return str(plain_stamps(np.array([stamp]), kind)[0])
    words = text.render(np.array([stamp]), "%Y-%m-%d %H:%M:%S.%f%z", kind.zone)[0]
    return words.replace(".000000", "").removesuffix(" 00:00:00")


def write_stamps(name: Any, stamps: np.ndarray, kind: TimeType, library: Any) -> Any:
    """The inverse of `read_stamps`: a narwhals series of `library`."""
    values, zone = plain_stamps(stamps, kind), kind.zone if kind.kind == "datetime" else None
    if library.__name__ == "pandas":
        native = library.Series(values.astype(object) if kind.kind == "date" else values, name=name)
        if kind.kind == "period":
            native = native.dt.to_period(kind.detail)
        elif zone:
            fixed = zone[0] in "+-"
            native = native.dt.tz_localize("UTC").dt.tz_convert(resolve(zone) if fixed else zone)
        return nw.from_native(native, series_only=True)
    if kind.detail == "s":  # only pandas counts in seconds
        values = values.astype(f"{values.dtype.str[1:3]}[ms]")
    values = values.tolist() if kind.kind == "text" else values
    column = nw.new_series(name, values, backend=library)
    return column.dt.replace_time_zone("UTC").dt.convert_time_zone(zone) if zone else column

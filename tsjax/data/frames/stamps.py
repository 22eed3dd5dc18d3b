"""A time column of any type as int64 stamps, and back in the same type."""

import unicodedata
from datetime import date, datetime
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.calendars.frequencies import counts, spacing_of
from tsjax.data.calendars.grid import MISSING
from tsjax.data.calendars.rows import BY_ROW
from tsjax.data.calendars.zones import resolve, to_wall, zone_name
from tsjax.data.frames import spelling, text
from tsjax.data.frames.columns import factorize, is_pandas


class TimeType(NamedTuple):
    """How stamps were written. `detail` is a "number"'s dtype, the unit of a "datetime" or a
    "duration", a "period"'s frequency, or the form of "text" or of a "code" such as 202301.
    A "date" has none.
    """

    kind: str
    detail: str = ""
    zone: str | None = None
    dtype: str = ""  # of a code

    @property
    def dated(self) -> bool:
        """Whether the stamps are points of the calendar."""
        return self.kind not in ("number", "duration")


class Stamps(NamedTuple):
    """A column's stamps, with `MISSING` for nulls, their type, and any doubt about that."""

    values: np.ndarray
    kind: TimeType
    doubt: str = ""


def is_time(column: Any) -> bool:
    """Whether the type of a narwhals series leaves no doubt that it is time."""
    if column.dtype in (nw.Date, nw.Datetime):
        return True
    native = column.to_native()
    if not is_pandas(column) or not len(native):
        return False
    return str(native.dtype).startswith("period") or isinstance(native.iloc[0], date)


def is_dated_text(column: Any) -> bool:
    """Whether a narwhals series starts with texts that are dates, and not just digits."""
    texts = [x.strip() if isinstance(x, str) else "" for x in factorize(column[:5])[1].tolist()]
    return bool(texts) and all(x and not x.isdigit() and spelling.looks_dated(x) for x in texts)


def read_stamps(column: Any, freq: Any = None, like: TimeType | None = None) -> Stamps:
    """The stamps of a narwhals series. `freq`, or the type of stamps `like` them, says how to read
    what could be read in several ways.
    """
    kind, native, name = column.dtype, column.to_native(), f"The time column {column.name!r}"
    if is_pandas(column) and str(native.dtype).startswith("period"):
        starts = native.dt.start_time.to_numpy()
        return Stamps(_microseconds(starts, name), TimeType("period", native.array.freqstr))
    if kind == nw.Datetime:
        zone = kind.time_zone and zone_name(native.dt.tz if is_pandas(column) else kind.time_zone)
        if zone:
            column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        found = TimeType("datetime", kind.time_unit, zone)
        return Stamps(_microseconds(column.to_numpy(), name), found)
    if kind == nw.Duration:
        return Stamps(_microseconds(column.to_numpy(), name), TimeType("duration", kind.time_unit))
    if kind == nw.Date and not is_pandas(column):
        return Stamps(_microseconds(column.to_numpy(), name), TimeType("date"))
    if kind.is_numeric():
        return _of_numbers(column.to_numpy(), name, freq, like)
    codes, distinct = factorize(column)
    found = _of_objects(distinct, name, freq, like)
    return found._replace(values=np.append(found.values, MISSING)[codes])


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


def _of_numbers(values: np.ndarray, name: str, freq: Any, like: TimeType | None) -> Stamps:
    numbers, kind = _whole_numbers(values, name)
    known = numbers[numbers != MISSING]
    counter = not like.dated if like else counts(freq)
    if counter or not known.size or not 1000 <= known.min() <= known.max() < 10**14:
        return Stamps(numbers, kind)
    distinct = np.unique(known)
    reading = _read_like([str(x) for x in distinct.tolist()], like) if like else None
    if not (reading := reading or spelling.read_codes(distinct, name, spacing_of(freq))):
        if spacing_of(freq) != BY_ROW:
            spelling.refuse_stray_code(distinct, name)
        return Stamps(numbers, kind)
    stamps = np.where(
        numbers == MISSING, MISSING, reading.stamps[np.searchsorted(distinct, numbers)]
    )
    return Stamps(stamps, TimeType("code", reading.form, dtype=kind.detail), reading.doubt)


def _of_text(values: list[str], name: str, freq: Any, like: TimeType | None) -> Stamps:
    texts = [unicodedata.normalize("NFKC", value).strip() for value in values]
    stamps, written = np.full(len(texts), MISSING), [bool(x) for x in texts]
    if not (texts := list(filter(None, texts))):
        return Stamps(stamps, like or TimeType("date"))
    reading = _read_like(texts, like) or spelling.read_text(texts, name, spacing_of(freq))
    stamps[written] = reading.stamps
    zone = reading.zone
    if like and zone and like.zone and reading.form == like.detail:
        known = reading.stamps  # a part of a table shows only some of its clock changes
        zone = like.zone if (to_wall(known, like.zone) == to_wall(known, zone)).all() else zone
    return Stamps(stamps, TimeType("text", reading.form, zone))


def _read_like(texts: list[str], like: TimeType | None) -> spelling.Reading | None:
    if like is None or like.kind not in ("text", "code"):
        return None
    found = text.parse(texts, like.detail)
    return None if isinstance(found, str) else spelling.Reading(found[0], like.detail, found[1])


def _of_objects(values: np.ndarray, name: str, freq: Any, like: TimeType | None) -> Stamps:
    if values.dtype.kind == "M":
        return Stamps(_microseconds(values, name), TimeType("datetime", "us"))
    kinds = set(map(type, values.tolist()))
    if kinds <= {int, float}:
        return _of_numbers(np.array(values.tolist()), name, freq, like)
    if kinds == {str}:
        return _of_text(values.tolist(), name, freq, like)
    if kinds == {date}:
        return Stamps(_microseconds(values.astype("datetime64[D]"), name), TimeType("date"))
    if all(isinstance(value, datetime) and value.tzinfo is None for value in values):
        return Stamps(
            _microseconds(values.astype("datetime64[us]"), name), TimeType("datetime", "us")
        )
    found = " and ".join(sorted(kind.__name__ for kind in kinds))
    raise ValueError(f"{name} holds {found}. Convert it to dates of one type and one time zone.")


def plain_stamps(stamps: np.ndarray, kind: TimeType) -> np.ndarray:
    """Stamps as NumPy numbers, dates, durations or text; a datetime with a zone is in UTC."""
    if kind.kind == "text":
        return text.render(stamps, kind.detail, kind.zone)
    if kind.kind == "code":
        distinct, which = np.unique(stamps, return_inverse=True)
        stamps = text.render(distinct, kind.detail, None).astype(np.int64)[which]
    if kind.kind in ("number", "code"):
        typed = stamps.astype(kind.dtype or kind.detail)
        return typed if (typed == stamps).all() else stamps  # a narrow type may not reach so far
    family = "timedelta64" if kind.kind == "duration" else "datetime64"
    unit = {"date": "D", "period": "us"}.get(kind.kind, kind.detail)
    return stamps.astype(f"{family}[us]").astype(f"{family}[{unit}]")


def stamp_words(stamp: int, kind: TimeType) -> str:
    """One stamp, for a message."""
    if stamp == MISSING:
        return "no stamp"
    if not kind.dated or kind.kind in ("text", "code"):
        return str(plain_stamps(np.array([stamp]), kind)[0])
    words = text.render(
        np.array([stamp]), "%Y-%m-%d %H:%M:%S.%f" + "%z" * bool(kind.zone), kind.zone
    )[0]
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
    if kind.detail == "s" and library.__name__ == "polars":  # which does not count in seconds
        values = values.astype(f"{values.dtype.str[1:3]}[ms]")
    values = values.tolist() if kind.kind == "text" else values
    column = nw.new_series(name, values, backend=library)
    if zone and zone[0] in "+-" and library.__name__ == "polars":
        # polars has no zone for an offset that is not whole hours; these names have the other sign.
        zone = f"Etc/GMT{-int(zone[:3]):+}" if zone.endswith("00") else "UTC"
    return column.dt.replace_time_zone("UTC").dt.convert_time_zone(zone) if zone else column

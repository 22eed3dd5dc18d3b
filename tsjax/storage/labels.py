"""The labels of a fit as JSON, and as arrays for the parts that have a row for each series."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from tsjax.data.calendars.grid import RULES, Calendar, Spacing
from tsjax.data.calendars.rows import RowCalendar
from tsjax.data.frames.ids import IdType, combined, separated
from tsjax.data.frames.stamps import TimeType
from tsjax.data.labels import Labels, Names, id_keys
from tsjax.storage.archive import too_new

_CALENDAR = ("ends", "clock", "anchor")
_ROW_CALENDAR = ("listed", "starts", "counts", "ends")
_SPACING = ("pattern", "closed")


def pack_labels(labels: Labels | None) -> tuple[Any, dict[str, np.ndarray]]:
    """The header's entry, and the arrays that go with it."""
    if labels is None:
        return None, {}
    arrays: dict[str, np.ndarray] = {}
    header = {
        "library": labels.library,
        "names": {key: _plain(name) for key, name in labels.names._asdict().items()},
        "ids": _pack_ids(labels.ids, labels.id_type or IdType(), "labels.ids", arrays),
        "id_type": labels.id_type and _pack_id_type(labels.id_type),
        "time_type": labels.time_type and labels.time_type._asdict(),
        "calendar": labels.calendar and _pack_calendar(labels.calendar, arrays),
        "indexed": labels.indexed,
        "columns": _plain(labels.columns),
        "regressors": _plain(labels.regressors),
        "refusals": None if labels.refusals is None else labels.refusals.tolist(),
        "absent": labels.absent,
        "clock": labels.clock,
    }
    return header, arrays


def unpack_labels(header: Any, arrays: Mapping[str, np.ndarray]) -> Labels | None:
    """The inverse of `pack_labels`. What version 1 lacks takes its default."""
    if header is None:
        return None
    kind = header["id_type"] and _unpack_id_type(header["id_type"])
    return Labels(
        library=header["library"],
        names=Names(**{key: _hashable(name) for key, name in header["names"].items()}),
        ids=_unpack_ids(header["ids"], kind or IdType(), "labels.ids", arrays),
        id_type=kind,
        calendar=header["calendar"] and _unpack_calendar(header["calendar"], arrays),
        time_type=header["time_type"] and TimeType(**header["time_type"]),
        indexed=header["indexed"],
        columns=_hashable(header["columns"]),
        regressors=_hashable(header["regressors"]),
        refusals=_objects(header["refusals"]),
        **{name: header[name] for name in ("absent", "clock") if name in header},
    )


def _pack_ids(ids: Any, kind: IdType, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """Ids of a NumPy type go to `arrays`, and others are returned; composite ones by column."""
    if ids is not None and kind.parts:
        columns = enumerate(zip(separated(ids, kind), kind.parts, strict=True))
        return [_pack_ids(*column, f"{name}.{place}", arrays) for place, column in columns]
    if ids is None or ids.dtype != object:
        arrays |= {} if ids is None else {name: ids}
        return None
    if all(isinstance(one, date) for one in ids):
        arrays[name] = np.array(id_keys(ids), "datetime64[us]")
        return None
    return _plain(tuple(ids))


def _unpack_ids(entry: Any, kind: IdType, name: str, arrays: Mapping[str, np.ndarray]) -> Any:
    if entry is not None and kind.parts:
        columns = enumerate(zip(entry, kind.parts, strict=True))
        return combined([_unpack_ids(*one, f"{name}.{place}", arrays) for place, one in columns])
    return arrays.get(name, _objects(entry))


def _pack_id_type(kind: IdType) -> dict[str, Any]:
    parts = [_pack_id_type(part) for part in kind.parts]
    levels = () if any(isinstance(level, date) for level in kind.levels) else kind.levels
    return kind._asdict() | {"levels": _plain(levels), "parts": parts}


def _unpack_id_type(entry: dict[str, Any]) -> IdType:
    parts = tuple(map(_unpack_id_type, entry.get("parts", ())))
    return IdType(**entry | {"levels": _hashable(entry["levels"]), "parts": parts})


def _pack_calendar(calendar: Calendar | RowCalendar, arrays: dict[str, np.ndarray]) -> Any:
    spacing = calendar.spacing
    for name in _ROW_CALENDAR if isinstance(calendar, RowCalendar) else _CALENDAR:
        arrays[f"labels.{name}"] = getattr(calendar, name)
    for name in (name for name in _SPACING if getattr(spacing, name)):
        arrays[f"labels.{name}"] = np.array(getattr(spacing, name), np.int64)
    return {"rule": spacing.rule, "step": spacing.step, "zone": calendar.zone}


def _unpack_calendar(entry: Any, arrays: Mapping[str, np.ndarray]) -> Calendar | RowCalendar:
    if entry["rule"] not in RULES:
        raise too_new(f"this release has no calendar {entry['rule']!r}")
    if entry["rule"] == "rows":
        listed, starts, counts, ends = (arrays[f"labels.{name}"] for name in _ROW_CALENDAR)
        return RowCalendar(entry["zone"], listed, starts, counts, ends)
    names = (name for name in _SPACING if f"labels.{name}" in arrays)
    numbers = {name: tuple(arrays[f"labels.{name}"].tolist()) for name in names}
    spacing = Spacing(entry["rule"], entry["step"])._replace(**numbers)
    return Calendar(spacing, entry["zone"], *(arrays[f"labels.{name}"] for name in _CALENDAR))


def _plain(value: Any) -> Any:
    """A name or an id as JSON; one of an unusual type becomes its text."""
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def _objects(values: list[Any] | None) -> np.ndarray | None:
    return None if values is None else np.fromiter(map(_hashable, values), object, len(values))

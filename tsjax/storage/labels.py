"""The labels of a fit as JSON, and as arrays for the parts that have a row for each series."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsjax.data.calendars.grid import Calendar, Spacing
from tsjax.data.frames.columns import IdType
from tsjax.data.frames.stamps import TimeType
from tsjax.data.labels import Labels, Names

_CALENDAR = ("ends", "clock", "anchor")


def pack_labels(labels: Labels | None) -> tuple[Any, dict[str, np.ndarray]]:
    """The header's entry, and the arrays that go with it."""
    if labels is None:
        return None, {}
    calendar, ids, arrays = labels.calendar, labels.ids, {}
    header = {
        "library": labels.library,
        "names": {key: _plain(name) for key, name in labels.names._asdict().items()},
        "ids": None,
        "id_type": labels.id_type
        and {"kind": labels.id_type[0], "levels": _plain(labels.id_type[1])},
        "time_type": labels.time_type and labels.time_type._asdict(),
        "calendar": calendar
        and {"rule": calendar.spacing.rule, "step": calendar.spacing.step, "zone": calendar.zone},
        "indexed": labels.indexed,
        "columns": _plain(labels.columns),
        "regressors": _plain(labels.regressors),
        "refusals": None if labels.refusals is None else labels.refusals.tolist(),
    }
    if ids is not None and ids.dtype == object:
        header["ids"] = _plain(tuple(ids))
    elif ids is not None:
        arrays["labels.ids"] = ids
    if calendar is not None:
        arrays |= {f"labels.{name}": getattr(calendar, name) for name in _CALENDAR}
    return header, arrays


def unpack_labels(header: Any, arrays: Mapping[str, np.ndarray]) -> Labels | None:
    """The inverse of `pack_labels`."""
    if header is None:
        return None
    kind, time_type, calendar = header["id_type"], header["time_type"], header["calendar"]
    if calendar is not None:
        rows = (arrays[f"labels.{name}"] for name in _CALENDAR)
        calendar = Calendar(Spacing(calendar["rule"], calendar["step"]), calendar["zone"], *rows)
    return Labels(
        library=header["library"],
        names=Names(**{key: _hashable(name) for key, name in header["names"].items()}),
        ids=arrays.get("labels.ids", _objects(header["ids"])),
        id_type=kind and IdType(kind["kind"], _hashable(kind["levels"])),
        calendar=calendar,
        time_type=time_type and TimeType(**time_type),
        indexed=header["indexed"],
        columns=_hashable(header["columns"]),
        regressors=_hashable(header["regressors"]),
        refusals=_objects(header["refusals"]),
    )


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

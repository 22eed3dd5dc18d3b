"""The labels of two panels as those of one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from numbers import Number
from typing import Any

import numpy as np

from tsjax.data.frames.ids import IdType
from tsjax.data.labels import Labels, id_keys, id_words, objects


def joined_ids(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Ids end to end, in a type that holds them all exactly. Text and numbers do not mix."""
    for part in parts[1:]:
        if _sorts(part) != _sorts(parts[0]):
            raise ValueError(
                f"The id {id_words(part, 0)} is of another type than the fit's, such as "
                f"{id_words(parts[0], 0)}. Convert the id columns to one type."
            )
    kinds = {part.dtype.kind for part in parts}
    if len(kinds) == 1:
        return np.concatenate(parts)
    if "M" in kinds:
        return np.concatenate([np.array(id_keys(part), "datetime64[us]") for part in parts])
    ids = objects(one for part in parts for one in part.tolist())
    with suppress(OverflowError, ValueError):
        if (ids.astype(parts[0].dtype).astype(object) == ids).all():
            return ids.astype(parts[0].dtype)
    return ids


def _sorts(ids: np.ndarray) -> list[Any]:
    first = ids[0] if isinstance(ids[0], tuple) else (ids[0],)
    return [(isinstance(one, str), isinstance(one, Number)) for one in first]


def joined_labels(parts: Sequence[Labels], counts: Sequence[int]) -> Labels:
    """The labels of the series of `parts`, in turn. The first gives the names and the library."""
    first = parts[0]
    for part in parts[1:]:
        if cause := _difference(first, part):
            raise ValueError(f"These fits cannot be joined: they differ in {cause}.")
    labels = first
    if first.ids is not None:
        ids = joined_ids([part.ids for part in parts if part.ids is not None])
        labels = replace(labels, ids=ids, id_type=first.id_type or IdType())
        if (twice := labels.positions(ids) != np.arange(len(ids))).any():
            raise ValueError(
                f"These fits cannot be joined: both have the id {id_words(ids, twice.argmax())}. "
                "Leave it out of one, or use update to add rows to a series."
            )
    if calendars := [part.calendar for part in parts if part.calendar is not None]:
        labels = replace(labels, calendar=reduce(lambda one, other: one.joined(other), calendars))
    if any(part.refusals is not None for part in parts):
        pairs = zip(parts, counts, strict=True)
        refusals = [np.full(n, "", object) if x.refusals is None else x.refusals for x, n in pairs]
        labels = replace(labels, refusals=np.concatenate(refusals))
    return replace(labels, indexed=labels.indexed and all(part.indexed for part in parts))


def _difference(one: Labels, other: Labels) -> str:
    def calendar(labels: Labels) -> Any:
        if labels.calendar is None:
            return None
        zone = labels.calendar.zone
        by_instants = labels.calendar.spacing.rule in ("tick", "rows")
        return labels.calendar.spacing, labels.time_type.dated, bool(zone) if by_instants else zone

    aspects = {
        "whether they have ids": lambda labels: labels.ids is None,
        "the spacing or zone of their stamps. Fit both with the same freq": calendar,
        "the names or order of their regressors": lambda labels: labels.regressors,
        "the names or order of their variables": lambda labels: labels.columns,
        "absent or clock": lambda labels: (labels.absent, labels.clock),
    }
    return next((words for words, aspect in aspects.items() if aspect(one) != aspect(other)), "")

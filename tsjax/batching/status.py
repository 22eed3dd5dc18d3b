"""What happened to each series in a fit."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np


class Status(IntEnum):
    """The outcome of fitting one series. Codes below 10 are `ok`: the result can be used."""

    CONVERGED = 0
    BOUNDARY = 1
    NO_VARIANCE = 2
    FALLBACK = 3
    NOT_CONVERGED = 4
    OUTDATED = 5
    TOO_SHORT = 10
    INFINITE = 11
    NOT_POSITIVE = 12
    DEGENERATE = 13
    BAD_REGRESSORS = 14
    FAILED = 15
    BAD_DATES = 16
    EXPLOSIVE = 17

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


FIRST_UNUSABLE = Status.TOO_SHORT


def is_usable(status: Any) -> Any:
    """Whether each code is of a result that can be used."""
    return status < int(FIRST_UNUSABLE)


def status_names(codes: Any) -> np.ndarray:
    """The name of each status code, as text."""
    names = np.full(max(Status) + 1, "", object)
    names[list(Status)] = list(map(str, Status))
    return names[np.atleast_1d(codes)]


class Fault(NamedTuple):
    """A reason why some series of a batch cannot be used.

    `where` (B,) marks them. `message` names the cause and the cure; its `{detail}`, `{column}` or
    `{regressor}` is filled with the series' entry of `detail` (B,), or the name at that position.
    """

    status: Status
    where: Any
    message: str
    detail: Any = None


def first_fault(faults: Iterable[Fault], like: Any) -> Any:
    """The status (B,) of each series' first fault, or 0, for the batch `like`; tracers too."""
    xp = like.__array_namespace__()
    status = xp.zeros(len(like), dtype=xp.int8)
    with np.errstate(all="ignore"):
        for fault in faults:
            status = xp.where((status == 0) & fault.where, np.int8(fault.status), status)
            if isinstance(status, np.ndarray) and status.all():
                break  # later checks may assume that there is something to check
    return status

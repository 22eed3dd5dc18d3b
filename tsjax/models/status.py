"""What happened to each series in a fit."""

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
    TOO_SHORT = 10
    INFINITE = 11
    NOT_POSITIVE = 12
    DEGENERATE = 13
    BAD_REGRESSORS = 14
    FAILED = 15
    BAD_DATES = 16

    def __str__(self) -> str:
        return self.name.lower()

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


FIRST_UNUSABLE = Status.TOO_SHORT


def status_names(codes: Any) -> np.ndarray:
    """The name of each status code, as text."""
    names = np.full(max(Status) + 1, "", object)
    names[list(Status)] = list(map(str, Status))
    return names[np.atleast_1d(codes)]


class Fault(NamedTuple):
    """A reason why some series of a batch cannot be fitted.

    `where` (B,) marks them. `message` names the cause and the cure; its `{detail}`, `{column}` or
    `{regressor}` is filled with the series' entry of `detail` (B,), or the name at that position.
    """

    status: Status
    where: Any
    message: str
    detail: Any = None

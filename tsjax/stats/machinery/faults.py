"""What makes a series unfit for a statistic, and how the caller is told."""

import inspect
import warnings
from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from tsjax.data.labels import series_words

Requirement = Literal["varying", "positive", "complete"]


class StatsWarning(UserWarning):
    """A statistic is undefined for some series of a panel, whose results are NaN."""


class Fault(NamedTuple):
    """The series (N,) that have a fault, and words that follow "the series"."""

    found: Any
    words: str


def find_faults(values: Any, needs: int, requires: Collection[Requirement]) -> list[Fault]:
    """The faults of `values`, (N, T) or (N, T, k), in NumPy or JAX; the gravest come first."""
    xp = values.__array_namespace__()
    values = values if values.ndim == 3 else values[..., None]
    seen = ~xp.isnan(values)
    whole = seen.all(2)
    plural = "s" * (needs != 1)
    faults = [
        Fault(xp.isinf(values).any((1, 2)), "holds an infinite value; replace it with NaN"),
        Fault(whole.sum(1) < needs, f"is too short: it needs at least {needs} observation{plural}"),
    ]
    if "positive" in requires:
        words = "has a zero or negative value, but must be positive; shift it first"
        faults.append(Fault((values <= 0).any((1, 2)), words))
    if "complete" in requires:
        runs = whole[:, 0] + (whole[:, 1:] & ~whole[:, :-1]).sum(1)
        faults.append(Fault(runs > 1, "has a gap between observations; fill it first"))
    if "varying" in requires:
        highest = xp.where(seen, values, -np.inf).max(1)
        lowest = xp.where(seen, values, np.inf).min(1)
        flat = highest <= lowest + 4 * xp.finfo(values.dtype).eps * abs(xp.nan_to_num(lowest))
        words = "is constant" if values.shape[2] == 1 else "has a constant column"
        faults.append(Fault(flat.any(1), f"{words}, so it has no variance"))
    return faults


def report(
    name: str, faults: Sequence[Fault], *, single: bool, subject: str = "series", labels: Any = None
) -> None:
    """Raise for one series with a fault. For a panel, warn once and count the series by cause."""
    causes, counted = [], np.False_
    for found, words in faults:
        new = np.asarray(found) & ~counted
        counted = counted | new
        if single and new.any():
            raise ValueError(f"{name}: the {subject} {words}.")
        if new.any():
            row = int(new.argmax())
            first = f"row {row}" if labels is None else series_words(labels, row)
            causes.append(f"{new.sum()} where the {subject} {words} (first: {first})")
    if causes:
        warnings.warn(
            f"{name} is NaN for {counted.sum()} of {counted.size} series: {'; '.join(causes)}.",
            StatsWarning,
            stacklevel=_depth_of_caller(),
        )


def _depth_of_caller() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("tsjax."):
        frame, depth = frame.f_back, depth + 1
    return depth

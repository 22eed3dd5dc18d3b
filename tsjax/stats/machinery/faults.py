"""What makes a series unfit for a statistic, and how the caller is told."""

import inspect
import warnings
from collections.abc import Collection, Sequence
from typing import Any, Literal

import jax
import numpy as np

from tsjax.batching.series import Series
from tsjax.batching.spans import dense_blocks
from tsjax.batching.status import Fault, Status
from tsjax.data.labels import series_words

Requirement = Literal["varying", "positive", "complete"]
_CELLS_AT_ONCE = 2**22


class StatsWarning(UserWarning):
    """A statistic is undefined for some series of a panel, whose results are NaN."""


def find_faults(stack: Series, needs: int, requires: Collection[Requirement]) -> list[Fault]:
    """The faults of a stack's series, gravest first. Each message follows "the series"."""

    def of_block(block: Series) -> list[Fault]:
        data = [values for values in (block.y, block.weights) if values is not None]
        with np.errstate(over="ignore"):
            faults = [fault for values in data for fault in _faults(values, needs, requires)]
        if block.exog is not None:
            words = "has an infinite regressor; replace it with NaN"
            faults.append(Fault(Status.INFINITE, (abs(block.exog) == np.inf).any((1, 2)), words))
        return faults

    if isinstance(stack.y, jax.Array) or (
        stack.y.dtype != object and stack.y.size < _CELLS_AT_ONCE
    ):
        return of_block(stack)
    faults: list[Fault] = []
    for rows, block in dense_blocks(stack):
        found = of_block(block)
        faults = faults or [x._replace(where=np.zeros(len(stack.y), bool)) for x in found]
        for whole, part in zip(faults, found, strict=True):
            whole.where[rows] = part.where
    return faults


def _faults(values: Any, needs: int, requires: Collection[Requirement]) -> list[Fault]:
    """Of `values`, (N, T) or (N, T, k), in NumPy or JAX."""
    xp = values.__array_namespace__()
    values = values if values.ndim == 3 else values[..., None]
    seen = ~xp.isnan(values)
    whole = seen.all(2)
    plural = "s" * (needs != 1)
    faults = [
        Fault(
            Status.INFINITE,
            xp.isinf(values).any((1, 2)),
            "holds an infinite value; replace it with NaN",
        ),
        Fault(
            Status.TOO_SHORT,
            whole.sum(1) < needs,
            f"is too short: it needs at least {needs} observation{plural}",
        ),
    ]
    if values.shape[2] > 1:
        empty, words = ~seen.any(1), "has no observed values in {column}; drop that column"
        where = empty.any(1) & ~empty.all(1)
        faults.insert(1, Fault(Status.TOO_SHORT, where, words, empty.argmax(1)))
    if "positive" in requires:
        words = "has a zero or negative value, but must be positive; shift it first"
        faults.append(Fault(Status.NOT_POSITIVE, (values <= 0).any((1, 2)), words))
    if "complete" in requires:
        runs = whole[:, 0] + (whole[:, 1:] & ~whole[:, :-1]).sum(1)
        faults.append(
            Fault(Status.DEGENERATE, runs > 1, "has a gap between observations; fill it first")
        )
    if "varying" in requires:
        highest = xp.where(seen, values, -np.inf).max(1)
        lowest = xp.where(seen, values, np.inf).min(1)
        flat = highest <= lowest + 4 * xp.finfo(values.dtype).eps * abs(xp.nan_to_num(lowest))
        words = "is constant" if values.shape[2] == 1 else "has a constant column"
        faults.append(Fault(Status.NO_VARIANCE, flat.any(1), f"{words}, so it has no variance"))
    return faults


def report(
    name: str, faults: Sequence[Fault], *, single: bool, subject: str = "series", labels: Any = None
) -> None:
    """Raise for one series with a fault. For a panel, warn once and count the series by cause."""
    for fault in faults if single else ():
        if np.any(fault.where):
            raise ValueError(f"{name}: the {subject} {_words(fault, labels)}.")
    if not single:
        warn_of_faults(f"{name} is NaN for", faults, subject, labels)


def _words(fault: Fault, labels: Any) -> str:
    """The message for one series, with the column that it means."""
    if fault.detail is None:
        return fault.message
    place, names = int(fault.detail[0]), getattr(labels, "columns", None)
    return fault.message.format(column=f"column {names[place] if names else place!r}")


def warn_of_faults(outcome: str, faults: Sequence[Fault], subject: str, labels: Any) -> None:
    """One warning that counts the series by cause; `outcome` says what became of them."""
    causes, counted = [], np.False_
    for fault in faults:
        new = np.asarray(fault.where) & ~counted
        counted = counted | new
        if new.any():
            row = int(new.argmax())
            first = f"row {row}" if labels is None else series_words(labels, row)
            words = fault.message.replace("{column}", "a column")
            causes.append(f"{new.sum()} where the {subject} {words} (first: {first})")
    if causes:
        warnings.warn(
            f"{outcome} {counted.sum()} of {counted.size} series: {'; '.join(causes)}.",
            StatsWarning,
            stacklevel=_depth_of_caller(),
        )


def _depth_of_caller() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("tsjax."):
        frame, depth = frame.f_back, depth + 1
    return depth

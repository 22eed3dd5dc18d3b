"""Columns that would make a factor model's likelihood unbounded."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tsjax.batching.status import Fault, Status
from tsjax.models.stationary_system import column_fault
from tsjax.numerics.least_squares import dependent_columns

# Two columns that share fewer rows may be proportional by chance.
_LEAST_OVERLAP = 6


def redundant_columns(y: Any, exog: Any) -> Iterator[Fault]:
    """The faults of a batch `y` (B, T, k), in NumPy or JAX.

    A sum of many columns is allowed, as are more columns than rows: the factors cannot fit those.
    """
    message = "{column} duplicates an earlier column, up to its units. Drop it"
    yield column_fault(Status.DEGENERATE, _duplicates(y), message)
    if exog is not None:
        xp, (count, length, k) = y.__array_namespace__(), y.shape
        design = xp.repeat(xp.concat([xp.ones_like(y[:, :, :1]), exog], axis=2), k, axis=0)
        columns = y.transpose(0, 2, 1).reshape(-1, length, 1)
        exact = dependent_columns(xp.concat([design, columns], axis=2))[:, -1].reshape(count, k)
        message = "{column} is collinear: the regressors determine it exactly. Drop it"
        yield column_fault(Status.DEGENERATE, exact, message)
    message = "{column} is a straight line, as a time index would be. Drop it"
    yield column_fault(Status.DEGENERATE, _straight(y), message)


def _straight(y: Any) -> Any:
    """(B, k): whether each column rises by the same step wherever two steps in a row are known."""
    xp = y.__array_namespace__()
    steps = y[:, 1:] - y[:, :-1]
    bends = xp.abs(steps[:, 1:] - steps[:, :-1])
    rounding = 1e-8 if y.dtype == np.float64 else 1e-4
    even = (bends < rounding * xp.abs(steps[:, 1:])).sum(1)
    return (even == (~xp.isnan(bends)).sum(1)) & (even >= _LEAST_OVERLAP)


def _duplicates(y: Any) -> Any:
    """(B, k): whether each column is a line in an earlier one, on the rows that both have."""
    xp = y.__array_namespace__()
    seen = ~xp.isnan(y)
    both, x = seen.astype(y.dtype), xp.where(seen, y, 0)
    x = (x - x.sum(1, keepdims=True) / both.sum(1, keepdims=True)) * both
    x = x / xp.abs(x).max(1, keepdims=True)
    overlap, sums, squares = both.mT @ both, x.mT @ both, (x * x).mT @ both
    spread = squares - sums * sums / xp.maximum(overlap, 1)
    cross = x.mT @ x - sums * sums.mT / xp.maximum(overlap, 1)
    rounding = 1e-12 if y.dtype == np.float64 else 1e-5
    varies = (spread > 1e3 * rounding * squares) & (overlap >= _LEAST_OVERLAP)
    same = varies & varies.mT & (cross * cross >= (1 - rounding) * spread * spread.mT)
    return xp.tril(same, -1).any(2)

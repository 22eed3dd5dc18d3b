"""Data on which a volatility model is undefined, or its likelihood has no sensible maximum."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jax import lax

from tsjax.batching.status import Fault, Status

# A variance that falls to 0 along a run of equal values makes the likelihood as large as one likes.
# The longer the series, the longer the run that this takes, unless no move comes after it.
_SHORTEST_RUN, _LONGEST_RUN, _RUN_SHARE = 10, 30, 0.02
# So does a narrow peak between heavy tails, if most values are one and the same.
_MOST_REPEATS = 1 / 3

_NO_VOLATILITY = (
    "has no variance, being constant but for at most one value, so a GARCH model is undefined. "
    "Leave it out"
)
_STALE = (
    "has a long run of equal values, as stale prices give, along which its "
    "variance would collapse. Replace them with NaN to treat them as gaps"
)
_ILLIQUID = (
    "is mostly one repeated value, as stale prices give, onto which a t distribution would "
    "collapse. Replace those values with NaN, use longer periods, or use dist='normal'"
)


def degenerate_series(y: Any, heavy_tailed: bool) -> Iterator[Fault]:
    """The faults of a batch of series (B, T), or of the columns of systems (B, T, k)."""
    xp = y.__array_namespace__()
    repeats, changes = y[:, 1:] == y[:, :-1], (y[:, 1:] > y[:, :-1]) | (y[:, 1:] < y[:, :-1])
    # Repeats since the last change, so that a holiday does not end a run.
    count = xp.cumsum(repeats, 1, dtype=xp.int32)
    at_changes = count * changes
    before = np.maximum.accumulate(at_changes, 1) if xp is np else lax.cummax(at_changes, 1)
    runs, total = count - before + 1, count[:, -1] + changes.sum(1)
    limit = xp.clip(_RUN_SHARE * total, _SHORTEST_RUN, _LONGEST_RUN)
    stale = (runs.max(1) >= limit) | (runs[:, -1] >= _SHORTEST_RUN)
    found = {_NO_VOLATILITY: _nearly_constant(y), _STALE: stale}
    if heavy_tailed:
        found[_ILLIQUID] = count[:, -1] > _MOST_REPEATS * total
    for message, where in found.items():
        if y.ndim == 2:
            yield Fault(Status.DEGENERATE, where, f"it {message}")
        else:
            yield Fault(Status.DEGENERATE, where.any(1), f"{{column}} {message}", where.argmax(1))


def _nearly_constant(y: Any) -> Any:
    """Whether all observed values along axis 1, but for at most one, are equal."""
    xp = y.__array_namespace__()
    seen = ~xp.isnan(y)
    above = y > y.min(1, keepdims=True, where=seen, initial=np.inf)
    below = y < y.max(1, keepdims=True, where=seen, initial=-np.inf)
    return (above.sum(1) <= 1) | (below.sum(1) <= 1)

"""Data on which a volatility model is undefined, or its likelihood has no sensible maximum."""

from collections.abc import Callable, Iterator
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
    before, after = y[:, :-1], y[:, 1:]
    repeats, changes = after == before, (after > before) | (after < before)
    found = {_NO_VOLATILITY: _nearly_constant(y), _STALE: _has_long_run(repeats, changes)}
    if heavy_tailed:
        found[_ILLIQUID] = repeats.sum(1) > _MOST_REPEATS * (repeats | changes).sum(1)
    for message, where in found.items():
        if y.ndim == 2:
            yield Fault(Status.DEGENERATE, where, f"it {message}")
        else:
            yield Fault(Status.DEGENERATE, where.any(1), f"{{column}} {message}", where.argmax(1))


def _has_long_run(repeats: Any, changes: Any) -> Any:
    """Whether too many repeats come with no change between them; a holiday does not end a run."""
    if not isinstance(repeats, np.ndarray):
        return _measure_runs(repeats, changes, lambda x: lax.cummax(x, 1))
    # Few series have a repeat followed by seven steps with no change, and those are quick to find.
    calm = ~changes
    for step in (1, 2, 4):
        calm = calm[:, step:] & calm[:, :-step]
    found = (calm & repeats[:, :-7]).any(1)
    rows = found.reshape(len(found), -1).any(1)
    found[rows] = _measure_runs(repeats[rows], changes[rows], lambda x: np.maximum.accumulate(x, 1))
    return found


def _measure_runs(repeats: Any, changes: Any, running_max: Callable[[Any], Any]) -> Any:
    xp = repeats.__array_namespace__()
    count = xp.cumsum(repeats, 1)
    runs = count - running_max(count * changes) + 1
    limit = xp.clip(_RUN_SHARE * (count[:, -1] + changes.sum(1)), _SHORTEST_RUN, _LONGEST_RUN)
    return (runs.max(1) >= limit) | (runs[:, -1] >= _SHORTEST_RUN)


def _nearly_constant(y: Any) -> Any:
    """Whether all observed values along axis 1, but for at most one, are equal."""
    xp = y.__array_namespace__()
    seen = ~xp.isnan(y)
    above = y > y.min(1, keepdims=True, where=seen, initial=np.inf)
    below = y < y.max(1, keepdims=True, where=seen, initial=-np.inf)
    return (above.sum(1) <= 1) | (below.sum(1) <= 1)

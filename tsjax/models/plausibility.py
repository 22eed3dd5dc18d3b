"""When a forecast has left all reason."""

from typing import Any

import numpy as np

STEPS_CHECKED = 12
# In ranges of the data. Growth of 35% a step stays within the first for `STEPS_CHECKED` steps.
_FARTHEST_MEAN, _LARGEST_DEVIATION = 50, 200


def is_implausible(mean: Any, variance: Any, y: Any) -> Any:
    """For each series of `y` (B, T, ...), whether its forecasts (B, h, ...) are absurd.

    They are if, within `STEPS_CHECKED` steps, a mean lies 50 ranges of the data beyond them, or
    a standard deviation is 200 ranges. An infinite or NaN variance says that it is unknown.
    """
    xp = y.__array_namespace__()
    mean, variance, seen = mean[:, :STEPS_CHECKED], variance[:, :STEPS_CHECKED], ~xp.isnan(y)
    low = y.min(1, keepdims=True, where=seen, initial=np.inf)
    high = y.max(1, keepdims=True, where=seen, initial=-np.inf)
    with np.errstate(all="ignore"):
        reach = xp.where(high > low, high - low, xp.maximum(xp.abs(high), 1))
        far = xp.maximum(mean - high, low - mean) > _FARTHEST_MEAN * reach
        wide = xp.isfinite(variance) & (xp.sqrt(variance) > _LARGEST_DEVIATION * reach)
    return (far | wide).reshape(len(y), -1).any(1)

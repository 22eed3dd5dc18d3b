"""Checks of the numeric options of statistics. Traced values cannot be checked, and pass."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from tsjax.data.arguments import check_levels
from tsjax.data.arrays import is_traced
from tsjax.data.panel import Panel
from tsjax.stats.machinery.calling import floats
from tsjax.stats.machinery.joining import for_each_series


def real(
    value: Any,
    name: str,
    expected: str = "finite",
    valid: Callable[[Any], Any] = np.isfinite,
    *,
    of: Panel | None = None,
) -> Any:
    """A number, or one for each series (N,), among which NaN marks a series that has none.

    Numbers that come with ids are put in the order of the panel that they are `of`.
    """
    array = floats(value if of is None else for_each_series(of, value, name), name)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number, or one for each series, not {array.shape}.")
    if not is_traced(array):
        skipped = np.isnan(array) & (array.ndim == 1)
        if not np.all(skipped | (np.isfinite(array) & valid(array))):
            raise ValueError(f"{name} must be {expected}, not {value!r}.")
    return array


def coefficients(values: Any, name: str) -> Any:
    """A vector of at least one finite number."""
    array = floats(values, name)
    array = array[None] if array.ndim == 0 else array
    if array.ndim != 1 or not len(array) or not (is_traced(array) or np.isfinite(array).all()):
        raise ValueError(f"{name} must be a flat sequence of finite numbers, not {values!r:.60}.")
    return array


def one_level(level: float) -> float:
    """One percentage, as a fraction."""
    levels = check_levels(level)
    if len(levels) != 1:
        raise ValueError(f"level must be one percentage, such as 95, not {level!r}.")
    return levels[0] / 100


def normal_margin(level: float) -> float:
    """The standard deviations on each side of a normal's mean that hold `level` percent."""
    return NormalDist().inv_cdf((1 + one_level(level)) / 2)

"""Checks of the arguments that give the lengths of seasons, or a number for each."""

import math
from numbers import Real
from typing import Any

import numpy as np

from tsjax.data.arguments import positive_int


def check_periods(
    given: Any, name: str = "periods", *, optional: bool = False
) -> tuple[float, ...]:
    """One or several lengths of seasons, as a tuple from the shortest up; whole ones are ints.

    If seasons are `optional`, 1 stands for none.
    """
    values = np.atleast_1d(np.array(given, dtype=object)).tolist()
    numbers = all(isinstance(x, Real) and not isinstance(x, bool) for x in values)
    if optional and numbers and values == [1]:
        return ()
    if not (values and numbers and all(2 <= x < math.inf for x in values)):
        raise ValueError(
            f"{name} must be the length of a season or several lengths, each 2 or more, such as "
            f"12, 52.18 or (24, 168){', or 1 for none' * optional}; not {given!r}."
        )
    if len(set(values)) < len(values):
        raise ValueError(f"{name} names a season twice: {given!r}.")
    return tuple(int(x) if x == int(x) else float(x) for x in sorted(values))


def for_each_period(given: Any, periods: Any, name: str, minimum: int = 1) -> tuple[int, ...]:
    """One whole number, or one for each of `periods`, in the order of `check_periods`."""
    periods = np.atleast_1d(periods).tolist()
    values = list(given) if np.ndim(given) else [given] * len(periods)
    if len(values) != len(periods):
        raise ValueError(f"{name} must be one number, or one for each period, not {given!r}.")
    return tuple(positive_int(values[index], name, minimum) for index in np.argsort(periods))


def read_seasonal_windows(given: Any, periods: Any) -> tuple[int, ...]:
    """The cycles in MSTL's seasonal fits, in the order of `check_periods`; None gives R's."""
    if given is None:
        return tuple(11 + 4 * index for index in range(np.size(periods)))
    windows = for_each_period(given, periods, "seasonal_windows", 3)
    if not all(window % 2 for window in windows):
        raise ValueError(f"seasonal_windows must be odd, such as 11, not {given!r}.")
    return windows

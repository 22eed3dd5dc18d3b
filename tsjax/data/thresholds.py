"""Checks of the arguments that threshold models and the test of linearity share."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

from tsjax.data.arguments import positive_int


def check_delay(delay: Any, outside: bool) -> int | tuple[int, ...]:
    """One delay, or the sorted candidates. Only an outside variable can act with no delay."""
    candidates = delay if is_sequence(delay) else [delay]
    delays = sorted({positive_int(one, "delay", 0 if outside else 1) for one in candidates})
    if not delays:
        raise ValueError("delay must be a whole number, or the delays to search, such as (1, 2).")
    return tuple(delays) if len(delays) > 1 else delays[0]


def check_trim(trim: Any, regimes: int) -> float:
    """The least share of the observations in a regime."""
    if not isinstance(trim, Real) or not 0 <= float(trim) < 1 / regimes:
        raise ValueError(
            "trim is the least share of the observations in a regime, from 0 to below "
            f"1/{regimes}, such as 0.15; not {trim!r}."
        )
    return float(trim)


def is_sequence(value: Any) -> bool:
    """Whether `value` holds several numbers."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return several and getattr(value, "ndim", 1) > 0

"""The distribution of a statistic under its null hypothesis, evaluated on the host.

A test keeps its distribution and asks it for p-values and critical values alike, so the two
always agree, and no special function is compiled. Methods take and give NumPy arrays, and
broadcast over a panel's leading axes.
"""

import abc
from collections.abc import Callable
from typing import Literal

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike

Tail = Literal["lower", "upper"]


class AbstractDistribution(eqx.Module):
    """A null distribution, together with the side on which it rejects."""

    @abc.abstractmethod
    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        """The probability of a statistic at least as extreme."""

    @abc.abstractmethod
    def critical_value(self, significance: float) -> np.ndarray:
        """The statistic whose p-value is `significance`."""


class ChiSquare(AbstractDistribution):
    """Rejects for large values."""

    df: ArrayLike

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        return special.chdtrc(_positive(self.df), np.maximum(statistic, 0))

    def critical_value(self, significance: float) -> np.ndarray:
        from scipy import special

        return special.chdtri(_positive(self.df), significance)


class FisherF(AbstractDistribution):
    """Rejects for large values."""

    df: ArrayLike
    df_resid: ArrayLike

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        return special.fdtrc(_positive(self.df), _positive(self.df_resid), np.maximum(statistic, 0))

    def critical_value(self, significance: float) -> np.ndarray:
        from scipy import special

        return special.fdtri(_positive(self.df), _positive(self.df_resid), 1 - significance)


class StudentT(AbstractDistribution):
    """Rejects for large absolute values. Infinite `df` gives the standard normal."""

    df: ArrayLike

    def pvalue(self, statistic: np.ndarray) -> np.ndarray:
        from scipy import special

        return 2 * special.stdtr(_positive(self.df), -np.abs(statistic))

    def critical_value(self, significance: float) -> np.ndarray:
        from scipy import special

        return -special.stdtrit(_positive(self.df), significance / 2)


def interpolate(x: ArrayLike, knots: ArrayLike, values: ArrayLike) -> np.ndarray:
    """Linear interpolation along the last axis of increasing `knots`, extended past both ends."""
    shared = np.asarray(knots) if np.ndim(knots) == 1 else None
    point, knots, values = np.broadcast_arrays(np.asarray(x)[..., None], knots, values)
    if shared is None:
        left = (knots[..., 1:-1] <= point[..., :1]).sum(-1, keepdims=True)
    else:
        left = np.searchsorted(shared[1:-1], point[..., :1], side="right")
    x0, x1, y0, y1 = (
        np.take_along_axis(table, left + step, -1)[..., 0]
        for table in (knots, values)
        for step in (0, 1)
    )
    return y0 + (point[..., 0] - x0) * (y1 - y0) / (x1 - x0)


def invert_decreasing(
    function: Callable[[np.ndarray], np.ndarray], value: float, low: float, high: float
) -> np.ndarray:
    """Where a decreasing elementwise `function` equals `value`, by bisection."""
    point, step = np.asarray((low + high) / 2), (high - low) / 4
    for _ in range(48):
        point, step = point + step * np.sign(function(point) - value), step / 2
    return point


def _positive(df: ArrayLike) -> np.ndarray:
    return np.where(np.asarray(df) > 0, df, np.nan)

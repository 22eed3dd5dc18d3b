"""Ordinary and seasonal differences, fixed in advance or switched on as a program runs."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Differencing(NamedTuple):
    """The product of (1 - B^lag) over `lags`, or over those marked in the array `active`."""

    lags: tuple[int, ...]
    active: Any = None

    @property
    def degree(self) -> int:
        """How far back the differences can reach."""
        return sum(self.lags)

    @property
    def count(self) -> Any:
        """The number of differences."""
        return len(self.lags) if self.active is None else self.active.sum()

    @property
    def used_up(self) -> Any:
        """The number of observations that the differences use up."""
        return self.degree if self.active is None else (self.active * np.array(self.lags)).sum()

    def apply(self, x: Any) -> Any:
        """Differences along axis 0, as long as `x`: NaN where a needed value is missing."""
        for position, lag in enumerate(self.lags):
            padding = [(lag, 0)] + [(0, 0)] * (x.ndim - 1)
            earlier = x.__array_namespace__().pad(x, padding, constant_values=np.nan)[: len(x)]
            x = self._if_active(position, x - earlier, x)
        return x

    def times(self, polynomial: Array) -> Array:
        """The product with `polynomial`, from the constant term up."""
        for position, lag in enumerate(self.lags):
            same = jnp.pad(polynomial, (0, lag))
            polynomial = self._if_active(position, same - jnp.pad(polynomial, (lag, 0)), same)
        return polynomial

    def as_ar(self, dtype: Any) -> Array:
        """The AR coefficients (degree,) that undo the differences."""
        return -self.times(jnp.ones(1, dtype))[1:]

    def trend(self, time: Any) -> Any:
        """The regressor whose differences are constant: 1, t, t^2, ... by their number."""
        column = 0 * time + 1
        for position in range(len(self.lags)):
            column = self._if_active(position, column * time, column)
        return column

    def null_space(self, size: int) -> Any:
        """Orthonormal columns (size, degree), or zeros, for what differencing takes to zero."""
        return self._by_lags(
            lambda lags: np.pad(_null_space(lags, size), ((0, 0), (0, self.degree - sum(lags))))
        )

    def log_volume(self, size: int) -> Any:
        """Twice the log determinant of the first `used_up` rows of `null_space`."""
        return self._by_lags(
            lambda lags: 2 * np.linalg.slogdet(_null_space(lags, size)[: sum(lags)])[1]
        )

    def _by_lags(self, function: Callable[[tuple[int, ...]], Any]) -> Any:
        """`function` of the lags that are switched on."""
        if self.active is None:
            return function(self.lags)
        choices = itertools.product((False, True), repeat=len(self.lags))
        table = np.stack([function(tuple(itertools.compress(self.lags, on))) for on in choices])
        return jnp.asarray(table)[(self.active * 2 ** np.arange(len(self.lags))[::-1]).sum()]

    def _if_active(self, position: int, differenced: Any, same: Any) -> Any:
        if self.active is None:
            return differenced
        return jnp.where(self.active[position], differenced, same)


def _null_space(lags: tuple[int, ...], size: int) -> np.ndarray:
    polynomial = np.ones(1)
    for lag in lags:
        polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
    degree = sum(lags)
    paths = np.eye(size, degree)
    for row in range(degree, size):
        paths[row] = -polynomial[:0:-1] @ paths[row - degree : row]
    return np.linalg.qr(paths)[0]

"""ARIMA's parameters, and the polynomials that they stand for."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.numerics.polynomials import multiply, with_leading_one


class ARIMAParams(eqx.Module):
    """Coefficients in R's signs: (1 - ar B)(1 - sar B^m) w = (1 + ma B)(1 + sma B^m) e.

    Attributes:
        ar, ma, sar, sma: (p,), (q,), (P,) and (Q,), from lag 1 up; empty for order 0.
        sigma2: The variance of e. It is 0 for an exact fit.
        mean: The mean, or with one difference the drift per step; None without a constant.
        beta: (m,) coefficients of the regressors; None without any.
    """

    ar: Array
    ma: Array
    sar: Array
    sma: Array
    sigma2: Array
    mean: Array | None = None
    beta: Array | None = None


class Differencing(NamedTuple):
    """(1 - B)^ordinary (1 - B^period)^seasonal."""

    ordinary: int
    seasonal: int
    period: int

    @property
    def lags(self) -> tuple[int, ...]:
        """The lag of each single difference."""
        return (self.period,) * self.seasonal + (1,) * self.ordinary

    @property
    def polynomial(self) -> np.ndarray:
        """The coefficients, from the constant term up."""
        product = np.ones(1)
        for lag in self.lags:
            product = np.pad(product, (0, lag)) - np.pad(product, (lag, 0))
        return product

    def apply(self, x: Array) -> Array:
        """Differences along axis 0, as long as `x`: NaN where a needed value is missing."""
        for lag in self.lags:
            padding = [(lag, 0)] + [(0, 0)] * (x.ndim - 1)
            x = x - x.__array_namespace__().pad(x, padding, constant_values=np.nan)[: len(x)]
        return x


class Process(NamedTuple):
    """An ARIMA with unit innovation variance and its seasonal factors multiplied out."""

    ar: Array
    ma: Array
    differencing: Differencing

    @property
    def integrated_ar(self) -> Array:
        """The AR coefficients with the differences multiplied in."""
        polynomial = with_leading_one(-self.ar)
        for lag in self.differencing.lags:
            polynomial = jnp.pad(polynomial, (0, lag)) - jnp.pad(polynomial, (lag, 0))
        return -polynomial[1:]


def expand(params: ARIMAParams, differencing: Differencing) -> Process:
    """Multiply out the seasonal factors."""
    period = differencing.period
    ar = multiply(with_leading_one(-params.ar), with_leading_one(-params.sar), period)
    ma = multiply(with_leading_one(params.ma), with_leading_one(params.sma), period)
    return Process(-ar[1:], ma[1:], differencing)


def trend_column(time: Array, differencing: Differencing) -> Array:
    """The regressor whose differences are constant: 1, t, t^2, ... by their number."""
    return time ** len(differencing.lags)

"""ARIMA's parameters, and the polynomials that they stand for."""

from typing import NamedTuple

import equinox as eqx
from jax import Array

from tsjax.models.arima.differencing import Differencing
from tsjax.numerics.polynomials import arma_autocovariance, multiply, with_leading_one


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


class Process(NamedTuple):
    """An ARIMA with unit innovation variance; only the lag coefficients of `params` count."""

    params: ARIMAParams
    period: int
    differencing: Differencing

    @property
    def ar(self) -> Array:
        """The AR coefficients with the seasonal factor multiplied in."""
        return -self._product(-self.params.ar, -self.params.sar)

    @property
    def ma(self) -> Array:
        """The MA coefficients with the seasonal factor multiplied in."""
        return self._product(self.params.ma, self.params.sma)

    @property
    def integrated_ar(self) -> Array:
        """The AR coefficients with the differences multiplied in too."""
        return -self.differencing.times(with_leading_one(-self.ar))[1:]

    def autocovariance(self, count: int) -> Array:
        """Of the differenced series, at lags 0 .. count - 1."""
        return arma_autocovariance(self.ar, self.params.ma, count, self.params.sma, self.period)

    def apply_ar(self, x: Array) -> Array:
        """x[t] - ar[0] x[t-1] - ..., with zeros before the start."""
        for factor, spacing in ((self.params.ar, 1), (self.params.sar, self.period)):
            if len(factor):
                x = multiply(x, with_leading_one(-factor), spacing)[: len(x)]
        return x

    def _product(self, ordinary: Array, seasonal: Array) -> Array:
        if len(seasonal) == 0:
            return ordinary
        return multiply(with_leading_one(ordinary), with_leading_one(seasonal), self.period)[1:]

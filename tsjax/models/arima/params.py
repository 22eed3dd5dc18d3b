"""ARIMA's parameters, and the polynomials that they stand for."""

from typing import NamedTuple

import equinox as eqx
from jax import Array

from tsjax.numerics.arma.differencing import Differencing
from tsjax.numerics.arma.filters import Arma, Degrees
from tsjax.numerics.arma.likelihood import Integrated
from tsjax.numerics.polynomials import (
    apply_ar,
    arma_autocovariance,
    ma_autocovariance,
    multiply,
    with_leading_one,
)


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
    degrees: Degrees | None = None  # if the coefficients are padded with zeros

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

    @property
    def integrated(self) -> Integrated:
        """The process as the kernels take it."""
        params = self.params
        arma = Arma(params.ar, params.sar, *map(ma_autocovariance, (params.ma, params.sma)))
        return Integrated(arma, self.period, self.differencing, self.degrees)

    def autocovariance(self, count: int) -> Array:
        """Of the differenced series, at lags 0 .. count - 1."""
        return arma_autocovariance(self.ar, self.params.ma, count, self.params.sma, self.period)

    def apply_ar(self, x: Array) -> Array:
        """x[t] - ar[0] x[t-1] - ..., with zeros before the start."""
        return apply_ar(self.params.sar, apply_ar(self.params.ar, x), self.period)

    def _product(self, ordinary: Array, seasonal: Array) -> Array:
        if len(seasonal) == 0:
            return ordinary
        return multiply(with_leading_one(ordinary), with_leading_one(seasonal), self.period)[1:]

"""The ARIMA model."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import Levels, check_period, one_of, positive_int
from tsjax.models.arima import innovations
from tsjax.models.arima.estimation import Estimable
from tsjax.models.arima.params import ARIMAParams
from tsjax.models.arima.smoothing import fill_gaps
from tsjax.models.pure import pure
from tsjax.models.results import Filtered, Forecast, gaussian_forecast, safe_sqrt
from tsjax.models.smoothed import Smoothed, smoother
from tsjax.models.units import (
    positive_variance,
    typical_size,
)
from tsjax.numerics.gaussian import gaussian_terms

_MAX_STATE = 1200


class ARIMA(Estimable):
    """ARIMA(p, d, q)(P, D, Q)[period], or a regression with such errors, as in R's `arima`.

    Args:
        order: (p, d, q).
        seasonal_order: (P, D, Q).
        period: The length of a season.
        constant: Whether to estimate a mean or, with one difference, a drift. None means a mean
            only when nothing is differenced.
        method: "exact" for the Gaussian likelihood, "css" for the conditional sum of squares.
    """

    def __init__(
        self,
        order: Sequence[int],
        seasonal_order: Sequence[int] = (0, 0, 0),
        period: int = 1,
        constant: bool | None = None,
        *,
        method: str = "exact",
    ) -> None:
        self.order = three_orders(order, "order", "(p, d, q)")
        self.seasonal_order = three_orders(seasonal_order, "seasonal_order", "(P, D, Q)")
        self.period = check_period(period, seasonal=any(self.seasonal_order))
        self.constant = one_of(constant, "constant", (None, True, False))
        self.method = one_of(method, "method", ("exact", "css"))
        if constant and len(self._differencing.lags) > 1:
            raise ValueError(
                "A constant with two or more differences is a polynomial trend. Set "
                "constant=False, or pass the trend as exog."
            )
        if self._state_size > _MAX_STATE:
            raise ValueError(
                f"These orders reach back {self._state_size} steps; the limit is {_MAX_STATE}. "
                "Lower them, and model a long season with Fourier terms as exog."
            )

    def polynomials(self, params: ARIMAParams) -> tuple[Array, Array]:
        """`(ar, ma)` of the differenced series, with the seasonal factors multiplied out."""
        process = self._process(jax.tree.map(jnp.asarray, params))
        return process.ar, process.ma

    @pure
    def init(self, y: Array, *, exog: Array | None = None) -> ARIMAParams:
        """Starting parameters, from least squares and the first autocorrelations."""
        return self._starts(y, exog)[0]

    @pure
    def loglik_terms(self, params: ARIMAParams, y: Array, *, exog: Array | None = None) -> Array:
        """Each time point's log density (T,), given the values that differencing uses up."""
        z = y - self._regression(params, y, exog, len(y))
        errors, variances = self._one_step(self._process(params), z)
        counted = ~jnp.isnan(variances)
        sigma2 = positive_variance(params.sigma2, typical_size(y))
        return gaussian_terms(
            errors, 0 * errors, sigma2 * jnp.where(counted, variances, 1), counted
        )

    @pure
    def filter(self, params: ARIMAParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step predictions. The state is the next r forecasts of `y` less its regression."""
        regression = self._regression(params, y, exog, len(y))
        mean, variance, state, _ = self._predict(params, y - regression, self._state_size)
        known = jnp.isfinite(variance)
        mean = jnp.where(known, regression + mean, jnp.nan)
        variance = jnp.where(known, params.sigma2 * jnp.where(known, variance, 1), jnp.nan)
        return Filtered(mean, variance, y - mean, state)

    @smoother
    def smooth(self, params: ARIMAParams, y: Array, *, exog: Array | None = None) -> Smoothed:
        """The series with its gaps filled: exact means and variances (T,), given all the values."""
        regression = self._regression(params, y, exog, len(y))
        return fill_gaps(self._process(params), params.sigma2, y, regression)

    @pure
    def forecast(
        self,
        params: ARIMAParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
    ) -> Forecast:
        """Means and exact variances (h,), with normal intervals. `exog` has T + h rows."""
        regression = self._regression(params, y, exog, len(y) + h)
        mean, variance = self._predict(params, y - regression[:-h], h)[2:]
        unknown = jnp.isinf(variance)  # a season that was never observed
        variance = jnp.where(unknown, jnp.inf, params.sigma2 * jnp.where(unknown, 0, variance))
        return gaussian_forecast(regression[-h:] + mean, variance, level)

    @pure
    def extend(
        self, params: ARIMAParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The h values that follow `y` if the standardised one-step errors are `shocks` (h,)."""
        h, process = len(shocks), self._process(params)
        regression = self._regression(params, y, exog, len(y) + h)
        z = y - regression[:-h]
        response = self._by_filter(z, lambda kind: kind.response(process, z, shocks))
        mean = regression[-h:] + self._predict(params, z, h)[2]
        return mean + safe_sqrt(params.sigma2) * response

    @pure
    def simulate(
        self, params: ARIMAParams, key: Array, n: int, *, exog: Array | None = None
    ) -> Array:
        """A path (n,) whose differences are stationary from the start, summed from zero."""
        process = self._process(params)
        shocks = safe_sqrt(params.sigma2) * jax.random.normal(key, (n,), params.sigma2.dtype)
        z = innovations.respond(process, innovations.initial_gain(process), shocks)
        return z + self._regression(params, 0 * z, exog, n)


def three_orders(orders: Any, name: str, form: str) -> tuple[int, int, int]:
    """`orders` as three whole numbers, which the message calls `form`."""
    if np.ndim(orders) != 1 or len(orders) != 3:
        raise ValueError(f"{name} must be {form}, not {orders!r}. The period is its own argument.")
    first, second, third = (positive_int(order, f"Each of {name}", 0) for order in orders)
    return first, second, third

"""The mean equation: a constant, regressors and ARMA errors, each of them optional."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.models.garch.arma import Arma, ArmaState
from tsjax.models.garch.params import GARCHParams
from tsjax.numerics.constraints import Squash, near_unit_root
from tsjax.numerics.gaps import observed_mean, split_missing, start_index
from tsjax.numerics.least_squares import lag_matrix, least_squares

# Each polynomial, and the sign that makes its coefficients those of an autoregression.
_POLYNOMIALS = {"ar": 1, "ma": -1, "sar": 1, "sma": -1}
_UNBOUNDED = ("mean", "mean_coefs", "premium")


class MeanFit(NamedTuple):
    """One-step results of the mean equation, each (T,) but for the last state."""

    predictions: Array
    innovations: Array  # 0 where there is none
    inflation: Array  # the variance of a prediction's error over that of the innovation
    state: ArmaState | None


class MeanEquation(NamedTuple):
    """`arima` is the model of the errors, if any; `columns` are the regressors in use."""

    constant: bool
    arima: Any
    columns: tuple[int, ...]

    @property
    def startup(self) -> int:
        """How many first values only serve as lags."""
        arima = self.arima
        return 0 if arima is None else arima.order[0] + arima.period * arima.seasonal_order[0]

    @property
    def reach(self) -> int:
        """The longest lag of the ARMA."""
        arima = self.arima
        moving = 0 if arima is None else arima.order[2] + arima.period * arima.seasonal_order[2]
        return max(self.startup, moving)

    @property
    def arma_size(self) -> int:
        """The number of ARMA coefficients."""
        return 0 if self.arima is None else sum(self.arima.order) + sum(self.arima.seasonal_order)

    def started(self, y: Array) -> Array:
        """Which time points come after the padding and the start-up."""
        return jnp.arange(len(y)) >= start_index(y) + self.startup

    def _regressors(self, exog: Array | None) -> Array | None:
        return exog[:, np.array(self.columns)] if exog is not None and self.columns else None

    def regression(self, params: GARCHParams, exog: Array | None, length: int) -> Array:
        """The constant and the regressors' effect, (length,)."""
        total = jnp.zeros(length, params.omega.dtype) + self.effects(params, exog)
        return total if params.mean is None else total + params.mean

    def effects(self, params: GARCHParams, exog: Array | None) -> Array | float:
        """The regressors' effect, (T,), or 0 without any."""
        regressors = self._regressors(exog)
        if regressors is None or params.mean_coefs is None:
            return 0.0
        return (regressors * params.mean_coefs[None]).sum(1)

    def arma(self, params: GARCHParams) -> Arma:
        """The dynamics of the errors."""
        if self.arima is None:
            return Arma.padded(params.beta[:0], params.beta[:0])
        return Arma.padded(*self.arima.polynomials(params))

    def filter(self, params: GARCHParams, y: Array, exog: Array | None, gaps: bool) -> MeanFit:
        """Predict each value of `y` from those before it."""
        (values, seen), started = split_missing(y), self.started(y)
        predictions, inflation, state = (
            self.regression(params, exog, len(y)),
            jnp.ones_like(y),
            None,
        )
        if self.arma_size:
            errors = jnp.where(seen, values - predictions, 0)
            state, ahead, inflation = self.arma(params).filter(
                errors, started, seen if gaps else None
            )
            predictions += ahead
        innovations = jnp.where(seen & started, values - predictions, 0) / jnp.sqrt(inflation)
        return MeanFit(predictions, innovations, inflation, state)

    def rough_residuals(self, y: Array, exog: Array | None) -> Array:
        """Least-squares residuals on the constant, the regressors and the AR lags, or NaN."""
        regressors = self._regressors(exog)
        centered = y - observed_mean(y) if self.constant else y
        if regressors is None and not self.startup:
            return centered
        columns = [jnp.ones_like(y)] if self.constant else []
        columns += [] if regressors is None else [regressors]
        if self.startup:
            (p, _, _), seasonal, period = (
                self.arima.order,
                self.arima.seasonal_order,
                self.arima.period,
            )
            lags = {i + period * j for i in range(p + 1) for j in range(seasonal[0] + 1)} - {0}
            # Zeros for the lags that fall in gaps keep every row that the likelihood counts.
            columns.append(split_missing(lag_matrix(centered, sorted(lags)))[0])
        target = jnp.where(self.started(y), centered, jnp.nan)
        return least_squares(jnp.column_stack(columns), target).residuals

    def init(self, y: Array, exog: Array | None) -> dict[str, Any]:
        """Starting values of the mean's parameters, by name."""
        regressors = self._regressors(exog)
        if self.arima is not None:
            start = self.arima.init(y, exog=regressors)
            found = {name: getattr(start, name) for name in ("mean", *_POLYNOMIALS)}
            return {**found, "mean_coefs": None if regressors is None else start.beta}
        if regressors is None:
            return {"mean": observed_mean(y) if self.constant else None}
        ones = jnp.ones((len(y), int(self.constant)), y.dtype)
        coef = least_squares(jnp.hstack([ones, regressors]), y).coef
        return {
            "mean": coef[0] if self.constant else None,
            "mean_coefs": coef[int(self.constant) :],
        }


def to_mean(free: dict[str, Array], squash: Squash) -> dict[str, Any]:
    """The mean's parameters, by name."""
    found = {name: free.get(name) for name in _UNBOUNDED}
    for name, sign in _POLYNOMIALS.items():
        found[name] = sign * squash.to_stationary(free[name]) if name in free else None
    return found


def from_mean(params: GARCHParams, squash: Squash) -> dict[str, Array]:
    """The inverse of `to_mean`."""
    free = {name: getattr(params, name) for name in _UNBOUNDED}
    free |= {name: squash.from_stationary(ar) for name, ar in _autoregressions(params).items()}
    return {name: value for name, value in free.items() if value is not None}


def mean_at_bounds(params: GARCHParams) -> dict[str, Array]:
    """Which ARMA coefficients belong to a polynomial with a unit root."""
    return {name: near_unit_root(ar) for name, ar in _autoregressions(params).items()}


def _autoregressions(params: GARCHParams) -> dict[str, Array]:
    present = [name for name in _POLYNOMIALS if getattr(params, name) is not None]
    return {name: _POLYNOMIALS[name] * getattr(params, name) for name in present}

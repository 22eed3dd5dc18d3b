"""One ARIMA program for every candidate: orders, differences and the constant are data."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.fitting.criterion import Standardized, standardize
from tsjax.fitting.estimator import status_of
from tsjax.fitting.pool import Optimum
from tsjax.fitting.series import Series
from tsjax.models.arima import ARIMA, ARIMAParams
from tsjax.models.arima.differencing import Differencing
from tsjax.models.arima.problem import ARIMAProblem, Data
from tsjax.numerics.polynomials import ar_to_pacf
from tsjax.selection.candidates import Trial

# The columns of a structure.
P, D, Q, SEASONAL_P, SEASONAL_D, SEASONAL_Q, CONSTANT = range(7)

# A candidate with a root nearer the unit circle than this forecasts badly, and is rejected.
_SMALLEST_ROOT = 1.01
# Nor can n observations tell a root from the circle within a few times 1 / n of it.
_ROOT_RESOLUTION = 3.0


class PaddedARIMA(ARIMA):
    """The `widest` model, with just the differences and constant that `structure` (7,) asks for."""

    structure: Array

    def __init__(self, widest: ARIMA, structure: Array) -> None:
        self.structure = structure
        super().__init__(widest.order, widest.seasonal_order, widest.period, False)

    @property
    def _differencing(self) -> Differencing:
        seasonal = np.arange(self.seasonal_order[1]) < self.structure[SEASONAL_D, None]
        ordinary = np.arange(self.order[1]) < self.structure[D, None]
        return super()._differencing._replace(active=jnp.concatenate([seasonal, ordinary]))

    @property
    def _has_constant(self) -> bool:
        return True

    @property
    def _constant_is_on(self) -> Array:
        return self.structure[CONSTANT] > 0


class Candidate(NamedTuple):
    """What to fit to a series: a structure (7,), and the point to start from, or NaN."""

    structure: Any
    start: Any


@dataclass(frozen=True)
class ARIMAFamily:
    """The fit of a `Candidate`, for `candidates.run_trials`."""

    widest: ARIMA

    def _problem(self, structure: Array) -> ARIMAProblem:
        return ARIMAProblem(PaddedARIMA(self.widest, structure))

    def _masked(self, point: Array, structure: Array) -> Array:
        orders = self.widest._orders
        lags = np.concatenate([np.arange(order) for order in orders])
        columns = np.repeat([P, Q, SEASONAL_P, SEASONAL_Q], orders)
        used = jnp.pad(lags < structure[columns], (0, len(point) - len(lags)), constant_values=True)
        return jnp.where(used, point, 0)

    def prepare(self, series: Series) -> tuple[Standardized, Any, Array]:
        structure, start = series.extra
        problem = self._problem(structure)
        standard = standardize(problem.model, series)
        data, starts = problem.prepare(standard.y, standard.exog)
        start = jnp.pad(start, (0, starts.shape[1] - len(start)))
        start = self._masked(jnp.where(jnp.isnan(start), starts[0], start), structure)
        return standard, (structure, data), start[None]

    def evaluate(self, point: Array, both: tuple[Array, Data]) -> tuple[Array, Array]:
        return self._problem(both[0]).evaluate(self._masked(point, both[0]), both[1])

    def settled(self, *_: Any) -> Array:
        return jnp.array(True)

    def finish(self, standard: Standardized, both: tuple[Array, Data], optimum: Optimum) -> Trial:
        problem = self._problem(both[0])
        model, params = problem.model, problem.finish(optimum.point, optimum.aux, both[1])
        nobs = model._nobs(standard.y)
        loglik = -optimum.value * nobs - standard.log_scale(model)
        usable = jnp.isfinite(loglik) & self._roots_are_clear(params, nobs)
        status = status_of(usable, params.sigma2 == 0, optimum.converged, False)
        user = standard.to_user(model, params)
        user = dataclasses.replace(user, mean=jnp.where(model._constant_is_on, user.mean, 0))
        point = optimum.point[: sum(self.widest._orders)]
        return Trial(user, jnp.where(usable, loglik, jnp.nan), nobs, point, status, optimum.steps)

    def _roots_are_clear(self, params: ARIMAParams, nobs: Array) -> Array:
        ordinary = jnp.maximum(_SMALLEST_ROOT, 1 + _ROOT_RESOLUTION / jnp.maximum(nobs, 1))
        # Over a long season the margin would compound to forbid ordinary coefficients.
        seasonal = _SMALLEST_ROOT ** min(self.widest.period, 12)
        polynomials = (params.ar, -params.ma, params.sar, -params.sma)
        clear = jnp.array(True)
        for ar, margin in zip(polynomials, (ordinary, ordinary, seasonal, seasonal), strict=True):
            clear &= (jnp.abs(ar_to_pacf(ar * margin ** np.arange(1, len(ar) + 1))) < 1).all()
        return clear

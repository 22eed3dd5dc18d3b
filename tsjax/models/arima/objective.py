"""ARIMA's fit, with the variance concentrated out and the regressors made orthogonal."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.arima import conditional
from tsjax.models.arima.params import ARIMAParams
from tsjax.models.arima.starts import starting_pacf
from tsjax.models.differenced import Regression, Residuals, in_levels, lay_out, regress
from tsjax.models.objective import Objective, weighted_sum
from tsjax.models.sample import Sample
from tsjax.models.units import positive_variance, rounding_noise, typical_size, zero_if_noise
from tsjax.numerics.constraints import FOLDED
from tsjax.numerics.gaps import any_in_batch
from tsjax.numerics.gaussian import concentrated
from tsjax.numerics.polynomials import pacf_to_ar
from tsjax.numerics.trees import split

# Where the coordinates of an ordinary and a seasonal MA polynomial reach a unit root.
_ARC, _SEASONAL_ARC = 1.3, 0.9


class Data(NamedTuple):
    """One series less its least-squares regression, and the directions that can improve on that."""

    fitted: Regression
    series: Any  # `Laid` for the exact likelihood, and `Residuals` in levels for the conditional
    exact: Array  # whether the differences are constant
    attempts: Array  # how many starts there are


class ARIMAObjective(Objective):
    """A point holds about the arcsines of the partial autocorrelations, then regression moves.

    The arcsine also makes the information matrix about the identity, where BFGS starts.
    """

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.has_kernel = model.method == "exact"
        free_level = model.constant is not False or bool(model._differencing.lags)
        self.takes_changes = self.has_kernel and free_level
        # With so small a state, a filter for complete series would not repay its compiling.
        self.gaps_are_cheap = model._state_size <= 3

    def prepare(self, sample: Sample, /) -> tuple[Data, Array]:
        fitted, differences, levels, exact = self._regress(sample.y, sample.exog)
        series, points = levels, self._points(differences)
        if self.model.method == "exact":
            series = lay_out(self.model._differencing, differences, levels)
        return Data(fitted, series, exact, (~jnp.isnan(points).any(1)).sum()), points

    def evaluate(self, point: Array, data: Data, /) -> tuple[Array, Array]:
        params, moves = self._split(point)
        process = self.model._process(params)
        if self.model.method == "exact":
            return data.series.profile(process.integrated, moves)
        return _concentrate(*conditional.one_step(process, data.series.at(moves)))

    def changed(self, data: Data, change: Array, /) -> Data:
        return data._replace(series=data.series.plus(self.model._differencing, change))

    def finish(self, point: Array, aux: Array, data: Data, /) -> ARIMAParams:
        return self._params(point, jnp.where(data.exact, 0, zero_if_noise(aux)), data.fitted)

    def settled(self, point: Array, attempt: Array, data: Data, /) -> Array:
        last = data.exact | (attempt + 1 >= data.attempts)
        return last | self.suffices(self._split(point)[0], attempt, data.fitted.count)

    def suffices(self, params: ARIMAParams, attempt: Array, nobs: Array, /) -> Array:
        p, q, seasonal_p, seasonal_q = self.model._used_orders
        simple = (p == 0) & (q > 0) & ((seasonal_p == 0) | (seasonal_q == 0))
        # A moving average has a second optimum only near a unit root.
        return simple & ((attempt > 0) | ((1 + params.ma.sum()) * jnp.sqrt(nobs) > 4))

    def starts(self, y: Array, exog: Array | None, /) -> list[ARIMAParams]:
        fitted, differences, _, exact = self._regress(y, exog)
        sigma2 = positive_variance(jnp.where(exact, 0, fitted.variance), typical_size(y))
        return [self._params(point, sigma2, fitted) for point in self._points(differences)]

    def step_sizes(self, _params: ARIMAParams, y: Array, exog: Array | None, /) -> Array:
        lags = jnp.ones(sum(self.model._orders), y.dtype)
        spread = jnp.full(1, math.sqrt(2), y.dtype)  # for the logarithm of the variance
        return jnp.concatenate([lags, spread, self._regress(y, exog)[0].step_sizes])

    def loglik(
        self, params: ARIMAParams, y: Array, exog: Array | None, weights: Array | None, /
    ) -> Array:
        if self.model.method == "css":
            return self.exact_loglik(params, y, exog, weights)
        model, exact = self.model, params.sigma2 == 0
        z = y - model._explained(params, y, exog, len(y))

        def of_exact_fit(y: Array, z: Array) -> tuple[Array, Array]:
            steady = model._steady_trend(z, len(z))[0]
            return steady if params.mean is None else jnp.zeros_like(z), typical_size(y)

        steady, size = lax.cond(
            any_in_batch(exact),
            of_exact_fit,
            lambda y, _: (jnp.zeros_like(y), jnp.ones((), y.dtype)),
            *lax.stop_gradient((y, z)),
        )
        z, sigma2 = z - jnp.where(exact, steady, 0), positive_variance(params.sigma2, size)
        return model._process(params).integrated.loglik(sigma2, z, weights)

    def exact_loglik(
        self, params: ARIMAParams, y: Array, exog: Array | None, weights: Array | None, /
    ) -> Array:
        return weighted_sum(self.loglik_terms(params, y, exog), weights)

    def search_footprint(self, gaps: bool | None, /) -> int:
        if self.model.method == "css":
            return self.footprint(gaps)
        return 16 if gaps is False else 40 + 2 * self.model._state_size

    def footprint(self, gaps: bool | None, /) -> int:
        if gaps is False or self.model.method == "css":
            return 8 + 2 * (self.model._reach - self.model._differencing.degree)
        return min(self.model._state_size, 64) * (self.model._state_size + 8)

    def point_at(self, pacf: Array) -> Array:
        """The first p + q + P + Q entries of points, from partial autocorrelations (..., that)."""
        arcs = np.repeat([np.pi / 2, _ARC, np.pi / 2, _SEASONAL_ARC], self.model._orders)
        arcs = jnp.broadcast_to(jnp.asarray(arcs, pacf.dtype), pacf.shape)
        return jnp.arcsin(pacf * jnp.sin(arcs))

    def _regress(
        self, y: Array, exog: Array | None
    ) -> tuple[Regression, Residuals, Residuals, Array]:
        """Least squares, its residuals in differences and in levels, and whether none are left."""
        model, design = self.model, self.model._regressors(y, exog, len(y))
        fitted, differences = regress(model._differencing, y, design)
        levels = in_levels(fitted, y, design)
        if model._continues_differences is False:
            return fitted, differences, levels, jnp.array(False)
        trend, deviations = model._steady_trend(levels.values, len(y))
        counted = ~jnp.isnan(deviations)
        noise = jnp.abs(jnp.where(counted, deviations, 0)).max() <= rounding_noise(y.dtype)
        exact = noise & (counted.sum() > 2) & model._continues_differences
        differences = differences._replace(values=jnp.where(exact, 0, differences.values))
        levels = levels._replace(values=levels.values - jnp.where(exact, trend, 0))
        return fitted, differences, levels, exact

    def _points(self, differences: Residuals) -> Array:
        model = self.model
        pacf = starting_pacf(differences.values, model._orders, model._used_orders, model.period)
        return jnp.pad(self.point_at(pacf), ((0, 0), (0, len(differences.effects))))

    def _params(self, point: Array, sigma2: Array, fitted: Regression) -> ARIMAParams:
        params, moves = self._split(point, FOLDED.forward(jnp.asarray(np.pi / 2, point.dtype)))
        return self.model._with_regression(params, sigma2, fitted.coefficients_at(moves))

    def _masked(self, point: Array) -> Array:
        """`point`, with zeros for any lags that only pad the model."""
        return point

    def _split(self, point: Array, reach: Array | float = 2) -> tuple[ARIMAParams, Array]:
        orders = self.model._orders
        ar, ma, sar, sma, moves = split(self._masked(point), (*orders, len(point) - sum(orders)))
        params = ARIMAParams(
            ar=FOLDED.to_stationary(ar),
            ma=-pacf_to_ar(jnp.clip(_mirrored(ma, _ARC), -reach, reach)),
            sar=FOLDED.to_stationary(sar),
            sma=-pacf_to_ar(jnp.clip(_mirrored(sma, _SEASONAL_ARC), -reach, reach)),
            sigma2=jnp.ones((), point.dtype),
        )
        return params, moves


def _mirrored(x: Array, arc: float) -> Array:
    """sin(x) / sin(arc), turned back into [-1, 1] as if by mirrors at x = -arc and arc.

    The likelihood is the same for an MA root and its inverse, so it is level at a unit root. A map
    that is level there too, as the whole sine is, would make that common optimum slow to reach.
    """
    turns = lax.stop_gradient(jnp.round(x / (2 * arc)))
    return jnp.where(turns % 2 == 0, 1, -1) * jnp.sin(x - 2 * arc * turns) / math.sin(arc)


def _concentrate(errors: Array, variances: Array) -> tuple[Array, Array]:
    counted = ~jnp.isnan(variances)
    count, variances = counted.sum().astype(errors.dtype), jnp.where(counted, variances, 1)
    sigma2 = (jnp.where(counted, errors, 0) ** 2 / variances).sum() / count
    floor = rounding_noise(errors.dtype) ** 2
    return concentrated(sigma2 + floor, jnp.log(variances).sum() / count), sigma2

"""The hooks through which an ARIMA is fitted: its units, starts and constraints."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.models.arima import covariance_filter
from tsjax.models.arima.params import ARIMAParams
from tsjax.models.arima.problem import ARIMAProblem
from tsjax.models.arima.specification import Specification
from tsjax.models.base import all_false
from tsjax.models.units import (
    Units,
    positive_variance,
    regressor_scale,
    spread_or_size,
    typical_size,
)
from tsjax.numerics.constraints import FOLDED, OPEN, Squash, near_unit_root
from tsjax.numerics.gaps import branch_on_gaps, fill_forward, observed_mean, start_index


class Estimable(Specification):
    """An ARIMA as `fit` sees it."""

    def constrain(self, free: ARIMAParams) -> ARIMAParams:
        """Stationary and invertible parameters, by way of their partial autocorrelations."""
        return _constrain(free, OPEN)

    def unconstrain(self, params: ARIMAParams) -> ARIMAParams:
        """The inverse of `constrain`."""
        return _unconstrain(params, OPEN)

    def _min_observations(self, _columns: int, n_exog: int, /) -> int:
        estimated = sum(self._orders) + self._has_constant + n_exog
        used_up = self._reach if self.method == "css" else self._differencing.degree
        seasons = 2 * self.period if any(self.seasonal_order) else 0
        return max(used_up + estimated + 1, self._reach + 1, seasons)

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        xp = exog.__array_namespace__()
        time = xp.broadcast_to(xp.arange(exog.shape[1], dtype=exog.dtype), exog.shape[:2])
        own = self._differencing.trend(time)[:, :, None][:, :, : int(self._has_constant)]
        design = xp.moveaxis(xp.concatenate([own, exog], axis=2), 1, 0)
        differences = self._differencing.apply(design)
        # Differences of a removed column, such as a seasonal sine, are rounding errors.
        size = xp.abs(xp.nan_to_num(design)).max(0, keepdims=True)
        noise = xp.abs(xp.nan_to_num(differences)).max(0, keepdims=True) <= 1e-11 * size
        differences = xp.where(noise, 0 * differences, differences)
        # Where gaps leave too few differences to judge by, judge the regressors themselves.
        few = xp.isfinite(differences).all(2).sum(0) < design.shape[2]
        return xp.moveaxis(xp.where(few[None, :, None], design, differences), 0, 1), own.shape[2]

    def _counted(self, y: Array, /) -> Array:
        seen = ~jnp.isnan(y)
        if self.method == "css":
            return seen & (jnp.arange(len(y)) >= start_index(y) + self._reach)
        differencing, size = self._differencing, max(self._differencing.degree, 1)
        return branch_on_gaps(
            y,
            lambda: seen & ~covariance_filter.diffuse_start(differencing, size, y).unknown,
            lambda: ~jnp.isnan(differencing.apply(y)),
        )

    def _units(self, y: Array, exog: Array | None, /) -> Units:
        free_level = (self._differencing.count > 0) | self._constant_is_on
        loc = jnp.where(free_level, observed_mean(y), 0)
        differences = self._differencing.apply(
            branch_on_gaps(y, lambda: fill_forward(y), lambda: y)
        )
        scale = spread_or_size(differences - observed_mean(differences), y)
        return Units(loc, scale, regressor_scale(exog, y))

    def _rescale(self, params: ARIMAParams, units: Units, /) -> ARIMAParams:
        mean, beta = params.mean, params.beta
        if mean is not None:
            mean = units.scale * mean + jnp.where(self._differencing.count > 0, 0, units.loc)
        if beta is not None:
            beta = units.scale * beta / units.exog_scale
        sigma2 = params.sigma2 * units.scale**2
        return dataclasses.replace(params, sigma2=sigma2, mean=mean, beta=beta)

    def _problem(self, _gaps: bool | None, /) -> ARIMAProblem:
        return ARIMAProblem(self)

    def _starts(self, y: Array, exog: Array | None, /) -> list[ARIMAParams]:
        problem = ARIMAProblem(self)
        data, points = problem.prepare(y, exog)
        sigma2 = (data.differences**2).sum() / jnp.maximum(data.count, 1)
        sigma2 = positive_variance(sigma2, typical_size(y))
        starts = [problem.finish(point, sigma2, data) for point in points]
        return [dataclasses.replace(start, sigma2=sigma2) for start in starts]

    def _footprint(self, gaps: bool | None, /) -> int:
        if gaps is False or self.method == "css":
            return 8 + 2 * (self._reach - self._differencing.degree)
        return min(self._state_size, 64) * (self._state_size + 8)

    def _fold(self, free: ARIMAParams, /) -> ARIMAParams:
        return _constrain(free, FOLDED)

    def _unfold(self, params: ARIMAParams, /) -> ARIMAParams:
        return _unconstrain(params, FOLDED)

    def _on_boundary(self, params: ARIMAParams, /) -> ARIMAParams:
        marks = {name: near_unit_root(sign * getattr(params, name)) for name, sign in _SIGNS}
        return dataclasses.replace(all_false(params), **marks)

    def _fits_exactly(self, params: ARIMAParams, /) -> Array:
        return params.sigma2 == 0

    def _arma_df(self, _params: Any, /) -> int:
        return sum(self._orders)


# An invertible MA polynomial is a stationary AR polynomial with its signs turned.
_SIGNS = (("ar", 1), ("ma", -1), ("sar", 1), ("sma", -1))


def _constrain(free: ARIMAParams, squash: Squash) -> ARIMAParams:
    lags = {
        name: sign * squash.to_stationary(jnp.asarray(getattr(free, name))) for name, sign in _SIGNS
    }
    return dataclasses.replace(free, **lags, sigma2=jnp.exp(free.sigma2))


def _unconstrain(params: ARIMAParams, squash: Squash) -> ARIMAParams:
    lags = {
        name: squash.from_stationary(sign * jnp.asarray(getattr(params, name)))
        for name, sign in _SIGNS
    }
    return dataclasses.replace(params, **lags, sigma2=jnp.log(params.sigma2))

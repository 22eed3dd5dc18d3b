"""The units, constraints and search of a trend curve."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.nested import NestedObjective
from tsjax.models.objective import Objective
from tsjax.models.parameterization import (
    Parameterization,
    all_false,
    count_held,
)
from tsjax.models.trend.params import TrendCurveParams, curve_time, residual_params, with_residuals
from tsjax.models.units import Units, rounding_noise, typical_size
from tsjax.numerics.gaps import observed_rms
from tsjax.numerics.trees import flatten


class TrendParameterization(Parameterization):
    """A free curve, and residuals that are constrained as an ARMA is."""

    can_explode = True

    def units(self, y: Array, exog: Array | None, /) -> Units:
        return self.model._arima.parameterization.units(y, exog)

    def rescale(self, params: TrendCurveParams, units: Units, /) -> TrendCurveParams:
        changed = {"sigma2": units.scale**2 * params.sigma2}
        if params.coefs is not None:
            changed["coefs"] = (units.scale * params.coefs).at[0].add(units.loc)
        if params.asymptote is not None:
            changed["asymptote"] = units.scale * params.asymptote
        if params.beta is not None:
            changed["beta"] = units.scale * params.beta / units.exog_scale
        return dataclasses.replace(params, **changed)

    def constrain(self, free: TrendCurveParams, _held: Any = None, /) -> TrendCurveParams:
        params = with_residuals(
            free, self.model._arima.parameterization.constrain(residual_params(free))
        )
        return dataclasses.replace(params, sigma2=free.sigma2**2)

    def unconstrain(self, params: TrendCurveParams, /) -> TrendCurveParams:
        free = with_residuals(
            params, self.model._arima.parameterization.unconstrain(residual_params(params))
        )
        return dataclasses.replace(free, sigma2=jnp.sqrt(params.sigma2))

    def on_boundary(self, params: TrendCurveParams, /) -> TrendCurveParams:
        return with_residuals(
            all_false(params),
            self.model._arima.parameterization.on_boundary(residual_params(params)),
        )

    def fits_exactly(self, params: TrendCurveParams, /) -> Array:
        return params.sigma2 == 0

    def arma_df(self, _params: Any, held: Any, /) -> Any:
        return sum(self.model.order) - count_held(held, "ar", "ma")


class CurveObjective(Objective):
    """Maximum likelihood for any curve."""

    def starts(self, y: Array, exog: Array | None, /) -> list[TrendCurveParams]:
        # A variance that starts at 0 stays there, which marks an exact fit.
        noise = 2 * (rounding_noise(y.dtype) * typical_size(y)) ** 2
        return [
            dataclasses.replace(start, sigma2=jnp.where(start.sigma2 <= noise, 0, start.sigma2))
            for start in self.model._guesses(y, exog)
        ]

    def step_sizes(self, params: TrendCurveParams, y: Array, exog: Array | None, /) -> Array:
        point, unravel = flatten(params)
        slopes = jax.jacfwd(lambda x: self.model._mean(unravel(x), curve_time(y, len(y)), exog))(
            point
        )
        effects = observed_rms(jnp.where(jnp.isnan(y)[:, None], jnp.nan, slopes))
        deviation = jnp.sqrt(jnp.where(params.sigma2 > 0, params.sigma2, 1))
        sizes = jnp.where(effects > 0, deviation / effects, 1).at[-1].set(deviation / 2)
        ceiling = jnp.maximum(jnp.abs(point), (~jnp.isnan(y)).sum().astype(y.dtype))
        return lax.stop_gradient(jnp.minimum(sizes, ceiling))

    def footprint(self, gaps: bool | None, /) -> int:
        return self.model._arima.objective.footprint(gaps) + 16


class PolynomialObjective(NestedObjective, CurveObjective):
    """A polynomial is a regression with ARMA errors, which has a tuned search."""

    def to_inner(self, y: Array, exog: Array | None, /) -> tuple[Array, Array, Array]:
        return (
            y,
            self.model._columns(curve_time(y, len(y)), exog, None, None),
            jnp.zeros((), y.dtype),
        )

    def from_inner(self, params: Any, /) -> TrendCurveParams:
        return self.model._from_regression(params)

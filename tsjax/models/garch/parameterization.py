"""The units and bounds of a volatility model's parameters."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from tsjax.models.garch import domain
from tsjax.models.garch.filtering import backcast, look_ahead
from tsjax.models.garch.mean import mean_at_bounds
from tsjax.models.garch.params import GARCHParams
from tsjax.models.garch.prices import doubts_of_prices
from tsjax.models.methods import drop_rows_without_regressors
from tsjax.models.parameterization import Parameterization, all_false, count_held
from tsjax.models.plausibility import STEPS_CHECKED, is_implausible
from tsjax.models.report import Report
from tsjax.models.units import Units, regressor_scale, spread_or_size
from tsjax.numerics.constraints import FOLDED
from tsjax.numerics.gaps import observed_mean

# The next variance is absurd if most recent squared residuals are far above it, or all far below.
_FAR_ABOVE, _FAR_BELOW = 50, 0.1
# A filter is not invertible if an error in its first log variance has grown so much by the end.
_MOST_MEMORY = 10


class VolatilityParameterization(Parameterization):
    """Weights with a persistence below 1, by the maps that each variant supplies."""

    @property
    def can_explode(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        # Otherwise a variance is a weighted sum of past squares, or powers, that it cannot affect.
        return not self.model._positive_level or self.model.in_mean is not None

    def explodes(self, params: GARCHParams, y: Array, exog: Array | None, /) -> Array:
        model = self.model
        if exog is not None:
            y, exog = drop_rows_without_regressors(model, y, exog)
        intercept, recursion = model._mean_intercept(params, y, exog), model._recursion(params)
        state, change = model.objective.end_of_filter(params, y, exog)
        level = intercept + state.variance[0]
        log_variance, memory = jax.jvp(recursion.log_variance, (level,), (change,))
        residuals = model._mean_equation(exog).rough_residuals(y, exog)
        squares = (residuals * jnp.exp(-log_variance / 2)) ** 2
        outliers = jnp.where(jnp.isnan(residuals), jnp.nan, squares > _FAR_ABOVE).astype(y.dtype)
        too_low = backcast(outliers[::-1]) > 0.5
        sound = (jnp.nanmax(squares) > _FAR_BELOW) & (jnp.abs(memory) < _MOST_MEMORY)
        if exog is not None:
            exog = jnp.tile(exog[-1:], (STEPS_CHECKED, 1))
        ahead = look_ahead(model, params, state, STEPS_CHECKED, exog).under_stress()
        return too_low | ~sound | is_implausible(*ahead, y[None]).any()

    def units(self, y: Array, exog: Array | None, /) -> Units:
        mean = self.model._mean_equation(exog)
        loc = observed_mean(y) if mean.constant else jnp.zeros((), y.dtype)
        scale = spread_or_size(mean.rough_residuals(y, exog), y)
        return Units(loc, scale, regressor_scale(exog, y))

    def rescale(self, params: GARCHParams, units: Units, /) -> GARCHParams:
        factor, offset = self.model._level_units(params, units.scale)
        changed = {"omega": factor * params.omega + offset}
        if params.mean is not None:
            changed["mean"] = units.loc + units.scale * params.mean
        if params.premium is not None:
            power = {"volatility": 1, "variance": 2, "log_variance": 0}[self.model.in_mean]
            changed["premium"] = params.premium * units.scale ** (1 - power)
            if not power:
                changed["mean"] -= 2 * jnp.log(units.scale) * changed["premium"]
        if units.exog_scale is not None:
            if params.mean_coefs is not None:
                columns = np.array(self.model._mean_equation(units.exog_scale).columns)
                changed["mean_coefs"] = units.scale * params.mean_coefs / units.exog_scale[columns]
            if params.variance_coefs is not None:
                sizes = units.exog_scale[np.array(self.model.variance_exog)]
                changed["variance_coefs"] = factor * params.variance_coefs / sizes
        return dataclasses.replace(params, **changed)

    def constrain(self, free: dict[str, Array], held: Any = None, /) -> GARCHParams:
        return self.model._constrain(free, FOLDED, held)

    def unconstrain(self, params: GARCHParams, /) -> dict[str, Array]:
        return self.model._unconstrain(params, FOLDED)

    def admits(self, params: GARCHParams, /) -> Array:
        # A held nu or delta may be outside the range that is searched: the likelihood judges it.
        free = self.unconstrain(params)
        checked = {name: value for name, value in free.items() if name not in ("nu", "delta")}
        return jnp.isfinite(ravel_pytree(checked)[0]).all()

    def on_boundary(self, params: GARCHParams, /) -> GARCHParams:
        parts = self.model._parts(params)
        at_bounds = domain.parts_at_bounds(parts)
        flags = mean_at_bounds(params) | domain.shape_at_bounds(self.model.dist, params)
        flags["beta"] = at_bounds[len(parts) - self.model.q :]
        flags |= self.model._weights_at_bounds(params, at_bounds)
        if self.model._positive_level:
            for name, value in self.model._relative_intercepts(params, parts).items():
                flags[name] = value < domain.NEGLIGIBLE
            # Without news, nothing but the first few variances tells beta from omega.
            idle = self.model._has_no_news(params) & (self.model.q > 0)
            flags["beta"], flags["omega"] = flags["beta"] | idle, flags["omega"] | idle
        return dataclasses.replace(all_false(params), **flags)

    def arma_df(self, _params: Any, held: Any, /) -> Any:
        return self.model._mean_equation().arma_size - count_held(held, "ar", "ma", "sar", "sma")


class VolatilityReport(Report):
    """The mean and the variance each have their own regressors."""

    def regressors(self, n_exog: int, /) -> dict[str, Sequence[int]]:
        in_mean = self.model._mean_equation(np.zeros(n_exog)).columns
        return {"mean_coefs": in_mean, "variance_coefs": self.model.variance_exog}

    def doubts(self, fit: Any, /) -> list[str]:
        return doubts_of_prices(self.model, fit)

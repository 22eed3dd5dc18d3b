"""The units and constraints of an ARIMA's parameters."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.models.arima.params import ARIMAParams
from tsjax.models.parameterization import (
    Parameterization,
    all_false,
    count_held,
)
from tsjax.models.units import (
    Units,
    regressor_scale,
    spread_or_size,
)
from tsjax.numerics.constraints import FOLDED, Squash, near_unit_root
from tsjax.numerics.gaps import branch_on_gaps, fill_forward, observed_mean


class ARIMAParameterization(Parameterization):
    """Stationary and invertible, by way of partial autocorrelations."""

    def units(self, y: Array, exog: Array | None, /) -> Units:
        free_level = (self.model._differencing.count > 0) | self.model._constant_is_on
        loc = jnp.where(free_level, observed_mean(y), 0)
        differences = self.model._differencing.apply(
            branch_on_gaps(y, lambda: fill_forward(y), lambda: y)
        )
        scale = spread_or_size(differences - observed_mean(differences), y)
        return Units(loc, scale, regressor_scale(exog, y))

    def rescale(self, params: ARIMAParams, units: Units, /) -> ARIMAParams:
        mean, beta = params.mean, params.beta
        if mean is not None:
            mean = units.scale * mean + jnp.where(self.model._differencing.count > 0, 0, units.loc)
        if beta is not None:
            beta = units.scale * beta / units.exog_scale
        sigma2 = params.sigma2 * units.scale**2
        return dataclasses.replace(params, sigma2=sigma2, mean=mean, beta=beta)

    def constrain(self, free: ARIMAParams, _held: Any = None, /) -> ARIMAParams:
        return bound(free, FOLDED)

    def unconstrain(self, params: ARIMAParams, /) -> ARIMAParams:
        return unbound(params, FOLDED)

    def on_boundary(self, params: ARIMAParams, /) -> ARIMAParams:
        marks = {name: near_unit_root(sign * getattr(params, name)) for name, sign in _SIGNS}
        return dataclasses.replace(all_false(params), **marks)

    def fits_exactly(self, params: ARIMAParams, /) -> Array:
        return params.sigma2 == 0

    def arma_df(self, _params: Any, held: Any, /) -> Any:
        return sum(self.model._orders) - count_held(held, "ar", "ma", "sar", "sma")


# An invertible MA polynomial is a stationary AR polynomial with its signs turned.
_SIGNS = (("ar", 1), ("ma", -1), ("sar", 1), ("sma", -1))


def bound(free: ARIMAParams, squash: Squash) -> ARIMAParams:
    lags = {
        name: sign * squash.to_stationary(jnp.asarray(getattr(free, name))) for name, sign in _SIGNS
    }
    return dataclasses.replace(free, **lags, sigma2=jnp.exp(free.sigma2))


def unbound(params: ARIMAParams, squash: Squash) -> ARIMAParams:
    lags = {
        name: squash.from_stationary(sign * jnp.asarray(getattr(params, name)))
        for name, sign in _SIGNS
    }
    return dataclasses.replace(params, **lags, sigma2=jnp.log(params.sigma2))

"""Changes of units for models with regimes."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from tsjax.models.units import Units, spread_or_size
from tsjax.numerics.gaps import observed_mean


class CentredUnits(Units):
    """Units that centre `exog` too, so that an outside threshold variable is of order 1."""

    exog_loc: Array | None = eqx.field(default=None, kw_only=True)

    def standardize(self, y: Array, exog: Array | None) -> tuple[Array, Array | None]:
        if exog is not None and self.exog_loc is not None:
            exog = exog - self.exog_loc[None]
        return super().standardize(y, exog)

    def inverse(self) -> "CentredUnits":
        plain = super().inverse()
        loc = None if self.exog_loc is None else -self.exog_loc / self.exog_scale
        return CentredUnits(plain.loc, plain.scale, plain.exog_scale, exog_loc=loc)

    def of_threshold(self, outside: bool) -> tuple[Array, Array]:
        """The location and scale of the threshold variable."""
        if not outside:
            return self.loc, self.scale
        assert self.exog_loc is not None and self.exog_scale is not None
        return self.exog_loc[0], self.exog_scale[0]


def centre_and_spread(x: Array) -> tuple[Array, Array]:
    """The mean over time of the observed entries, and a positive measure of their spread."""
    centre = observed_mean(x)
    return centre, spread_or_size(x - centre[None], x)


def centred_units(y: Array, exog: Array | None) -> CentredUnits:
    """Units in which `y` and each column of `exog` have mean 0 and variance 1."""
    if exog is None:
        return CentredUnits(*centre_and_spread(y))
    loc, scale = centre_and_spread(jnp.where(jnp.isnan(y)[:, None], jnp.nan, exog))
    return CentredUnits(*centre_and_spread(y), scale, exog_loc=loc)


def rescale_regimes(params: Any, units: CentredUnits, outside: bool) -> Any:
    """The fields that TAR and STAR share, for data in `units`."""
    intercept = units.scale * params.intercept + units.loc * (1 - params.ar.sum(1))
    beta = params.beta
    if beta is not None:
        assert units.exog_loc is not None and units.exog_scale is not None
        beta = beta * units.scale / units.exog_scale[None, int(outside) :]
        intercept = intercept - beta @ units.exog_loc[int(outside) :]
    loc, scale = units.of_threshold(outside)
    return dataclasses.replace(
        params,
        thresholds=loc + scale * params.thresholds,
        intercept=intercept,
        sigma2=units.scale**2 * params.sigma2,
        beta=beta,
    )

"""Parameters and units of a model on the Box-Cox scale.

A model's hooks expect data of order 1. Here those are the transformed values, whose size depends on
lambda, so no change of `y` can standardise them. Instead `y` stays as it is, and the regressors are
wrapped in `Standard`, which says that the parameters beside them are in the inner model's standard
units at their own lambda. That also keeps lambda nearly orthogonal to the other parameters.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.base import Model
from tsjax.models.units import Units
from tsjax.numerics.box_cox import box_cox


class BoxCoxParams(eqx.Module):
    """The parameters of a `BoxCox` model.

    Attributes:
        inner: The inner model's parameters, for the transformed series.
        lam: The estimated lambda; None if it was given.
    """

    inner: Any
    lam: Array | None = None


class Standard(NamedTuple):
    """The regressors, if any, of a call whose parameters are in standard units."""

    exog: Array | None


def inner_units(inner: Model, lam: Any, y: Array, exog: Array | None) -> Units | None:
    """The inner model's units. They move with `lam`, but like all units not with the data."""
    y, exog = lax.stop_gradient((y, exog))
    return inner._units(box_cox(y, lam), exog)


class BoxCoxUnits(Units):
    """The way between standard and user's parameters, for one series at any lambda."""

    y: Array = eqx.field(kw_only=True)
    exog: Array | None = eqx.field(kw_only=True)
    inverted: bool = eqx.field(static=True, kw_only=True, default=False)

    @classmethod
    def of(cls, y: Array, exog: Array | None) -> "BoxCoxUnits":
        """The units of this series."""
        return cls(jnp.zeros_like(y[0]), jnp.ones_like(y[0]), y=y, exog=exog)

    def standardize(self, y: Array, exog: Array | None) -> tuple[Array, Any]:
        return y, Standard(exog)

    def inverse(self) -> "BoxCoxUnits":
        return dataclasses.replace(self, inverted=not self.inverted)

    def rescale(self, inner: Model, params: Any, lam: Any) -> Any:
        """The inner model's `params` on the other side."""
        units = inner_units(inner, lam, self.y, self.exog)
        if units is None:
            return params
        return inner._rescale(params, units.inverse() if self.inverted else units)

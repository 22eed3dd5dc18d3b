"""The units and bounds of an ARFIMA's parameters."""

import dataclasses
from typing import Any

from jax import Array

from tsjax.models.arfima.params import ARFIMAParams, bound, unbound
from tsjax.models.parameterization import (
    Parameterization,
    all_false,
    count_held,
)
from tsjax.models.units import Units, regressor_scale, rounding_noise, spread_or_size
from tsjax.numerics.constraints import FOLDED, near_bounds, near_unit_root
from tsjax.numerics.gaps import observed_mean


class ARFIMAParameterization(Parameterization):
    """Stationary and invertible, with -1/2 < d < 1/2."""

    def units(self, y: Array, exog: Array | None, /) -> Units:
        loc = observed_mean(y)
        return Units(loc, spread_or_size(y - loc, y), regressor_scale(exog, y))

    def rescale(self, params: ARFIMAParams, units: Units, /) -> ARFIMAParams:
        return dataclasses.replace(
            params,
            mean=units.loc + units.scale * params.mean,
            sigma2=units.scale**2 * params.sigma2,
            beta=None if params.beta is None else units.scale * params.beta / units.exog_scale,
        )

    def constrain(self, free: dict[str, Any], _held: Any = None, /) -> ARFIMAParams:
        return bound(free, FOLDED)

    def unconstrain(self, params: ARFIMAParams, /) -> dict[str, Any]:
        return unbound(params, FOLDED)

    def on_boundary(self, params: ARFIMAParams, /) -> ARFIMAParams:
        return dataclasses.replace(
            all_false(params),
            d=near_bounds(params.d, -0.5, 0.5),
            ar=near_unit_root(params.ar),
            ma=near_unit_root(-params.ma),
        )

    def fits_exactly(self, params: ARFIMAParams, /) -> Array:
        return params.sigma2 <= 4 * rounding_noise(params.sigma2.dtype) ** 2

    def arma_df(self, _params: Any, held: Any, /) -> Any:
        memory_held = 0 if held is None else held.d == held.d
        return self.model.p + self.model.q + 1 - count_held(held, "ar", "ma") - memory_held

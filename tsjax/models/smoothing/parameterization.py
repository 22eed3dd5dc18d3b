"""The units and ranges of smoothing weights and states."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.models.parameterization import (
    Parameterization,
    all_false,
    hold,
)
from tsjax.models.smoothing import filtering
from tsjax.models.smoothing.params import (
    Form,
    SmoothingParams,
    constrain,
    pick,
    to_error_form,
    unconstrain,
    weight_ranges,
)
from tsjax.models.units import Units, spread_or_size, typical_size
from tsjax.numerics.constraints import FOLDED, near_bounds
from tsjax.numerics.gaps import observed_mean


class SmoothingParameterization(Parameterization):
    """Weights within their ranges, and a normalised season."""

    @property
    def can_explode(self) -> bool:
        return self.model._form.needs_positive is not False

    def units(self, y: Array, _exog: Array | None, /) -> Units:
        return smoothing_units(self.model._form, y)

    def rescale(self, params: SmoothingParams, units: Units, /) -> SmoothingParams:
        return filtering.rescale(self.model._form, params, units)

    def unconstrain(self, params: SmoothingParams, /) -> SmoothingParams:
        params = self.model._as_classical(params)
        # A weight may be held outside the searched range, as phi = 1; its free value is unused.
        inside = {
            n: jnp.clip(getattr(params, n), *ends) for n, ends in weight_ranges(params).items()
        }
        return unconstrain(dataclasses.replace(params, **inside), self.model._form, FOLDED)

    def constrain(self, free: SmoothingParams, held: Any = None, /) -> SmoothingParams:
        params = constrain(free, self.model._form, FOLDED)
        if held is None:
            return self.model._from_classical(params)
        if not self.model._classical:
            # Held values of beta and gamma narrow the range of alpha, which in turn sets theirs.
            low, spare = (0 if x is None else jnp.nan_to_num(x) for x in (held.beta, held.gamma))
            alpha = hold(low + (1 - spare - low) * params.alpha, held.alpha)
            params = to_error_form(dataclasses.replace(params, alpha=alpha))
        return params

    def admits(self, params: SmoothingParams, /) -> Array:
        classical = self.model._as_classical(params)
        weights = jnp.stack([getattr(classical, name) for name in weight_ranges(params)])
        return ((weights >= 0) & (weights <= 1 + 1e-6)).all()

    def on_boundary(self, params: SmoothingParams, /) -> SmoothingParams:
        return weights_on_boundary(self.model._as_classical(params))

    def fits_exactly(self, params: SmoothingParams, /) -> Array:
        return params.sigma2 == 0

    def count(self, _params: Any, /) -> int:
        trend, damped, period = self.model._components
        return 3 + 2 * trend + damped + (period if period > 1 else 0)


def smoothing_units(form: Form, y: Array) -> Units:
    """Standard units; a multiplicative model cannot be moved, only scaled."""
    mean, anchored = observed_mean(y), form.needs_positive
    scale = pick(anchored, typical_size(y), spread_or_size(y - mean, y))
    return Units(pick(anchored, 0 * mean, mean), scale)


def weights_on_boundary(classical: SmoothingParams) -> SmoothingParams:
    """A tree like the parameters, true for the weights that are at an end of their range."""
    marks = {
        name: near_bounds(getattr(classical, name), *ends)
        for name, ends in weight_ranges(classical).items()
    }
    # With no room left by alpha, beta or gamma has no effect.
    for name, no_room in (("beta", classical.alpha < 0.5), ("gamma", classical.alpha > 0.5)):
        if name in marks:
            marks[name] |= marks["alpha"] & no_room
    return dataclasses.replace(all_false(classical), **marks)

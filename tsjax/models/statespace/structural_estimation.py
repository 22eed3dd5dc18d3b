"""The units, bounds and starts of a structural model."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.objective import Objective
from tsjax.models.parameterization import (
    Parameterization,
    all_false,
)
from tsjax.models.units import (
    Units,
    regressor_scale,
    spread_or_size,
    typical_size,
)
from tsjax.numerics.gaps import fill_forward, observed_mean

# A disturbance that is summed more often matters at a smaller size. For each variance: the step of
# its square root in a search, and the share of the total below which it counts as zero.
_STEPS = (0.5, 0.5, 0.1, 0.3)
_NEGLIGIBLE = (1e-6, 1e-8, 1e-11, 1e-8)
# Ratios of the variances to search from. The optima differ in what explains the trend.
RATIOS = np.array([[1, 0.5, 1e-3, 0.05], [1, 1e-3, 1e-5, 0.01], [1, 0.02, 0.05, 0.2]])


class StructuralParameterization(Parameterization):
    """Variances as squares, so that a search can reach zero."""

    def units(self, y: Array, exog: Array | None, /) -> Units:
        changes = self.model._components.changes(fill_forward(y))
        return Units(observed_mean(y), spread_or_size(changes, y), regressor_scale(exog, y))

    def rescale(self, params: Any, units: Units, /) -> Any:
        beta = None if params.beta is None else units.scale * params.beta / units.exog_scale
        return self.model._params(units.scale**2 * self.model._variances(params), beta)

    def constrain(self, free: Any, _held: Any = None, /) -> Any:
        return self.model._map_variances(jnp.square, free)

    def unconstrain(self, params: Any, /) -> Any:
        return self.model._map_variances(jnp.sqrt, params)

    def on_boundary(self, params: Any, /) -> Any:
        total = self.model._variances(params).sum()
        shares = zip(self.model._names, _NEGLIGIBLE, strict=False)
        marks = {name: getattr(params, name) <= share * total for name, share in shares}
        return dataclasses.replace(all_false(params), **marks)

    def fits_exactly(self, params: Any, /) -> Array:
        return self.model._variances(params).sum() == 0

    def arma_df(self, _params: Any, _held: Any, /) -> int:
        return self.model._components.count  # the ratios of the variances


class StructuralObjective(Objective):
    """Maximum likelihood from variances in several typical ratios."""

    def starts(self, y: Array, exog: Array | None, /) -> list[Any]:
        ratios = RATIOS[: 2 + self.model._components.slope]
        starts = jax.vmap(lambda one: self.model._scaled_to_data(one, y, exog))(ratios)
        return [jax.tree.map(lambda leaf, i=i: leaf[i], starts) for i in range(len(ratios))]

    def step_sizes(self, params: Any, y: Array, exog: Array | None, /) -> Array:
        spread = jnp.sqrt(self.model._variances(params).sum())
        sizes = jnp.asarray(_STEPS[: len(self.model._names)], y.dtype)
        if exog is not None:
            changes = self.model._components.changes(
                jnp.where(jnp.isnan(y)[:, None], jnp.nan, exog)
            )
            sizes = jnp.concatenate([sizes, 2 / typical_size(changes)])
        return lax.stop_gradient(sizes * jnp.where(spread > 0, spread, 1))

    def footprint(self, _gaps: bool | None, /) -> int:
        size = self.model._components.size
        return 16 + 2 * min(size, 32) * (size + 4)

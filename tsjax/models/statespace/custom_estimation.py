"""The bounds and starts of a user's own state-space model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.objective import Objective
from tsjax.models.parameterization import (
    Parameterization,
)
from tsjax.models.statespace.bounds import (
    at_bounds,
    map_bounded,
    released,
    stretched,
    within,
)
from tsjax.models.units import typical_size
from tsjax.numerics.trees import flatten


class BoundedParameterization(Parameterization):
    """The user's `bounds`, which a search can reach."""

    def constrain(self, free: Any, _held: Any = None, /) -> Any:
        return within(self.model.bounds, free, folded=True)

    def unconstrain(self, params: Any, /) -> Any:
        return released(self.model.bounds, params, folded=True)

    def on_boundary(self, params: Any, /) -> Any:
        return at_bounds(self.model.bounds, params)


class StateSpaceObjective(Objective):
    """Maximum likelihood for parameters whose units are unknown."""

    def starts(self, y: Array, exog: Array | None, /) -> list[Any]:
        """The user's start, with its variances brought to the data's size if they are far off.

        Else the first to get there would explain everything, and leave the others on a plateau.
        """
        start = self.model.init(y, exog=exog)
        if all(np.isfinite(high - low) for _, (low, high) in self.model.bounds):
            return [start]

        def attempt(ratio: Array, power: Array) -> tuple[Array, tuple[Array, Array]]:
            factor = jnp.where((ratio > 100) | ((ratio < 0.01) & (ratio > 0)), ratio**power, 1)
            error, variance, count = self._news(
                stretched(self.model.bounds, start, factor), y, exog
            )
            squares = (error**2 / variance).sum()
            deviance = jnp.nan_to_num(squares + jnp.log(variance).sum(), nan=jnp.inf)
            return jnp.where(power == 0, squares / count, ratio), (factor, deviance)

        # A parameter with one bound may be a variance, a standard deviation, or neither.
        powers = jnp.array([0, 1, 0.5], y.dtype)
        factors, deviances = lax.scan(attempt, jnp.ones((), y.dtype), powers)[1]
        return [stretched(self.model.bounds, start, factors[jnp.argmin(deviances)])]

    def step_sizes(self, params: Any, y: Array, exog: Array | None, /) -> Array:
        """From the information matrix, which unlike the Hessian is sound far from the optimum."""
        free = self.model.parameterization.unconstrain(params)
        point, unravel = flatten(free)

        def news(x: Array) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
            found = self._news(self.model.parameterization.constrain(unravel(x)), y, exog)
            return (found[0], jnp.log(found[1])), found

        (moves, stretches), (error, variance, count) = jax.jacfwd(news, has_aux=True)(point)
        variance *= (error**2 / variance).sum() / count
        sizes = lax.rsqrt((moves**2 / variance[:, None] + stretches**2 / 2).sum(0) / count)
        reach = jnp.maximum(typical_size(y).max(), 1)
        ceilings = map_bounded(
            self.model.bounds,
            free,
            lambda x, *_: jnp.ones_like(x),
            lambda x: jnp.maximum(abs(x), reach),
        )
        sizes = jnp.minimum(sizes, flatten(ceilings)[0])
        return lax.stop_gradient(jnp.where(sizes > 0, sizes, 1))

    def footprint(self, _gaps: bool | None, /) -> int:
        return 256

    def _news(self, params: Any, y: Array, exog: Array | None) -> tuple[Array, Array, Array]:
        """The counted errors and their variances, flat, with 0 and 1 for the rest; their count."""
        run = self.model._run(params, y, exog)
        error = jnp.where(run.counted, run.steps.updates.error, 0).ravel()
        variance = jnp.where(run.counted, run.steps.updates.variance, 1).ravel()
        return error, variance, run.counted.sum().astype(y.dtype)

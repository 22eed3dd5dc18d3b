"""The minimum of a function of one bounded number, by a fixed amount of work."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

# Each round narrows the search four times.
_POINTS, _ROUNDS = 9, 3


def minimize_within(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The x from `low` to `high` at which `function(x)` is least.

    These are scalars, or arrays of one shape for as many separate problems.
    Ever finer grids end in a parabola, whose vertex is good to about 1e-4 of the range. Through it
    the result is differentiable in whatever `function` closes over. Ties go to the lowest x.
    """
    values_at = jax.vmap(function)

    def narrow(bounds: Array, _: None) -> tuple[Array, Array]:
        grid = jnp.linspace(bounds[0], bounds[1], _POINTS)
        best = jnp.argmin(lax.stop_gradient(values_at(grid)), axis=0)
        around = jnp.clip(jnp.stack([best - 1, best + 1, best]), 0, _POINTS - 1)
        found = jnp.take_along_axis(grid, around, 0)
        return found[:2], found[2]

    whole = lax.stop_gradient(jnp.stack([low, high]))
    best = lax.stop_gradient(lax.scan(narrow, whole, length=_ROUNDS)[1][-1])
    step = (high - low) / (_POINTS - 1) * (2 / (_POINTS - 1)) ** (_ROUNDS - 1)
    centre = jnp.clip(best, low + step, high - step)
    left, middle, right = values_at(jnp.stack([centre - step, centre, centre + step]))
    bend = left - 2 * middle + right
    convex = bend > 16 * jnp.finfo(bend.dtype).eps * jnp.abs(middle)
    move = jnp.clip((left - right) / (2 * jnp.where(convex, bend, 1)), -1, 1)
    return jnp.where(convex, jnp.clip(centre + step * move, low, high), best)

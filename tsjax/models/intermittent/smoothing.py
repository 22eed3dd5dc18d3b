"""Simple exponential smoothing of some of a sequence's entries, started at the first of them."""

import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.gaps import shift
from tsjax.numerics.grid_search import minimize_within

# The range that Croston (1972) suggests for a weight.
USUAL_WEIGHTS = (0.1, 0.3)


def smooth(values: Array, used: Array, alpha: Array, first: Array | None = None) -> Array:
    """The level (T,) after each entry, which only those that are `used` move; 0 before any.

    The level is set to the entries that are `first`: by default the first that is used.
    """
    first = first_of(used) if first is None else first
    gains = jnp.where(first, 1, jnp.where(used, alpha, 0)).astype(values.dtype)

    def step(level: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        level = jnp.where(row[1] == 1, row[0], level + row[1] * (row[0] - level))
        return level, level

    return lax.scan(step, jnp.zeros((), values.dtype), (values, gains))[1]


def first_of(used: Array) -> Array:
    """A mask of the first true entry."""
    return used & (jnp.arange(len(used)) == jnp.argmax(used))


def squared_errors(values: Array, used: Array, alpha: Array, first: Array) -> Array:
    """Those (T,) of `smooth`'s one-step predictions; 0 where there is none."""
    errors = values - shift(smooth(values, used, alpha, first), 1, 0)
    return jnp.where(used & ~first, errors**2, 0)


def given_or_best(
    alpha: float | None,
    values: Array,
    used: Array,
    weights: Array,
    within: tuple[float, float] = USUAL_WEIGHTS,
) -> Array:
    """`alpha`, or for None the one with the least weighted squared error."""
    if alpha is not None:
        return jnp.asarray(alpha, values.dtype)
    first = first_of(used)
    return minimize_within(
        lambda alpha: (weights * squared_errors(values, used, alpha, first)).sum(),
        *jnp.array(within, values.dtype),
    )


def share_of(part: Array, whole: Array) -> Array:
    """`part / whole`, and 0 where `whole` is."""
    return jnp.where(whole > 0, part / jnp.where(whole > 0, whole, 1), 0)

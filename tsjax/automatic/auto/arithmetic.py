"""Small sums that stay finite, with finite gradients, on any series."""

import jax.numpy as jnp
from jax import Array

from tsjax.numerics.gaps import observed_mean, split_missing, start_index


def over(top: Array | float, bottom: Array) -> Array:
    """`top / bottom`, or 0 unless `bottom` is positive."""
    return jnp.where(bottom > 0, top / jnp.where(bottom > 0, bottom, 1), 0)


def safe_log(x: Array) -> Array:
    """The logarithm of a sum of squares, which may be 0."""
    return jnp.log(jnp.maximum(x, jnp.finfo(x.dtype).tiny ** 0.5))


def line(y: Array) -> tuple[Array, Array]:
    """The least-squares line (T,) through what is observed of `y`, and its slope."""
    values, seen = split_missing(y - observed_mean(y))
    time = jnp.arange(len(y), dtype=y.dtype)
    time -= observed_mean(jnp.where(seen, time, jnp.nan))
    slope = over(time @ values, jnp.where(seen, time**2, 0).sum())
    return observed_mean(y) + slope * time, slope


def without_first(y: Array, count: Array) -> Array:
    """`y` as if it began `count` time points after its first observation."""
    return jnp.where(jnp.arange(len(y)) < start_index(y) + count, jnp.nan, y)

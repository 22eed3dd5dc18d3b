"""The stretch of time that a series covers."""

import jax.numpy as jnp
from jax import Array

from tsjax.numerics.gaps import observed_mean, split_missing, start_index


def span_length(y: Array) -> Array:
    """The time points from the first observation to the last."""
    return len(y) - start_index(y[::-1]) - start_index(y)


def within_span(y: Array, estimate: Array) -> Array:
    """`estimate` (T,), but NaN before the first observation of `y` and after the last."""
    age = jnp.arange(len(y)) - start_index(y)
    return jnp.where((age >= 0) & (age < span_length(y)), estimate, jnp.nan)


def centred(y: Array) -> Array:
    """`y` (T,) less its mean. The second pass removes the rounding error of a large mean."""
    y = y - observed_mean(y)
    return y - observed_mean(y)


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`: NaN, with finite gradients, where either is missing or `bottom` is zero."""
    top, seen = split_missing(top)
    defined = seen & (abs(bottom) > 0)
    return jnp.where(defined, top / jnp.where(defined, bottom, 1), jnp.nan)

"""Carrying a series forward by whole seasons. A period may be fractional, and may be traced."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from tsjax.numerics.gaps import shift, start_index


def last_index(y: Array) -> Array:
    """The index of the last observation of `y` (T,)."""
    return len(y) - 1 - start_index(y[::-1])


def steps_since_observed(y: Array) -> Array:
    """For each time point, how many steps back the last observation before it lies: 1 or more."""
    time = jnp.arange(len(y))
    latest = lax.cummax(jnp.where(jnp.isnan(y), -1, time))
    return time - jnp.pad(latest[:-1], (1, 0), constant_values=-1)


def repeat_last_cycle(season: Array, last: Array, period: ArrayLike, size: int) -> Array:
    """`season` up to the index `last`, continued to `size` points by the cycle that ends there."""
    time = jnp.arange(size)
    cycles = jnp.maximum(jnp.ceil((time - last - 0.5) / period), 0)
    source = time - jnp.floor(cycles * period + 0.5).astype(time.dtype)
    return season[jnp.clip(source, 0, last)]


def fill_by_season(y: Array, period: ArrayLike) -> Array:
    """`y` with each gap holding the last value seen in its season, or else the last of all.

    `period` is a whole number. Leading NaNs stay.
    """

    def reach_further(filled: Array, doubling: Array) -> tuple[Array, None]:
        back = jnp.minimum(period * 2.0**doubling, len(y)).astype(int)
        return jnp.where(jnp.isnan(filled), shift(filled, back), filled), None

    filled = lax.scan(reach_further, y, jnp.arange(len(y).bit_length()))[0]
    before = jnp.maximum(jnp.arange(len(y)) - steps_since_observed(y), 0)
    return jnp.where(jnp.isnan(filled), y[before], filled)

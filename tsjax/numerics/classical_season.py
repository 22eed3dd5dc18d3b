"""The pieces of a classical decomposition: a moving average over one season, and seasonal means."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.numerics.gaps import observed_mean, split_missing


def by_cycle(x: Array, period: int, fill: float = jnp.nan) -> Array:
    """`x` (T,) as a row for each cycle, with `fill` after its end."""
    return jnp.pad(x, (0, -len(x) % period), constant_values=fill).reshape(-1, period)


def centred_average(y: Array, period: int) -> Array:
    """The moving average over one season; NaN where that takes in a gap or passes an end."""
    padded = jnp.pad(y, period // 2, constant_values=jnp.nan)
    sums = lax.reduce_window(padded, np.zeros((), y.dtype), lax.add, (period,), (1,), "VALID")
    return (sums if period % 2 else (sums[1:] + sums[:-1]) / 2) / period


def seasonal_means(detrended: Array, period: int) -> Array:
    """The mean (period,) of each season from the first time point on; NaN if it has no value."""
    cycles = by_cycle(detrended, period)
    return jnp.where(split_missing(cycles)[1].any(0), observed_mean(cycles), jnp.nan)

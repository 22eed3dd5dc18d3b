"""Logarithms that a CPU takes of many numbers at once.

In double precision XLA calls the C library for each logarithm, which costs more than all the rest
of a typical time step. These are plain arithmetic, and good to a few units in the last place.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_MANTISSA_BITS = np.int64(52)
_TERMS = 10  # of the series of atanh(s), for |s| up to 0.172


@jax.custom_jvp
def log(x: Array) -> Array:
    """`jnp.log` of a float array."""
    return _log(x, None) if x.dtype == jnp.float64 else jnp.log(x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """`jnp.log1p` of a float array."""
    return _log(1 + x, x) if x.dtype == jnp.float64 else jnp.log1p(x)


log.defjvps(lambda change, _, x: change / x)
log1p.defjvps(lambda change, _, x: change / (1 + x))


def _log(x: Array, above_one: Array | None) -> Array:
    """log(x), from x = m 2 ** k with m near 1. `above_one` is x - 1, if known more exactly."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    excess = lax.bitcast_convert_type(bits - (k << _MANTISSA_BITS), jnp.float64) - 1
    if above_one is not None:
        excess = lax.select(k == 0, above_one, excess)
    s = excess / (2 + excess)
    square, series = s * s, 2 / (2 * _TERMS - 1)
    for term in range(_TERMS - 1, 0, -1):
        series = series * square + 2 / (2 * term - 1)
    found = k.astype(jnp.int32).astype(x.dtype) * math.log(2) + s * series
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return lax.select((x > 0) & (x < jnp.inf), found, special)

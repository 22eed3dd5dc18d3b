"""Elementary functions for a loop over lanes, good to a few units in the last place.

In double precision XLA calls the C library for each logarithm, which costs more than all the rest
of a typical time step. These are plain arithmetic, and their derivatives share their divisions.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_MANTISSA_BITS = np.int64(52)
_LOG_2_HEAD, _LOG_2_TAIL = 0.693145751953125, 1.4286068203094173e-06
_TERMS = 10  # of the series of atanh(s), for |s| up to 0.172


@jax.custom_jvp
def log(x: Array) -> Array:
    """`jnp.log` of a float array."""
    return _log(x, None) if x.dtype == jnp.float64 else jnp.log(x)


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """`jnp.log1p` of a float array."""
    return _log(1 + x, x) if x.dtype == jnp.float64 else jnp.log1p(x)


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1 / x."""
    return 1 / x


@jax.custom_jvp
def exp(x: Array) -> Array:
    """`jnp.exp` of a float array; in double precision it is 0 or infinite from |x| = 708."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    k = lax.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LOG_2_HEAD - k * _LOG_2_TAIL
    square = r * r
    even = ((square + 840) * square + 75600) * square + 665280
    odd = ((42 * square + 10080) * square + 332640) * r
    bits = (k.astype(jnp.int32).astype(jnp.int64) + 1023) << _MANTISSA_BITS
    # A Pade approximant. The division comes last, as XLA repeats whatever follows it in each user.
    above = (even + odd) * 2.0**-20 * lax.bitcast_convert_type(bits, jnp.float64)
    inside = jnp.abs(x) < 708
    above = jnp.where(inside, above, jnp.where(x < 0, 0, x * jnp.inf))
    return above / jnp.where(inside, (even - odd) * 2.0**-20, 1)


log.defjvps(lambda change, _, x: change * reciprocal(x))
log1p.defjvps(lambda change, _, x: change * reciprocal(1 + x))
reciprocal.defjvps(lambda change, found, _: -(change * found) * found)
exp.defjvps(lambda change, found, _: change * found)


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

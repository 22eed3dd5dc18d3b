"""Elementary functions for a loop over lanes, good to a few units in the last place.

In double precision XLA calls the C library for each logarithm, which costs more than all the rest
of a typical time step. These are plain arithmetic, and their derivatives share their divisions.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.int64)
_MANTISSA_BITS, _MANTISSA_MASK = np.int64(52), np.int64(2**52 - 1)
_ONE_BITS, _BIAS = np.float64(1).view(np.int64), 1023
# A whole number added to this stands in its low bits. AVX2 cannot convert 64-bit integers.
_WHOLE = 2.0**52
_LOG_2_HEAD, _LOG_2_TAIL = 0.693145751953125, 1.4286068203094173e-06
# Of the Pade approximant of exp, scaled so that its numerator stays below 1.
_PADE = [x / 2**20 for x in (665280, 332640, 75600, 10080, 840, 42, 1)]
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
def rsqrt(x: Array) -> Array:
    """1 / sqrt(x)."""
    return lax.rsqrt(x)


@jax.custom_jvp
def exp(x: Array) -> Array:
    """`jnp.exp` of a float array; in double precision it may be 0 or infinite from |x| = 708."""
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    # At these bounds 2 ** k has the bits of 0 and of infinity. A NaN passes both comparisons.
    x = jnp.where(x < -709.1, -709.1, x)
    x = jnp.where(x > 709.8, 709.8, x)
    k = lax.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LOG_2_HEAD - k * _LOG_2_TAIL
    square = r * r
    even = ((_PADE[6] * square + _PADE[4]) * square + _PADE[2]) * square + _PADE[0]
    odd = ((_PADE[5] * square + _PADE[3]) * square + _PADE[1]) * r
    power = _as_float(_as_bits(k + (_WHOLE + _BIAS)) << _MANTISSA_BITS)
    # The division comes last, as XLA repeats whatever follows it in each user.
    return (even + odd) * power / (even - odd)


log.defjvps(lambda change, _, x: change * reciprocal(x))
log1p.defjvps(lambda change, _, x: change * reciprocal(1 + x))
reciprocal.defjvps(lambda change, found, _: -(change * found) * found)
rsqrt.defjvps(lambda change, found, _: change * (-0.5 * found * found * found))
exp.defjvps(lambda change, found, _: change * found)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def known(_name: str, _x: Array, found: Array) -> Array:
    """The exp, log or log1p of x, with its derivative, when its value has been `found` before."""
    return found


@known.defjvp
def _known_slope(name: str, arguments: tuple[Array, Array], changes: tuple[Array, Array]) -> Any:
    x, found = arguments
    slope = found if name == "exp" else reciprocal(x if name == "log" else 1 + x)
    return found, changes[0] * slope


class Product(NamedTuple):
    """A running product of positive doubles that cannot overflow; other factors make it NaN."""

    mantissa: Array
    exponent: Array

    @classmethod
    def empty(cls, like: Array) -> "Product":
        """1, in the shape of `like`."""
        return cls(jnp.ones_like(like), jnp.zeros_like(like, jnp.int64))

    def times(self, factor: Array) -> "Product":
        """With one more factor."""
        product = self.mantissa * factor
        bits = _as_bits(product)
        mantissa = _as_float(bits & _MANTISSA_MASK | _ONE_BITS)
        mantissa = jnp.where((product > 0) & (product < jnp.inf), mantissa, jnp.nan)
        return Product(mantissa, self.exponent + (_biased_exponent(bits) - _BIAS))

    def log(self) -> Array:
        """The sum of the factors' logarithms."""
        return jnp.log(self.mantissa) + self.exponent.astype(jnp.float64) * math.log(2)


def _log(x: Array, above_one: Array | None) -> Array:
    """log(x), from x = m 2 ** k with m near 1. `above_one` is x - 1, if known more exactly."""
    bits = _as_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    k = _as_float(_biased_exponent(bits) | np.float64(_WHOLE).view(np.int64)) - (_WHOLE + _BIAS)
    excess = _as_float((bits & _MANTISSA_MASK) + _ROOT_HALF_BITS) - 1
    if above_one is not None:
        excess = lax.select(k == 0, above_one, excess)
    s = excess / (2 + excess)
    square, series = s * s, 2 / (2 * _TERMS - 1)
    for term in range(_TERMS - 1, 0, -1):
        series = series * square + 2 / (2 * term - 1)
    found = k * math.log(2) + s * series
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return lax.select((x > 0) & (x < jnp.inf), found, special)


def _as_bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, jnp.int64)


def _as_float(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.float64)


def _biased_exponent(bits: Array) -> Array:
    """Of a positive double. AVX2 has no arithmetic shift of 64 bits."""
    return lax.shift_right_logical(bits, _MANTISSA_BITS)

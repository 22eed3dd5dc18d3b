"""Lag polynomials. Signs are R's: y = ar[0] y(-1) + ... + e + ma[0] e(-1) + ...

Products are written as gathers and sums: under `vmap`, `jnp.convolve` becomes a grouped
convolution that costs more than a whole filter.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Recursions over more coefficients than this are scanned, to keep the compiled program small.
_MAX_UNROLLED = 6


def with_leading_one(coefficients: Array) -> Array:
    """(1, *coefficients)."""
    return jnp.pad(coefficients, (1, 0), constant_values=1)


def resize(x: Array, size: int) -> Array:
    """`x` cut, or padded with zeros, to `size` entries."""
    return jnp.pad(x[:size], (0, max(size - len(x), 0)))


def multiply(a: Array, b: Array, spacing: int = 1) -> Array:
    """Coefficients of a(B) b(B**spacing), from the constant term up; `b` should be the shorter."""
    reach = (len(b) - 1) * spacing
    if len(b) <= _MAX_UNROLLED:
        terms = [b[j] * jnp.pad(a, (j * spacing, reach - j * spacing)) for j in range(len(b))]
        return sum(terms[1:], terms[0])
    index = np.arange(len(a) + reach)[:, None] + reach - spacing * np.arange(len(b))
    return (jnp.pad(a, reach)[index] * b[None]).sum(1)


def pacf_to_ar(pacf: Array) -> Array:
    """AR coefficients from partial autocorrelations; stationary if all are inside (-1, 1)."""
    order = len(pacf)
    if order <= _MAX_UNROLLED:
        ar: list[Array] = []
        for k in range(order):
            ar = [a - pacf[k] * b for a, b in zip(ar, ar[::-1], strict=True)] + [pacf[k]]
        return jnp.stack(ar) if ar else pacf

    def extend(ar: Array, k: Array) -> tuple[Array, None]:
        return jnp.where(jnp.arange(order) == k, pacf, ar - pacf[k] * _reflect(ar, k)), None

    return lax.scan(extend, jnp.zeros_like(pacf), jnp.arange(order))[0]


def ar_to_pacf(ar: Array) -> Array:
    """The inverse of `pacf_to_ar`."""
    return step_down(ar)[0]


def step_down(ar: Array) -> tuple[Array, Array]:
    """Partial autocorrelations (p,), and in row k the best predictor of order k + 1, (p, p)."""
    order = len(ar)

    def reduce(ar: Array, k: Array) -> tuple[Array, tuple[Array, Array]]:
        last = ar[k]
        lower = (ar + last * _reflect(ar, k)) / (1 - last**2)
        return jnp.where(jnp.arange(order) < k, lower, 0), (last, ar)

    if order <= 1:
        return ar, ar.reshape(order, order)
    return lax.scan(reduce, ar, jnp.arange(order), reverse=True)[1]


def _reflect(x: Array, k: Array) -> Array:
    """The first `k` entries of `x` in reverse order, then zeros."""
    return lax.dynamic_slice_in_dim(jnp.pad(x[::-1], (0, len(x))), len(x) - k, len(x))


def autoregress(ar: Array, drive: Array, before: Array | None = None) -> Array:
    """x[t] = drive[t] + ar[0] x[t-1] + ..., after the values `before` (oldest first) or zeros."""
    if len(ar) == 0:
        return drive

    def step(past: Array, value: Array) -> tuple[Array, Array]:
        value = value + (ar * past).sum()
        return jnp.concatenate([value[None], past[:-1]]), value

    past = resize(drive[:0] if before is None else before[::-1], len(ar))
    return lax.scan(step, past.astype(jnp.result_type(ar, drive)), drive)[1]


def psi_weights(ar: Array, ma: Array, count: int) -> Array:
    """The first `count` weights of the MA(infinity) form, from psi[0] = 1."""
    return autoregress(ar, resize(with_leading_one(ma), count))


def lagged_products(a: Array, count: int) -> Array:
    """sum(a[j] a[j + k]) for k = 0 .. count - 1."""
    index = np.arange(count)[:, None] + np.arange(len(a))
    return (jnp.pad(a, (0, count))[index] * a[None]).sum(1)


def ar_autocovariance(ar: Array, count: int) -> Array:
    """Autocovariances at lags 0 .. count - 1 of a stationary AR with unit innovation variance."""
    order = len(ar)
    if order == 0:
        return resize(jnp.ones(1, ar.dtype), count)
    pacf, predictors = step_down(ar)
    variance = 1 / jnp.prod(1 - pacf**2)

    # The predictor of order k reproduces lag k, so no linear system is needed.
    def step(past: Array, lag: Array) -> tuple[Array, Array]:
        value = (predictors[jnp.minimum(lag, order - 1)] * past).sum()
        return jnp.concatenate([value[None], past[:-1]]), past[0]

    return lax.scan(step, resize(variance[None], order), jnp.arange(count))[1]


def arma_autocovariance(ar: Array, ma: Array, count: int) -> Array:
    """Autocovariances at lags 0 .. count - 1 of a stationary ARMA with unit innovation variance."""
    q = len(ma)
    moving = lagged_products(with_leading_one(ma), q + 1)
    if len(ar) == 0:
        return resize(moving, count)
    offsets = np.arange(-q, q + 1)
    lags = np.abs(np.arange(count)[:, None] + offsets)
    return (ar_autocovariance(ar, count + q)[lags] * moving[np.abs(offsets)][None]).sum(1)


def fractional_weights(d: Array, count: int) -> Array:
    """The first `count` coefficients of (1 - B)**d."""
    k = jnp.arange(1, count, dtype=jnp.result_type(d, float))
    return with_leading_one(jnp.cumprod((k - 1 - d) / k))

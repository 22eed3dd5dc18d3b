"""Lag polynomials. Signs are R's: y = ar[0] y(-1) + ... + e + ma[0] e(-1) + ...

Products are written with slices and sums. Under `vmap`, `jnp.convolve` becomes a grouped
convolution, and the gradient of indexing a scatter; either costs more than a whole filter.
Those that kernels use work along the first axis, and take an axis of lanes after it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Recursions over more coefficients than this are scanned, to keep the compiled program small.
_MAX_UNROLLED = 6


def pad_rows(x: Array, before: int, after: int, fill: float = 0) -> Array:
    """`x` with rows of `fill` added at its ends; a negative number cuts rows off."""
    edges = [(before, after, 0)] + [(0, 0, 0)] * (x.ndim - 1)
    return lax.pad(x, np.asarray(fill, x.dtype), edges)


def with_leading_one(coefficients: Array) -> Array:
    """(1, *coefficients)."""
    return pad_rows(jnp.asarray(coefficients), 1, 0, 1)


def resize(x: Array, size: int) -> Array:
    """`x` cut, or padded with zeros, to `size` entries."""
    return pad_rows(jnp.asarray(x), 0, size - len(x))


def multiply(a: Array, b: Array, spacing: int = 1) -> Array:
    """Coefficients of a(B) b(B**spacing), from the constant term up; `b` should be the shorter."""
    a, reach = jnp.asarray(a), (len(b) - 1) * spacing
    if len(b) <= _MAX_UNROLLED:
        padded = [pad_rows(a, j * spacing, reach - j * spacing) for j in range(len(b))]
        terms = [b[j : j + 1] * x for j, x in enumerate(padded)]
        return sum(terms[1:], terms[0])
    if a.ndim > 1:
        return jax.vmap(lambda a, b: multiply(a, b, spacing), 1, 1)(a, b)
    return _slide(jnp.pad(a, reach), b[::-1], spacing)


def apply_ar(ar: Array, x: Array, spacing: int = 1) -> Array:
    """x[t] - ar[0] x[t - spacing] - ..., with zeros before the start."""
    if len(ar) >= _MAX_UNROLLED:
        return multiply(x, with_leading_one(-ar), spacing)[: len(x)]
    reach = len(ar) * spacing
    padded, starts = pad_rows(x, reach, 0), range(reach - spacing, -1, -spacing)
    return x - sum(ar[j : j + 1] * padded[at : at + len(x)] for j, at in enumerate(starts))


def _slide(x: Array, weights: Array, spacing: int = 1) -> Array:
    """sum(weights[j] x[k + j spacing]) for each k at which the weights fit."""
    rows = len(x) - (len(weights) - 1) * spacing
    if len(weights) < 2 * _MAX_UNROLLED:
        terms = [weights[j] * x[j * spacing : j * spacing + rows] for j in range(len(weights))]
        return sum(terms[1:], terms[0])
    weights = lax.pad(weights, jnp.zeros((), weights.dtype), [(0, 0, spacing - 1)])
    if rows * len(x) > 2**22:  # no room for a matrix of the lags
        return jnp.correlate(x, weights, precision="highest")
    windows = jnp.tile(x, rows + 1)[: rows * (len(x) + 1)].reshape(rows, len(x) + 1)
    return (windows[:, : len(weights)] * weights[None]).sum(1)


def pacf_to_ar(pacf: Array) -> Array:
    """AR coefficients from partial autocorrelations; stationary if all are inside (-1, 1)."""
    order = len(pacf)
    if order <= _MAX_UNROLLED:
        ar: list[Array] = []
        for k in range(order):
            ar = [a - pacf[k] * b for a, b in zip(ar, ar[::-1], strict=True)] + [pacf[k]]
        return jnp.stack(ar) if ar else pacf

    # The polynomial of each order comes from that of the order before and its mirror image.
    def extend(pair: tuple[Array, Array], last: Array) -> tuple[tuple[Array, Array], None]:
        forward, mirrored = pair[0], jnp.pad(pair[1][:-1], (1, 0))
        return (forward - last * mirrored, mirrored - last * forward), None

    one = resize(jnp.ones(1, pacf.dtype), order + 1)
    return -lax.scan(extend, (one, one), pacf)[0][0][1:]


def ar_to_pacf(ar: Array) -> Array:
    """The inverse of `pacf_to_ar`."""
    return step_down(ar)[0]


def step_down(ar: Array) -> tuple[Array, Array]:
    """Partial autocorrelations (p,), and in row k the best predictor of order k + 1, (p, p)."""
    order = len(ar)
    if order <= 1:
        return ar, ar.reshape(order, order)

    def reduce(pair: tuple[Array, Array], _: None) -> tuple:
        forward, mirrored = pair
        last = -mirrored[0]
        lower = (forward + last * mirrored) / (1 - last**2)
        image = jnp.pad((mirrored + last * forward)[1:], (0, 1)) / (1 - last**2)
        return (lower, image), (last, -forward[1:])

    polynomial = with_leading_one(-ar)
    start = (polynomial, polynomial[::-1])
    return lax.scan(reduce, start, length=order, reverse=True, unroll=order <= 2)[1]


def autoregress(ar: Array, drive: Array, before: Array | None = None) -> Array:
    """x[t] = drive[t] + ar[0] x[t-1] + ..., after the values `before` (oldest first) or zeros."""
    if len(ar) == 0:
        return drive

    def step(past: Array, value: Array) -> tuple[Array, Array]:
        value = value + (ar * past).sum()
        return jnp.concatenate([value[None], past[:-1]]), value

    past = resize(drive[:0] if before is None else before[::-1], len(ar))
    past = past.astype(jnp.result_type(ar, drive))
    return lax.scan(step, past, drive, unroll=0 < len(drive) <= 3)[1]


def psi_weights(ar: Array, ma: Array, count: int) -> Array:
    """The first `count` weights of the MA(infinity) form, from psi[0] = 1."""
    return autoregress(ar, resize(with_leading_one(ma), count))


def lagged_products(a: Array, count: int) -> Array:
    """sum(a[j] a[j + k]) for k = 0 .. count - 1."""
    return _slide(jnp.pad(a, (0, count - 1)), a)


def ma_autocovariance(ma: Array) -> Array:
    """Autocovariances at lags 0 .. q of a moving average with unit innovation variance."""
    return lagged_products(with_leading_one(ma), len(ma) + 1)


def product_of_autocovariances(ordinary: Array, seasonal: Array, period: int) -> Array:
    """Those of the product of two moving averages, the second in B**period, from lag 0 up."""
    if len(seasonal) == 1:
        return ordinary * seasonal
    both = multiply(_two_sided(ordinary), _two_sided(seasonal), period)
    return both[len(both) // 2 :]


def ar_autocovariance(ar: Array, count: int) -> Array:
    """Autocovariances at lags 0 .. count - 1 of a stationary AR with unit innovation variance."""
    order = len(ar)
    if order == 0:
        return resize(jnp.ones(1, ar.dtype), count)
    pacf, predictors = step_down(ar)
    variance = 1 / jnp.prod(1 - pacf**2)

    # The predictor of order k reproduces lag k, so no linear system is needed.
    def step(past: Array, predictor: Array) -> tuple[Array, Array]:
        value = (predictor * past).sum()
        return jnp.concatenate([value[None], past[:-1]]), past[0]

    if order == 1 and count <= _MAX_UNROLLED:
        return jnp.concatenate([variance * ar**lag for lag in range(count)])
    later = jnp.broadcast_to(ar, (max(count - order, 0), order))
    rows = jnp.concatenate([predictors[:count], later])
    return lax.scan(step, resize(variance[None], order), rows)[1]


def arma_autocovariance(
    ar: Array, ma: Array, count: int, seasonal_ma: Array | None = None, period: int = 1
) -> Array:
    """Autocovariances at lags 0 .. count - 1 of a stationary ARMA with unit innovation variance.

    `seasonal_ma` is a further MA factor, in B**period.
    """
    ordinary = ma_autocovariance(ma)
    seasonal = ma_autocovariance(ma[:0] if seasonal_ma is None else seasonal_ma)
    if len(ar) == 0:
        return resize(product_of_autocovariances(ordinary, seasonal, period), count)
    reach = len(ma) + (len(seasonal) - 1) * period
    one_side = ar_autocovariance(ar, count + reach)
    acov = jnp.concatenate([one_side[1 : reach + 1][::-1], one_side])
    if len(seasonal) > 1:
        acov = _slide(acov, _two_sided(seasonal), period)
    return _slide(acov, _two_sided(ordinary))


def _two_sided(acov: Array) -> Array:
    return jnp.concatenate([acov[1:][::-1], acov]) if len(acov) > 1 else acov


def fractional_weights(d: Array, count: int) -> Array:
    """The first `count` coefficients of (1 - B)**d."""
    k = jnp.arange(1, count, dtype=jnp.result_type(d, float))
    return with_leading_one(jnp.cumprod((k - 1 - d) / k))

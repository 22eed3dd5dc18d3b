"""HAR's regression for many complete series at once, from sums of products made in one pass."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.numerics.lanes import across_lanes, lane_scan, read_row

# The share of a column's sum of squares that those before it must leave. Normal equations lose as
# many digits as the share has zeros.
_LEAST_SHARE = 1e-4


def regress_on_means(y: Array, lags: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The intercept and coefficients, the residual variance, and whether they are accurate.

    `y` (T,) is in standard units and float64, and has no gap after its start.
    """
    return across_lanes(functools.partial(_kernel, lags))(y)


def _kernel(lags: tuple[int, ...], y: Array) -> tuple[Array, Array, Array]:
    products = _sums_of_products(lags, y)
    coefs, rss, accurate = _eliminate(products)
    sizes = (1, *lags)  # the columns were sums, not means
    coefs = jnp.stack([size * coef for size, coef in zip(sizes, coefs, strict=True)])
    return coefs, rss / products[0][0], accurate


def _sums_of_products(lags: tuple[int, ...], y: Array) -> list[list[Array]]:
    """The lower triangle of Z'Z, where Z has a constant, each window's sum, and `y` (T, lanes)."""
    reach = lags[-1]
    padded, zero = jnp.pad(y, ((reach, 0), (0, 0)), constant_values=jnp.nan), jnp.zeros_like(y[0])

    def step(carry: Any, time: Array) -> tuple[Any, None]:
        windows, products = carry
        past = [read_row(padded, time + (reach - lag)) for lag in (0, *lags)]
        counted = ~jnp.isnan(past[-1])
        now, *leaving = (jnp.where(jnp.isnan(x), 0, x) for x in past)
        row = [zero + 1, *windows, now]
        products = [
            [total + jnp.where(counted, a * b, 0) for total, b in zip(totals, row, strict=False)]
            for totals, a in zip(products, row, strict=True)
        ]
        return ([x + (now - old) for x, old in zip(windows, leaving, strict=True)], products), None

    start = [zero] * len(lags), [[zero] * (row + 1) for row in range(len(lags) + 2)]
    times = jnp.arange(len(y), dtype=jnp.int32)
    return lane_scan(step, start, times, jnp.int32(len(y)))[0][1]


def _eliminate(products: list[list[Array]]) -> tuple[list[Array], Array, Array]:
    """Regress the last column on the others, by Gaussian elimination in each lane."""
    left, last = [list(row) for row in products], len(products) - 1
    for pivot in range(last):
        for row in range(pivot + 1, last + 1):
            for column in range(pivot + 1, row + 1):
                left[row][column] -= left[row][pivot] * left[column][pivot] / left[pivot][pivot]
    coefs: dict[int, Array] = {}
    for pivot in reversed(range(last)):
        explained = sum(left[row][pivot] * coef for row, coef in coefs.items())
        coefs[pivot] = (left[last][pivot] - explained) / left[pivot][pivot]
    # A running sum keeps the rounding errors of values of order 1, however small its column is.
    sizes = [jnp.maximum(row[-1], products[0][0]) for row in products]
    enough = [row[-1] > _LEAST_SHARE * size for row, size in zip(left, sizes, strict=True)]
    return [coefs[j] for j in range(last)], left[last][last], jnp.stack(enough).all(0)

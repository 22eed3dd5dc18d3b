"""The exact Gaussian quadratic form and determinant, in O(T log T) for a series with few gaps.

The innovations of fractional noise w are one convolution, from Hosking's (1981) closed form for
its predictors. Undoing the ARMA filter from a start of zeros leaves w + Z s, where the few entries
of s stand for the values before the sample. That changes the covariance by a matrix of low rank.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.arfima.covariance import arfima_covariances, fractional_noise
from tsjax.models.arfima.innovations import filtered_products
from tsjax.models.arfima.whittle import convolution_size
from tsjax.numerics import dense
from tsjax.numerics.gaps import any_in_batch, branch_on_gaps, shift, start_index
from tsjax.numerics.least_squares import lag_matrix
from tsjax.numerics.polynomials import autoregress, multiply, with_leading_one

# Each gap costs a column of the transform. Past this many cells, or 64 gaps, a filter is used.
_DUMMY_CELLS = 2**21


def exact_products(d: Array, ar: Array, ma: Array, table: Array) -> tuple[Array, Array]:
    """table' inverse(C) table and log det(C), for the covariance C at unit innovation variance.

    `table` is (T, columns), and its gaps are the NaNs of its first column.
    """

    def with_gaps() -> tuple[Array, Array]:
        gaps = jnp.isnan(table[:, 0]) & (jnp.arange(len(table)) >= start_index(table[:, 0]))
        room = int(np.clip(_DUMMY_CELLS // len(table), 16, 64))
        # Without the checkpoint, a gradient would fill the filter's storage on either branch.
        return lax.cond(
            any_in_batch(gaps.sum() > room),
            jax.checkpoint(lambda: filtered_products(arfima_covariances(d, ar, ma), table)),
            lambda: _products_with_dummies(d, ar, ma, table, gaps, room),
        )

    return branch_on_gaps(table[:, 0], with_gaps, lambda: _complete_products(d, ar, ma, table))


def _products_with_dummies(
    d: Array, ar: Array, ma: Array, table: Array, gaps: Array, room: int
) -> tuple[Array, Array]:
    """Integrate out up to `room` missing values, each as the coefficient of its own indicator."""
    columns, numbers = table.shape[1], jnp.arange(1, room + 1)
    dummies = jnp.where(gaps, jnp.cumsum(gaps), 0)[:, None] == numbers[None]
    filled = jnp.hstack([jnp.where(gaps[:, None], 0, table), dummies.astype(table.dtype)])
    gram, log_determinant = _complete_products(d, ar, ma, filled)
    spare = jnp.diag(numbers > gaps.sum()).astype(table.dtype)
    root = dense.cholesky(gram[columns:, columns:] + spare)
    explained = dense.solve_triangular(root, gram[columns:, :columns], lower=True)
    products = gram[:columns, :columns] - explained.T @ explained
    return products, log_determinant + 2 * jnp.log(jnp.diagonal(root)).sum()


def _complete_products(d: Array, ar: Array, ma: Array, table: Array) -> tuple[Array, Array]:
    (length, columns), rank = table.shape, max(len(ar), len(ma))
    start = start_index(table[:, 0])
    table = shift(jnp.where(jnp.isnan(table), 0, table), -start, 0)
    if rank == 0:
        white, log_determinant = _whiten(d, table, length - start)
        return white.T @ white, log_determinant

    table = jax.vmap(multiply, (1, None), 1)(table, with_leading_one(-ar))[:length]
    table = jnp.column_stack([table, jnp.eye(length, 1, dtype=table.dtype)])
    table = jax.vmap(autoregress, (None, 1), 1)(-ma, table)
    responses = jnp.nan_to_num(lag_matrix(table[:, -1], range(rank)))
    cross, variance = _presample(d, ar, ma, length)
    white, log_determinant = _whiten(
        d, jnp.hstack([table[:, :-1], responses, cross]), length - start
    )

    # The whitened covariance is I + U M U', where U holds the last 2 * rank columns.
    gram, identity = white.T @ white, jnp.eye(rank, dtype=table.dtype)
    middle = jnp.block([[variance, identity], [identity, 0 * identity]])
    core = jnp.eye(2 * rank, dtype=table.dtype) + middle @ gram[columns:, columns:]
    mixed = gram[columns:, :columns]
    products = gram[:columns, :columns] - mixed.T @ dense.solve(core, middle @ mixed)
    return products, log_determinant + dense.log_determinant(core)


def _whiten(d: Array, table: Array, n: Array) -> tuple[Array, Array]:
    """The standardised innovations of the first `n` rows as fractional noise, and log det."""
    length = len(table)
    k, used = jnp.arange(1, length, dtype=d.dtype), jnp.arange(length) < n
    steps = jnp.column_stack([jnp.log1p(-d / k), jnp.log1p(-((d / (k - d)) ** 2))])
    log_taper, log_variance = jnp.pad(jnp.cumsum(steps, 0), ((1, 0), (0, 0))).T
    log_variance = log_variance + jnp.log(fractional_noise(d).variance)
    taper = jnp.exp(log_taper)
    weights = with_leading_one(-d / k * taper[:-1])  # those of (1 - B)**d

    size = convolution_size(length)
    spectra = jnp.fft.rfft(jnp.vstack([weights, taper[None] * table.T]), size)
    errors = jnp.fft.irfft(spectra[:1] * spectra[1:], size)[:, :length]
    scale = jnp.where(used, jnp.exp(-log_taper - log_variance / 2), 0)
    return (scale[None] * errors).T, log_variance.sum(where=used)


def _presample(d: Array, ar: Array, ma: Array, length: int) -> tuple[Array, Array]:
    """Cov(w, s), (length, rank), and Var(s), where s[t] is what the start of zeros omits at t."""
    p, q, rank = len(ar), len(ma), max(len(ar), len(ma))
    noise, theta = fractional_noise(d), with_leading_one(ma)
    powers = noise.powers(np.arange(rank + 1))
    gain = (theta @ powers[: q + 1]) / (1 - ar @ powers[1 : p + 1])
    later = np.arange(rank)[:, None] + np.arange(rank)
    omitted_ar, omitted_ma = (jnp.pad(x, (0, 2 * rank))[later] @ powers[1:] for x in (ar, ma))
    weights = noise.weights[None] * (gain[None] * omitted_ar + omitted_ma)

    # Lag i * block + j needs only the powers i * block and j, so all lags are one matrix product.
    block = math.isqrt(max(length, rank)) + 1
    coarse, fine = noise.powers(block * np.arange(block)), noise.powers(np.arange(block))
    cross = ((weights[:, None] * coarse[None]) @ fine.T).reshape(rank, -1).T

    # Over the first rows, ar(B) y = ma(B) w + s. Take the variance of both sides.
    lags = np.arange(rank)[:, None] - np.arange(rank)
    left, right = (jnp.tril(jnp.pad(with_leading_one(x), (0, rank))[abs(lags)]) for x in (-ar, ma))
    of_y = arfima_covariances(d, ar, ma).start[abs(lags)]
    of_w = jnp.append(noise.variance, powers[1:] @ noise.weights)[abs(lags)]
    mixed = right @ cross[:rank]
    return cross[:length], left @ of_y @ left.T - right @ of_w @ right.T - mixed - mixed.T

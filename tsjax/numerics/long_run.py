"""Kernel estimates of a long-run covariance, and rules for their bandwidth.

Scores are (T,) or (T, k) with mean zero; nothing is demeaned here. A row with a NaN counts as
zero and keeps its place in time, so the estimate stays positive semi-definite with gaps.
"""

from typing import Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from tsjax.numerics.autoregression import autoregression
from tsjax.numerics.convolution import products_at_every_lag

Kernel = Literal["bartlett", "parzen", "quadratic_spectral"]

# The characteristic exponent and constant of Andrews (1991), and the growth rate of the pilot
# lag of Newey and West (1994).
KERNELS = {
    "bartlett": (1, 1.1447, 2 / 9),
    "parzen": (2, 2.6614, 4 / 25),
    "quadratic_spectral": (2, 1.3221, 2 / 25),
}


def kernel_weights(x: Array, kernel: Kernel) -> Array:
    """The weight at `x` = lag / bandwidth, for x >= 0."""
    if kernel == "bartlett":
        return jnp.maximum(1 - x, 0)
    if kernel == "parzen":
        return jnp.where(x <= 0.5, 1 - 6 * x**2 * (1 - x), 2 * jnp.maximum(1 - x, 0) ** 3)
    z = 1.2 * jnp.pi * x
    near_zero = z < 0.1  # where the closed form cancels
    far = jnp.where(near_zero, 1, z)
    series = 1 - z**2 / 10 + z**4 / 280 - z**6 / 15120
    return jnp.where(near_zero, series, 3 * (jnp.sin(far) / far - jnp.cos(far)) / far**2)


def long_run_covariance(
    scores: ArrayLike, bandwidth: ArrayLike, kernel: Kernel = "bartlett"
) -> Array:
    """The sum over all lags j of kernel(|j| / bandwidth) times the autocovariance at j.

    Gives () or (k, k), with the number of complete rows as the divisor. Newey and West's
    estimate with L lags is the Bartlett kernel with bandwidth L + 1. The bandwidth may be
    traced, and the cost is O(T log T) whatever it is.
    """
    filled, nobs = _zero_filled(scores)
    size = 1 << (2 * len(filled) - 1).bit_length()  # long enough that no lag wraps round
    lag = jnp.arange(size, dtype=filled.dtype)
    width = jnp.maximum(jnp.asarray(bandwidth, filled.dtype), 1e-6)
    window = kernel_weights(jnp.minimum(lag, size - lag) / width, kernel)
    spectrum = jnp.fft.rfft(window).real[:, None] * jnp.fft.rfft(filled, size, axis=0)
    product = filled.T @ jnp.fft.irfft(spectrum, size, axis=0)[: len(filled)]
    covariance = (product + product.T) / (2 * jnp.maximum(nobs, 1))
    return covariance[0, 0] if jnp.ndim(scores) == 1 else covariance


def andrews_bandwidth(
    scores: ArrayLike, kernel: Kernel = "bartlett", weights: Array | None = None
) -> Array:
    """The bandwidth of Andrews (1991), from an AR(1) for each column, weighted by `weights`."""

    def first_order(column: Array) -> tuple[Array, Array]:
        fit = autoregression(column, 1)
        return fit.coef[1], fit.rss

    filled, nobs = _zero_filled(scores)
    rho, variance = jax.vmap(first_order, 1)(jnp.reshape(jnp.asarray(scores), filled.shape))
    rho = jnp.clip(rho, -0.9999, 0.9999)
    variance = variance if weights is None else variance * jnp.sqrt(weights)
    mass = (variance / _nonzero(variance.max())) ** 2 / (1 - rho) ** 4
    exponent, constant, _ = KERNELS[kernel]
    curvature = 4 * rho**2 / ((1 - rho**2) ** 2 if exponent == 1 else (1 - rho) ** 4)
    alpha = (mass * curvature).sum() / _nonzero(mass.sum())
    return constant * (alpha * nobs) ** (1 / (2 * exponent + 1))


def newey_west_bandwidth(
    scores: ArrayLike,
    kernel: Kernel = "bartlett",
    weights: Array | None = None,
    pilot_lags: Array | None = None,
) -> Array:
    """The bandwidth of Newey and West (1994), from the weighted sum of the columns."""
    filled, nobs = _zero_filled(scores)
    total = filled.sum(1) if weights is None else filled @ weights
    exponent, constant, rate = KERNELS[kernel]
    if pilot_lags is None:
        pilot_lags = jnp.floor(4 * (nobs / 100) ** rate)
    lag = jnp.arange(len(total), dtype=total.dtype)
    products = jnp.where(lag <= pilot_lags, products_at_every_lag(total), 0)
    ratio = 2 * (lag**exponent @ products) / _nonzero(2 * products.sum() - products[0])
    return constant * (ratio**2 * nobs) ** (1 / (2 * exponent + 1))


def _zero_filled(scores: ArrayLike) -> tuple[Array, Array]:
    """Scores as (T, k) with incomplete rows zeroed, and the count of the others as a float."""
    scores = jnp.asarray(scores)
    columns = scores[:, None] if scores.ndim == 1 else scores
    complete = ~jnp.isnan(columns).any(1, keepdims=True)
    filled = jnp.where(complete, columns, 0.0)
    return filled, complete.sum().astype(filled.dtype)


def _nonzero(divisor: Array) -> Array:
    return jnp.where(divisor == 0, 1, divisor)

"""Whittle's approximation: the Fourier coefficients of a series are taken to be independent.

A series may start after leading NaNs, so its length n is data, and the transform of length n is
Bluestein's convolution. Arrays keep T rows, of which those from n on are zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from tsjax.numerics.gaps import shift, start_index
from tsjax.numerics.polynomials import with_leading_one


class Frequencies(NamedTuple):
    """The Fourier frequencies 2 pi j / n, in the forms that the spectrum needs."""

    n: Array
    circle: Array  # exp(-i frequency)
    log_gain: Array  # log |1 - circle|
    angle: Array  # the argument of 1 - circle


class Periodogram(NamedTuple):
    """`products` is (T, columns, columns)."""

    products: Array
    at: Frequencies


def _frequencies(n: Array, like: Array) -> Frequencies:
    """The frequencies of a series of length `n`, in the first rows of arrays as long as `like`."""
    j = jnp.arange(len(like))
    signed = jnp.where(j >= n, 1, jnp.where(2 * j > n, j - n, j))
    # The mean of n values mixes the frequencies near 1 / n, where no ARMA gain vanishes.
    omega = jnp.where(j == 0, 1, 2 * jnp.pi * signed.astype(like.dtype)) / n
    angle = (jnp.sign(omega) * jnp.pi - omega) / 2
    return Frequencies(n, jnp.exp(-1j * omega), jnp.log(2 * jnp.abs(jnp.sin(omega / 2))), angle)


def _precisions(d: Array, ar: Array, ma: Array, at: Frequencies) -> Array:
    """1 / (2 pi spectral density) for unit innovation variance, (T,).

    At frequency zero, where the density is 0 or infinite, it is 1 / (n variance of the mean).
    """
    ratio = _arma_inverse(ar, ma, at)
    scale = gammaln(1 - 2 * d) - gammaln(1 + d) - gammaln(1 - d) - jnp.log1p(2 * d)
    at_zero = -2 * d * jnp.log(at.n.astype(d.dtype)) - scale
    fractional = jnp.where(jnp.arange(len(ratio)) == 0, at_zero, 2 * d * at.log_gain)
    return jnp.exp(fractional) * (ratio.real**2 + ratio.imag**2)


def periodogram(table: Array) -> Periodogram:
    """The cross-periodogram of the columns of `table`, whose first may start with NaNs."""
    coefficients, at = _fourier_coefficients(table)
    return Periodogram((coefficients[:, :, None] * coefficients[:, None].conj()).real, at)


def whittle_products(d: Array, ar: Array, ma: Array, data: Periodogram) -> tuple[Array, Array]:
    """The approximation of `exact_products`. By Kolmogorov's formula, log det(C) / n tends to 0."""
    return jnp.tensordot(_precisions(d, ar, ma, data.at), data.products, 1), jnp.zeros_like(d)


def _fourier_coefficients(data: Array) -> tuple[Array, Frequencies]:
    """The unitary transform of each column of `data`, (T, columns), from its start."""
    start = start_index(data[:, 0])
    n = len(data) - start
    aligned = shift(jnp.where(jnp.isnan(data), 0, data), -start, 0)
    return _transform(aligned, n), _frequencies(n, data[:, 0])


def circular_residuals(d: Array, ar: Array, ma: Array, deviations: Array) -> Array:
    """The innovations of `deviations` (T,) taken as periodic, whose squares Whittle sums."""
    coefficients, at = _fourier_coefficients(deviations[:, None])
    ratio = _arma_inverse(ar, ma, at)
    j = jnp.arange(len(ratio))
    phase = jnp.where(j == 0, 0, d * at.angle + jnp.angle(ratio))
    transfer = jnp.sqrt(_precisions(d, ar, ma, at)) * jnp.exp(1j * phase)
    residuals = _transform((transfer[:, None] * coefficients).conj(), at.n).real[:, 0]
    return shift(residuals, len(ratio) - at.n, 0)


def _arma_inverse(ar: Array, ma: Array, at: Frequencies) -> Array:
    def evaluate(coefficients: Array) -> Array:
        value = jnp.zeros_like(at.circle)
        for coefficient in with_leading_one(coefficients)[::-1]:
            value = value * at.circle + coefficient
        return value

    return evaluate(-ar) / evaluate(ma)


def convolution_size(length: int) -> int:
    """A quick size of transform, just long enough that a convolution does not wrap round."""
    unit = 1 << max((2 * length).bit_length() - 3, 0)
    return -(-2 * length // unit) * unit


def _transform(x: Array, n: Array) -> Array:
    """The unitary Fourier transform of the first `n` rows of `x`, whose other rows are zero."""
    length, real = len(x), x.real.dtype
    size = convolution_size(length)
    t = jnp.arange(length)
    chirp = jnp.exp(-1j * jnp.pi * (_squares_modulo(t, 2 * n).astype(real) / n))[:, None]
    silence = jnp.zeros((size - 2 * length + 1, 1), chirp.dtype)
    kernel = jnp.fft.fft(jnp.concatenate([chirp, silence, chirp[:0:-1]]).conj(), axis=0)
    mixed = jnp.fft.ifft(jnp.fft.fft(x * chirp, size, axis=0) * kernel, axis=0)[:length]
    return jnp.where((t < n)[:, None], chirp * mixed, 0) / jnp.sqrt(n.astype(real))


def _squares_modulo(t: Array, modulus: Array) -> Array:
    """t**2 % modulus, by Horner's rule in base 16, which 32-bit integers hold for 30 million t."""
    remainder = jnp.zeros_like(t)
    for place in reversed(range(0, len(t).bit_length(), 4)):
        remainder = (16 * remainder + t * ((t >> place) & 15)) % modulus
    return remainder

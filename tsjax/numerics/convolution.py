"""Convolutions along a whole series, in memory proportional to its length. Input has no NaN."""

import jax.numpy as jnp
from jax import Array, lax

_UNROLLED = 8


def slide(x: Array, weights: Array) -> Array:
    """sum(weights[j] * x[t - j]) wherever the window lies inside `x`: (T - k + 1,), in O(T k)."""
    size = len(x) - len(weights) + 1

    def add(total: Array, term: tuple[Array, Array]) -> tuple[Array, None]:
        window = lax.dynamic_slice_in_dim(x, term[1], size, allow_negative_indices=False)
        return total + term[0] * window, None

    terms = (weights[::-1], jnp.arange(len(weights)))
    return lax.scan(add, jnp.zeros(size, jnp.result_type(x, weights)), terms, unroll=_UNROLLED)[0]


def window_sums(x: Array, size: int) -> Array:
    """`slide` with `size` weights of 1, from windows that double: in O(T log size)."""
    if size == 1:
        return x
    halves, half = window_sums(x, size // 2), size // 2
    sums = halves[half:] + halves[:-half]
    return sums[:-1] + x[size - 1 :] if size % 2 else sums


def fft_convolve(a: Array, b: Array) -> Array:
    """The full convolution, (len(a) + len(b) - 1,), of real or complex vectors, in O(T log T)."""
    length = len(a) + len(b) - 1
    size = 1 << (length - 1).bit_length()
    if jnp.iscomplexobj(a):
        return jnp.fft.ifft(jnp.fft.fft(a, size) * jnp.fft.fft(b, size))[:length]
    return jnp.fft.irfft(jnp.fft.rfft(a, max(size, 2)) * jnp.fft.rfft(b, max(size, 2)))[:length]


def cross_products(a: Array, b: Array, lags: int) -> Array:
    """sum(a[t + k] * b[t]) for k = -lags .. lags."""
    size = 1 << (max(len(a), lags + 1) + lags - 1).bit_length()
    circular = jnp.fft.irfft(jnp.fft.rfft(a, size) * jnp.fft.rfft(b, size).conj(), size)
    return jnp.concatenate([circular[size - lags :], circular[: lags + 1]])


def products_at_every_lag(x: Array) -> Array:
    """sum(x[t + k] * x[t]) for k = 0 .. T - 1."""
    return cross_products(x, x, len(x) - 1)[len(x) - 1 :]


def fourier_transform(x: Array, length: Array) -> Array:
    """The discrete Fourier transform of `x[:length]`, where the rest of `x` is zero.

    `length` may be traced, as Bluestein's algorithm turns the transform into a convolution.
    """
    k = jnp.arange(len(x))
    if k.dtype == jnp.int64:
        squares = k * k % (2 * length)
    else:  # a square would overflow, but it is a sum of odd numbers
        odd = jnp.maximum(2 * k - 1, 0) % (2 * length)
        squares = lax.associative_scan(lambda a, b: (a + b) % (2 * length), odd)
    chirp = jnp.exp(-1j * jnp.pi * (squares.astype(x.dtype) / length.astype(x.dtype)))
    both_sides = jnp.concatenate([chirp[:0:-1], chirp]).conj()
    return chirp * fft_convolve(x * chirp, both_sides)[len(x) - 1 : 2 * len(x) - 1]

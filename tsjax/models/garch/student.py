"""Integrals of Student's t with unit variance, differentiable in the degrees of freedom.

JAX's incomplete beta function has no derivative in its shape. With x = sqrt(nu - 2) tan(angle),
the density is proportional to cos(angle) ** (nu - 1) on a finite range, where a fixed tanh-sinh
rule copes with the singular ends.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

_STEP = 1 / 16
_GRID = np.arange(-3, 6, _STEP)
# The logarithms of each node's distances from the start and the end of (0, 1).
_FROM_START = -np.logaddexp(0, -np.pi * np.sinh(_GRID))
_TO_END = -np.logaddexp(0, np.pi * np.sinh(_GRID))
_LOG_WEIGHTS = np.log(_STEP * np.pi * np.cosh(_GRID)) + _FROM_START + _TO_END
_GAUSS_LEGENDRE = np.polynomial.legendre.leggauss(12)


def log_angle_constant(nu: Array) -> Array:
    """The logarithm of the density of the angle at 0."""
    return gammaln((nu + 1) / 2) - gammaln(nu / 2) - math.log(math.pi) / 2


def upper_tail(nu: Array, x: Array) -> Array:
    """P(t > x) for a scalar x >= 0."""
    span = jnp.arctan2(jnp.sqrt(nu - 2), x)
    return _integrate(span, log_angle_constant(nu) + (nu - 1) * _log_sine(span, _TO_END))


def two_piece_moments(nu: Array, skew: Array, center: Array, power: Array) -> tuple[Array, Array]:
    """E|w - center| ** power, over w below and over w above `center` > 0.

    w is a t stretched by 1 - skew on the left of 0 and by 1 + skew on the right.
    """
    exponent, quarter = nu - 1 - power, jnp.asarray(math.pi / 2, nu.dtype)
    along = jnp.asarray(np.exp(_FROM_START), nu.dtype)

    def side(stretch: Array) -> tuple[Array, Array]:
        width = stretch * jnp.sqrt(nu - 2)
        size = stretch * jnp.exp(log_angle_constant(nu)) * jnp.hypot(width, center) ** power
        return size, jnp.arctan2(center, width)

    def piece(span: Array, log_distance: Array, log_cosine: Array) -> Array:
        return _integrate(span, power * log_distance + exponent * log_cosine)

    (left, offset), (right, angle) = side(1 - skew), side(1 + skew)
    rest = quarter - angle
    negative = piece(
        quarter, jnp.log(jnp.sin(offset + quarter * along)), _log_sine(quarter, _TO_END)
    )
    between = piece(angle, _log_sine(angle, _TO_END), jnp.log(jnp.cos(angle * along)))
    beyond = piece(rest, _log_sine(rest, _FROM_START), _log_sine(rest, _TO_END))
    return left * negative + right * between, right * beyond


def two_piece_square_below(nu: Array, skew: Array, center: Array) -> Array:
    """The first of `two_piece_moments` for the power 2, at a small share of its cost."""
    peak, left = jnp.exp(log_angle_constant(nu)) / jnp.sqrt(nu - 2), 1 - skew
    half_mean = peak * (nu - 2) / (nu - 1)
    negative = left * ((left**2 + center**2) / 2 + 2 * left * center * half_mean)
    nodes, weights = (jnp.asarray(x, nu.dtype) for x in _GAUSS_LEGENDRE)
    w = center * (1 + nodes) / 2
    density = peak * jnp.exp(-(nu + 1) / 2 * jnp.log1p((w / (1 + skew)) ** 2 / (nu - 2)))
    return negative + center / 2 * (weights * (w - center) ** 2 * density).sum()


def _integrate(span: Array, log_integrand: Array) -> Array:
    return span * jnp.exp(log_integrand + jnp.asarray(_LOG_WEIGHTS, span.dtype)).sum()


def _log_sine(span: Array, log_share: np.ndarray) -> Array:
    """log(sin(span * share)), for shares too small to be represented."""
    kept = np.maximum(log_share, -15)
    sine = jnp.sin(span * jnp.asarray(np.exp(kept), span.dtype))
    return jnp.log(sine) + jnp.asarray(log_share - kept, span.dtype)

"""The Gaussian log-likelihood of one-step errors."""

import math

import jax.numpy as jnp
from jax import Array

LOG_2PI = math.log(2 * math.pi)


def gaussian_terms(y: Array, mean: Array, variance: Array, counted: Array) -> Array:
    """Normal log densities where `counted`, and 0, with finite gradients, elsewhere."""
    error = jnp.where(counted, y, 0) - jnp.where(counted, mean, 0)
    variance = jnp.where(counted, variance, 1)
    standardized = error / jnp.sqrt(variance)
    return jnp.where(counted, -0.5 * (LOG_2PI + jnp.log(variance) + standardized**2), 0)


def concentrated(mean_square: Array, mean_log_variance: Array) -> Array:
    """Minus the log-likelihood per observation, with the scale concentrated out."""
    return 0.5 * (LOG_2PI + 1 + jnp.log(mean_square) + mean_log_variance)

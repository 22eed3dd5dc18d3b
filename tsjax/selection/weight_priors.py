"""Weak priors on the smoothing weights, for the automatic choice among ETS models.

With the initial states estimated, the likelihood of a short series often peaks where a weight is
0 or 1: a trend fixed for ever, or one that follows the last step. Either fits well and forecasts
badly. The shapes were chosen on the M1 and Tourism collections and on M3's training values.
"""

import jax.numpy as jnp
from jax import Array

from tsjax.models.smoothing.params import PHI_RANGE, SmoothingParams


def log_prior(classical: SmoothingParams, period: int, trended: Array, damped: Array) -> Array:
    """The log density, up to a constant, of independent beta laws for the classical weights."""
    low, high = PHI_RANGE
    total = _log_beta(classical.alpha, 3, 1.25)
    # A slope changes over years, so its weight for one step has a mode of about 0.1 / period.
    total += jnp.where(trended, _log_beta(classical.beta, 3, 1 + 18 * period), 0)
    total += jnp.where(damped, _log_beta((classical.phi - low) / (high - low), 2, 2), 0)
    return total if classical.gamma is None else total + _log_beta(classical.gamma, 3, 5)


def _log_beta(x: Array, a: float, b: float) -> Array:
    return (a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x)

"""Weak priors on the smoothing weights, for the automatic choice among ETS models.

With the initial states estimated, the likelihood of a short series often peaks where a weight is
0 or 1: a trend fixed for ever, or one that follows the last step. Either fits well and forecasts
badly. The shapes were chosen on the M1 and Tourism collections and on M3's training values.
"""

import jax.numpy as jnp
from jax import Array

from tsjax.models.smoothing.params import PHI_RANGE, SmoothingParams


def log_prior(classical: SmoothingParams, period: int, used: dict[str, Array]) -> Array:
    """The log density, up to a constant, of independent beta laws for the classical weights.

    `used` says whether the model has each of beta, phi and gamma.
    """
    low, high = PHI_RANGE
    # A slope changes over years, so its weight for one step has a mode of about 0.1 / period.
    laws = {"beta": (classical.beta, 3, 1 + 18 * period)}
    laws["phi"] = ((classical.phi - low) / (high - low), 2, 2)
    if classical.gamma is not None:
        laws["gamma"] = (classical.gamma, 3, 5)
    total = _log_beta(classical.alpha, 3, 1.25)
    for name, (weight, a, b) in laws.items():
        total += jnp.where(used[name], _log_beta(jnp.where(used[name], weight, 0.5), a, b), 0)
    return total


def _log_beta(x: Array, a: float, b: float) -> Array:
    return (a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x)

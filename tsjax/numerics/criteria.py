"""Information criteria."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from tsjax.data.arrays import is_traced


def information_criterion(name: str, loglik: Any, n_params: Any, nobs: Any) -> Any:
    """AIC, AICc or BIC, by its name in lower case; AICc is infinite with too few data."""
    xp = jnp if is_traced(loglik, n_params, nobs) else np
    if name == "aicc":
        return -2 * loglik + small_sample_penalty(2 * n_params * nobs, nobs - n_params - 1)
    return -2 * loglik + (2 if name == "aic" else xp.log(xp.maximum(nobs, 1))) * n_params


def small_sample_penalty(cost: Any, spare: Any) -> Any:
    """`cost` over the `spare` degrees of freedom, or infinity without any (Hurvich and Tsai)."""
    xp = jnp if is_traced(cost, spare) else np
    return xp.where(spare > 0, cost / xp.maximum(spare, 1), np.inf)

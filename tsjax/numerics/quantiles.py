"""Sample quantiles."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array


def quantiles(sample: Array, probabilities: Sequence[float]) -> Array:
    """Quantiles over axis 0 of `sample` (n, ...), as (len(probabilities), ...)."""
    return jnp.quantile(sample, jnp.array(probabilities, sample.dtype), axis=0)

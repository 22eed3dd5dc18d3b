"""The Box-Cox transform of positive values. NaN passes through, and gradients stay finite."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

# Below this size of argument, series replace the closed forms, which are 0 / 0 at lambda = 0.
_SMALL = 1e-3


def box_cox(y: Array, lam: ArrayLike) -> Array:
    """(y**lam - 1) / lam, or log(y) at lam = 0; NaN unless y is positive."""
    valid = y > 0
    log = jnp.log(jnp.where(valid, y, 1))
    x = lam * log
    far = jnp.where(abs(x) < _SMALL, 1, x)
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)))
    return jnp.where(valid, log * jnp.where(abs(x) < _SMALL, series, jnp.expm1(far) / far), jnp.nan)


def inverse_box_cox(z: Array, lam: ArrayLike) -> Array:
    """The inverse of `box_cox`. Past the transform's range it is the limit: 0, or infinity."""
    seen = ~jnp.isnan(z)
    z = jnp.where(seen, z, 0)
    x = lam * z
    inside = x > -1
    near = jnp.where(abs(x) < _SMALL, x, 0)
    far = jnp.where((abs(x) < _SMALL) | ~inside, 1, x)
    series = 1 - near * (1 / 2 - near * (1 / 3 - near * (1 / 4 - near / 5)))
    log = jnp.where(inside, z, 0) * jnp.where(abs(x) < _SMALL, series, jnp.log1p(far) / far)
    return jnp.where(seen, jnp.where(inside, jnp.exp(log), jnp.where(z < 0, 0, jnp.inf)), jnp.nan)


def back_transformed_mean(mean: Array, variance: ArrayLike, lam: ArrayLike) -> Array:
    """The mean of `inverse_box_cox(z)` for z of this mean and variance, to second order.

    This is the adjustment of R's `forecast::InvBoxCox(biasadj=TRUE)`.
    """
    base = 1 + lam * jnp.where(jnp.isnan(mean), 0, mean)
    correction = variance * (1 - jnp.asarray(lam)) / (2 * jnp.where(base > 0, base, 1) ** 2)
    return inverse_box_cox(mean, lam) * (1 + jnp.where(base > 0, correction, 0))


def log_jacobian(y: Array, lam: ArrayLike) -> Array:
    """log(dz / dy) at each value; 0 where `y` is missing."""
    return (jnp.asarray(lam) - 1) * jnp.log(jnp.where(y > 0, y, 1))

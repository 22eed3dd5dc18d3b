"""Changes of units. Fits run on standardised data, so their path is the same in any units."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from tsjax.numerics.gaps import observed_rms


class Units(eqx.Module):
    """y = loc + scale * standard y, and exog = exog_scale * standard exog.

    `loc` and `scale` are scalars, or (k,) for a system; `exog_scale` is (m,) or None.
    """

    loc: Array
    scale: Array
    exog_scale: Any = None

    def standardize(self, y: Array, exog: Array | None) -> tuple[Array, Array | None]:
        """The data in standard units."""
        if exog is not None and self.exog_scale is not None:
            exog = exog / self.exog_scale[None]
        return (y - self.loc[None]) / self.scale[None], exog

    def inverse(self) -> "Units":
        """The change of units that undoes this one."""
        exog_scale = None if self.exog_scale is None else 1 / self.exog_scale
        return Units(-self.loc / self.scale, 1 / self.scale, exog_scale)


def typical_size(x: Array) -> Array:
    """The root mean square over time of the observed entries, or 1 where that is 0."""
    size = observed_rms(x)
    return jnp.where(size > 0, size, 1)


def regressor_scale(exog: Array | None, y: Array) -> Array | None:
    """Each regressor's typical size over the rows where `y` is observed."""
    if exog is None:
        return None
    unseen = jnp.isnan(y).reshape(len(y), -1).all(1, keepdims=True)
    return typical_size(jnp.where(unseen, jnp.nan, exog))


def rounding_noise(dtype: Any) -> float:
    """The spread, relative to the data's size, below which residuals are rounding errors."""
    return 4096 * float(jnp.finfo(dtype).eps) if dtype == jnp.float64 else 1e-6


def spread_or_size(deviations: Array, y: Array) -> Array:
    """The typical size of `deviations`, or that of `y` if they are only its rounding errors."""
    spread, size = observed_rms(deviations), typical_size(y)
    return jnp.where(spread > rounding_noise(y.dtype) / 64 * size, spread, size)


def positive_variance(sigma2: Array, size: Array | float) -> Array:
    """`sigma2`, or for an exact fit (0) the variance of rounding errors in data of this `size`."""
    return jnp.where(sigma2 == 0, (rounding_noise(sigma2.dtype) * size) ** 2, sigma2)


def zero_if_noise(sigma2: Array) -> Array:
    """An estimated variance in standard units, with 0 for an exact fit."""
    return jnp.where(sigma2 <= rounding_noise(sigma2.dtype) ** 2, 0, sigma2)

"""The two scales on which `Auto` works: standardised values, and logarithms."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from tsjax.models.units import spread_or_size
from tsjax.numerics.gaps import observed_mean, split_missing

NAMES = ("values", "logarithms")
# As a share of the geometric mean: how far from 0 the least value is kept, and any later one.
_LIFT, _FLOOR = 0.05, 0.005


class Scales(NamedTuple):
    """The first scale is (y - mean) / spread, and the second log((y + offset) / typical)."""

    mean: Any
    spread: Any
    offset: Any
    typical: Any

    def forward(self, y: Array) -> Array:
        """`y` on each scale, along a new first axis."""
        values, seen = split_missing(y)
        logs = jnp.log(jnp.maximum((values + self.offset) / self.typical, _FLOOR))
        return jnp.where(seen[None], jnp.stack([(values - self.mean) / self.spread, logs]), jnp.nan)

    def backward(self, z: Array) -> Array:
        """The values that `z`, whose first axis is of the scales, stands for."""
        logs = jnp.minimum(z[1], jnp.log(jnp.finfo(z.dtype).max) / 4)
        return jnp.stack(
            [self.mean + self.spread * z[0], self.typical * jnp.exp(logs) - self.offset]
        )

    def slopes(self, y: Array) -> Array:
        """The user's units in a unit of each scale, at `y`."""
        logs = jnp.maximum(y + self.offset, _FLOOR * self.typical)
        return jnp.stack([jnp.full_like(y, self.spread), logs])


def choose_scales(y: Array) -> Scales:
    """The scales of `y`. The second means nothing unless `takes_logarithms`."""
    mean, positive = observed_mean(y), y > 0
    logs = jnp.where(positive, jnp.log(jnp.where(positive, y, 1)), jnp.nan)
    typical = jnp.exp(observed_mean(logs))
    offset = jnp.maximum(_LIFT * typical - jnp.where(jnp.isnan(y), typical, y).min(), 0)
    return Scales(mean, spread_or_size(y - mean, y), offset, typical)


def takes_logarithms(y: Array) -> Array:
    """Whether `y` is never negative, and not all zeros."""
    return ~(y < 0).any() & (y > 0).any()

"""A series' own standardised residuals as the distribution of its future ones."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.garch.table import Table, tabulate_sample


class History(eqx.Module):
    """The first `count` entries of `ordered` are the residuals, from the least; the rest are 0."""

    ordered: Array
    count: Array

    @classmethod
    def of(cls, z: Array, counted: Array) -> "History":
        """From the entries of `z` (T,) that are `counted`."""
        count, ordered = counted.sum(), jnp.sort(jnp.where(counted, z, jnp.inf))
        return cls(jnp.where(jnp.arange(len(z)) < count, ordered, 0), count.astype(z.dtype))

    def lower_tail(self, probability: Array) -> tuple[Array, Array]:
        """The quantile at `probability`, as NumPy interpolates it, and E[z; z in that tail]."""
        ranks = jnp.arange(len(self.ordered), dtype=self.ordered.dtype)
        nearness = jnp.maximum(1 - jnp.abs(ranks - probability * (self.count - 1)), 0)
        inside = jnp.clip(probability * self.count - ranks, 0, 1)
        return (nearness * self.ordered).sum(), (inside * self.ordered).sum() / self.count

    def table(self, _like: Array) -> Table:
        """The distribution on a grid."""
        return tabulate_sample(self.ordered, jnp.arange(len(self.ordered)) < self.count)

    def sample(self, key: Array, shape: tuple[int, ...], _table: Table) -> Array:
        """Draws with replacement."""
        ranks = jax.random.uniform(key, shape, self.ordered.dtype) * self.count
        return self.ordered[jnp.minimum(ranks, self.count - 1).astype(jnp.int32)]

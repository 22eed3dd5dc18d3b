"""A fit as the optimiser sees it: a flat vector, starting points and a scalar to minimise."""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from tsjax.models.pure import exog_keyword

if TYPE_CHECKING:
    from tsjax.models.base import Model


class Prepared(NamedTuple):
    """One series in standard units, with the free parameters that start its fit."""

    y: Array
    exog: Array | None
    nobs: Array
    start: Any


class Problem(eqx.Module):
    """Plain maximum likelihood for one series in standard units.

    A family may return a subclass from `Model._problem`, to minimise the same function faster:
    with the variance concentrated out, say, or with work moved from `objective` to `prepare`.
    """

    model: "Model" = eqx.field(static=True)

    def prepare(self, y: Array, exog: Array | None) -> tuple[Any, Array]:
        """What `objective` needs of the data, and the starting points (S, P), best guess first."""
        starts = [self.model._unfold(params) for params in self.model._starts(y, exog)]
        nobs = jnp.maximum(self.model._nobs(y), 1).astype(y.dtype)
        points = jnp.stack([ravel_pytree(start)[0] for start in starts])
        return Prepared(y, exog, nobs, starts[0]), points

    def objective(self, point: Array, data: Any) -> Array:
        """Minus the log-likelihood per observation. NaN or infinity rejects the point."""
        params = self.params(point, data)
        return -self.model.loglik(params, data.y, **exog_keyword(data.exog)) / data.nobs

    def params(self, point: Array, data: Any) -> Any:
        """The model's parameters at `point` (P,)."""
        return self.model._fold(ravel_pytree(data.start)[1](point))

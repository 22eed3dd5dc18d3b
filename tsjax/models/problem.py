"""A fit as the optimiser sees it: a flat vector, starting points and a scalar to minimise."""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from tsjax.models.pure import exog_keyword
from tsjax.numerics.trees import flatten

if TYPE_CHECKING:
    from tsjax.models.base import Model


class Prepared(NamedTuple):
    """One series in standard units. A point x stands for the free parameters `scale * x`."""

    y: Array
    exog: Array | None
    nobs: Array
    start: Any
    scale: Array | None = None


class Problem(eqx.Module):
    """Plain maximum likelihood for one series in standard units.

    A family may return a subclass from `Model._problem`, to minimise the same function faster:
    with the variance concentrated out, say, or with work moved from `objective` to `prepare`.
    """

    model: "Model"

    def prepare(self, y: Array, exog: Array | None) -> tuple[Any, Array]:
        """What `objective` needs of the data, and the starting points (S, P), best guess first."""
        return self.prepare_from(self.model._starts(y, exog), y, exog)

    def prepare_from(self, starts: Any, y: Array, exog: Array | None) -> tuple[Prepared, Array]:
        """`prepare`, for the given sequence of starting parameters."""
        free = [self.model._unfold(params) for params in starts]
        nobs = jnp.maximum(self.model._nobs(y), 1).astype(y.dtype)
        points = jnp.stack([flatten(start)[0] for start in free])
        scale = self.model._step_sizes(starts[0], y, exog)
        points = points if scale is None else points / scale[None]
        return Prepared(y, exog, nobs, free[0], scale), points

    def objective(self, point: Array, data: Any) -> Array:
        """Minus the log-likelihood per observation. NaN or infinity rejects the point."""
        params = self.params(point, data)
        return -self.model.loglik(params, data.y, **exog_keyword(data.exog)) / data.nobs

    def free(self, point: Array, data: Any) -> Any:
        """The free parameters at `point` (P,)."""
        return flatten(data.start)[1](point if data.scale is None else point * data.scale)

    def params(self, point: Array, data: Any) -> Any:
        """The model's parameters at `point`."""
        return self.model._fold(self.free(point, data))

    def evaluate(self, point: Array, data: Any) -> tuple[Array, Any]:
        """`objective`, and any by-product that `finish` needs, such as a concentrated variance."""
        return self.objective(point, data), ()

    def finish(self, point: Array, _aux: Any, data: Any) -> Any:
        """The estimate, from the best point and its by-product."""
        return self.params(point, data)

    def settled(self, _point: Array, _attempt: Array, _data: Any) -> Array:
        """Whether the best point after start number `_attempt` makes further starts needless."""
        return jnp.array(False)

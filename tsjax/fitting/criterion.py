"""The objective when parameters are held, rows weighted, or a start, penalty or loss is given."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.base import Model
from tsjax.models.methods import exog_keyword
from tsjax.models.objective import Objective, Prepared, free_at, prepare_from
from tsjax.models.parameterization import hold
from tsjax.models.sample import Sample

_BESIDE = 1e-4  # in a point's coordinates, in which the curvature is about 1


class CriterionData(NamedTuple):
    """What `Criterion` needs of one series."""

    prepared: Prepared
    sample: Sample
    divisor: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Criterion(Objective):
    """The objective for any options, built on the model's likelihood alone.

    It is a pytree of the arrays that `penalty` and `loss` close over. Unless it is `exact` it
    may use the model's kernel, which has only a gradient.
    """

    model: Model = field(metadata={"static": True})
    penalty: Any = None
    loss: Any = None
    exact: bool = field(default=True, metadata={"static": True})

    def prepare(self, sample: Sample, /) -> tuple[CriterionData, Array]:
        own = self.model.objective
        y, exog = lax.stop_gradient((sample.y, sample.exog))
        starts = own.starts(y, exog) if sample.start is None else [sample.start]
        prepared, points = prepare_from(own, starts, y, exog)
        if sample.held is not None and sample.start is None:
            # Beside the held values the usual starts may be invalid; the origin rarely is.
            points = jnp.concatenate([points, jnp.zeros_like(points[:1])])
        divisor = prepared.nobs
        if sample.weights is not None:
            observed = ~jnp.isnan(y).reshape(len(y), -1).all(1)
            divisor = lax.stop_gradient(sample.weights.sum(where=observed))
        # The search carries its data along, so keep only what it reads.
        sample = sample._replace(
            start=None, original=None if self.loss is None else sample.original
        )
        data = CriterionData(prepared._replace(y=y[:0], exog=None), sample, divisor)
        if self.loss is not None:
            # A loss has units of its own, so measure it against its size at the start.
            (value, _), grad = jax.value_and_grad(self.evaluate, has_aux=True)(points[0], data)
            size = jnp.maximum(jnp.abs(value), jnp.abs(grad).max(initial=0))
            data = data._replace(divisor=lax.stop_gradient(divisor * jnp.where(size > 0, size, 1)))
        return data, points

    def evaluate(self, point: Array, data: CriterionData, /) -> tuple[Array, Any]:
        """`total` per observation, or infinity where held values make the parameters invalid."""
        params = self.params_at(point, data)
        value = self.total(params, data.sample) / data.divisor
        aux = self.model.objective.handicap(params, data.divisor) if self.loss is None else ()
        if data.sample.held is None:
            return value, aux
        valid = self.model.parameterization.admits(lax.stop_gradient(params))
        return jnp.where(valid, value, jnp.inf), aux

    def settled(self, point: Array, attempt: Array, data: CriterionData, /) -> Array:
        if self.loss is not None:
            return jnp.array(False)
        params, nobs = self.params_at(point, data), data.prepared.nobs
        return self.model.objective.suffices(params, attempt, nobs)

    def is_blocked(self, point: Array, data: CriterionData) -> Array:
        """Whether held values make the parameters invalid right beside `point`.

        The search cannot slide along such a wall, so where it stopped need not be a minimum.
        """
        steps = _BESIDE * jnp.eye(len(point), dtype=point.dtype)
        admits = self.model.parameterization.admits
        nearby = point[None] + jnp.concatenate([steps, -steps])
        return ~jax.vmap(lambda x: admits(self.params_at(x, data)))(nearby).all()

    def params_at(self, point: Array, data: CriterionData, /) -> Any:
        return self.constrain(free_at(point, data.prepared), data.sample)

    def constrain(self, free: Any, sample: Sample) -> Any:
        """Parameters in standard units from free ones, with the held values in place."""
        model, held = self.model, sample.held
        params = model.parameterization.constrain(free)
        if held is None:
            return params

        def imposed(params: Any) -> Any:
            """The held values in standard units, which may depend on the free ones."""
            values = sample.to_standard(model, sample.to_user(model, params))
            return jax.tree.map(lambda h, x: jnp.where(jnp.isnan(h), jnp.nan, x), held, values)

        first = imposed(params)
        params = hold(model.parameterization.constrain(free, first), first)
        return hold(params, imposed(params))

    def total(self, params: Any, sample: Sample) -> Array:
        """The loss, or minus the log-likelihood and prior, plus the penalty."""
        if self.loss is None:
            own = self.model.objective
            loglik = own.exact_loglik if self.exact else own.loglik
            value = -loglik(params, sample.y, sample.exog, sample.weights) - own.log_prior(params)
        else:
            assert sample.original is not None
            y, exog = sample.original[:2]
            value = self.loss(sample.to_user(self.model, params), y, **exog_keyword(exog))
        if self.penalty is not None:
            value = value + self.penalty(sample.to_user(self.model, params))
        return value

"""The search for a system's estimates where gaps or restrictions leave no closed form."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.objective import Objective, Prepared
from tsjax.models.sample import Sample
from tsjax.models.var.params import coefficient_table
from tsjax.numerics.dense import cholesky, inverse, triangular_factor
from tsjax.numerics.gaps import branch_on_gaps, interpolate
from tsjax.numerics.systems import Layout, has_lags, time_index
from tsjax.numerics.trees import flatten


class WhitenedObjective(Objective):
    """Maximum likelihood in coordinates whose information is the identity at the start.

    The lags of a persistent system are so nearly collinear that plain coordinates would take
    hundreds of steps.
    """

    def prepare(self, sample: Sample, /) -> tuple[Prepared, Array]:
        y, exog = sample.y, sample.exog
        model = self.model
        start = model.init(y, exog=exog)
        axes = inverse(triangular_factor(information_factor(model, start, y, exog, model._around)))
        nobs = jnp.maximum(model.requirements.nobs(y), 1).astype(y.dtype)
        return Prepared(y, exog, nobs, model.unconstrain(start), axes), jnp.zeros_like(axes[:1])

    def params_at(self, point: Array, data: Any) -> Any:
        origin, unravel = flatten(data.start)
        model = self.model
        return model.constrain(model._around(data.start, unravel(origin + data.scale @ point)))

    def step_sizes(self, params: Any, y: Array, exog: Array | None, /) -> Array:
        return 1 / jnp.linalg.norm(information_factor(self.model, params, y, exog), axis=0)

    def footprint(self, gaps: bool | None, /) -> int:
        size = 4 * max(self.model._layout.lags, 1)  # of the state, for a typical four variables
        return 4 * size if gaps is False else 6 * size**2

    def is_closed_form(self, gaps: bool | None, /) -> bool:
        return gaps is False and not self.model._has_zeros


def information_factor(
    model: Any, params: Any, y: Array, exog: Array | None, around: Any = None
) -> Array:
    """A matrix J such that J'J is the information per observation in the free parameters, or in
    the coordinates that `around` turns into them.
    """
    layout = model._layout
    y = bridge_if_sparse(y, layout, exog)
    columns = layout.regressors(y, layout.drivers(time_index(y), exog))
    used = ~jnp.isnan(jnp.hstack([columns, y])).any(1, keepdims=True)
    design = jnp.where(used, columns, 0) / jnp.sqrt(used.sum().astype(y.dtype))
    design = triangular_factor(design)
    whiten = inverse(cholesky(params.cov))
    origin, unravel = flatten(model.unconstrain(params))

    def moments(point: Array) -> Array:
        free = unravel(point) if around is None else around(unravel(origin), unravel(point))
        levels = model._levels(model.constrain(free))
        means = whiten @ coefficient_table(levels) @ design.T
        return jnp.append(means, whiten @ levels.cov @ whiten.T * 0.5**0.5)

    return jax.jacfwd(moments)(origin)


def bridge_if_sparse(y: Array, layout: Layout, exog: Array | None) -> Array:
    """`y`, with straight lines across its gaps if they leave too few rows for a good start."""

    def bridged() -> Array:
        rows = (has_lags(y, layout.lags + 1)).sum()
        needed = layout.rows_needed(y.shape[1], 0 if exog is None else exog.shape[1])
        return jnp.where(rows >= 3 * needed, y, interpolate(y))

    return branch_on_gaps(y, bridged, lambda: y)

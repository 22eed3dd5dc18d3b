"""A model's functions on the runner."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.batching.buckets import Workload
from tsjax.batching.mapping import map_series
from tsjax.batching.series import Series, row_shape, usable_values
from tsjax.models.base import Model
from tsjax.models.methods import refresh
from tsjax.models.objective import weighted_loglik

_COPIES_OF_A_PATH = 4


def workload(model: Model, stack: Series, *, search: bool = False) -> Workload:
    """What the runner must know of `model`'s programs, or of its likelihood's `search`."""
    requirements = model.requirements
    shortest = 2 * requirements.needed(row_shape(stack.y)[1:], stack.n_exog) + 8
    footprint = model.objective.search_footprint if search else model.objective.footprint
    work = Workload(footprint, requirements.pads, requirements.branches_on_gaps, shortest)
    objective = model.objective
    return work._replace(cpu_lanes=objective.cpu_lanes, slow_to_compile=objective.slow_to_compile)


@dataclass(frozen=True)
class _WithModel:
    function: Callable[..., Any]
    model: Model

    def __call__(self, series: Series, **keywords: Any) -> Any:
        return self.function(self.model, series, **keywords)


def map_model(
    function: Callable[..., Any], model: Model, stack: Series, usable: Any, **options: Any
) -> Any:
    """`map_series` of `function(model, series, **keywords)`."""
    refresh(model)
    ahead = _floats_ahead(stack, options.get("keywords") or {})
    work = workload(model, stack)._replace(ahead=ahead)
    return map_series(_WithModel(function, model), work, stack, usable, **options)


def _floats_ahead(stack: Series, keywords: dict[str, Any]) -> int:
    """What a call keeps for the steps, paths and replications that its arguments ask for."""
    h, paths, replications = (
        value if isinstance(value := keywords.get(name), int) and value > 0 else 0
        for name in ("h", "paths", "replications")
    )
    length, *columns = row_shape(stack.y)
    values = h * max(paths, 2) + (length + h) * replications
    return _COPIES_OF_A_PATH * values * math.prod(columns)


def likelihood(model: Model, series: Series) -> tuple[Array, Array]:
    """The weighted log-likelihood of one series at its `params`, and its number of observations."""
    y = series.y if series.exog is None else usable_values(series.y[None], series.exog[None])[0]
    loglik = weighted_loglik(model, series.params, series.y, series.exog, series.weights)
    chosen = model.parameterization.resolve(series.params)[0]
    return loglik, chosen.requirements.nobs(y).astype(jnp.int32)

"""The fit of exponential smoothing, with the variance concentrated out."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.objective import Objective
from tsjax.models.sample import Sample
from tsjax.models.smoothing.kernel import concentrated_objective, kernel_loglik
from tsjax.models.smoothing.params import (
    Form,
    SmoothingParams,
    constrain,
    to_error_form,
    unconstrain,
)
from tsjax.models.smoothing.starts import Components, starting_params, step_sizes
from tsjax.models.units import zero_if_noise
from tsjax.numerics.constraints import FOLDED
from tsjax.numerics.gaps import shift, start_index
from tsjax.numerics.trees import flatten


class Data(NamedTuple):
    """One series moved to the front. A point x stands for the free parameters `scale * x`."""

    y: Array
    span: Array
    count: Array
    scale: SmoothingParams


def prepare(
    form: Form, parts: Components, y: Array, trended: Any = True, damped: Any = True
) -> tuple[Data, Array]:
    """The data and starting points (S, P) for one series in standard units.

    A search over models switches off parts that the program has, by `trended` and `damped`.
    """
    starts, first = starting_params(form, parts, y, trended), start_index(y)
    scale = step_sizes(form, jax.tree.map(lambda leaf: leaf[0], starts), y, damped)
    scale = dataclasses.replace(scale, sigma2=None)

    def point(start: SmoothingParams) -> Array:
        free = dataclasses.replace(unconstrain(start, form, FOLDED), sigma2=None)
        return flatten(free)[0] / flatten(scale)[0]

    count = (~jnp.isnan(y)).sum().astype(y.dtype)
    return Data(shift(y, -first), len(y) - first, count, scale), jax.vmap(point)(starts)


def classical_params(form: Form, point: Array, data: Data) -> SmoothingParams:
    """The parameters at `point`, with unit variance."""
    scale, unflatten = flatten(data.scale)
    free = dataclasses.replace(unflatten(scale * point), sigma2=jnp.zeros((), point.dtype))
    return constrain(free, form, FOLDED)


class SmoothingObjective(Objective):
    """Maximum likelihood by the lane kernel, which takes gaps too."""

    def prepare(self, sample: Sample, /) -> tuple[Data, Array]:
        return prepare(self.model._form, self.model._components, sample.y)

    def evaluate(self, point: Array, data: Data) -> tuple[Array, Array]:
        params = to_error_form(classical_params(self.model._form, point, data))
        return concentrated_objective(self.model._form, params, data.y, data.span, data.count)

    def finish(self, point: Array, aux: Array, data: Data) -> SmoothingParams:
        params = self.model._from_classical(classical_params(self.model._form, point, data))
        return dataclasses.replace(params, sigma2=zero_if_noise(aux))

    def loglik(
        self, params: SmoothingParams, y: Array, _exog: Array | None, weights: Array | None, /
    ) -> Array:
        return kernel_loglik(self.model._form, self.model._in_error_form(params), y, weights)

    def settled(self, _point: Array, attempt: Array, _data: Data) -> Any:
        return attempt >= 2  # the start after these is only for when none of them is valid

    def starts(self, y: Array, _exog: Array | None, /) -> list[SmoothingParams]:
        starts = self.model._from_classical(
            starting_params(self.model._form, self.model._components, y)
        )
        return [jax.tree.map(lambda x, i=i: x[i], starts) for i in range(len(starts.alpha))]

    def step_sizes(self, params: SmoothingParams, y: Array, _exog: Array | None, /) -> Array:
        return jax.lax.stop_gradient(flatten(step_sizes(self.model._form, params, y))[0])

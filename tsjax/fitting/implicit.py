"""Fits under `jit`, `vmap` and `grad`. Derivatives come from the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.fitting.criterion import Criterion, standardize, weighted_loglik
from tsjax.fitting.estimator import Estimate, Estimator
from tsjax.fitting.grouping import lane_count
from tsjax.fitting.series import Series, map_rows, shield
from tsjax.fitting.survey import first_fault
from tsjax.models.problem import Problem
from tsjax.models.pure import trusting_params
from tsjax.models.status import FIRST_UNUSABLE, Status
from tsjax.numerics import dense
from tsjax.numerics.gaps import known_gaps
from tsjax.numerics.trees import flatten


@eqx.filter_jit
def estimate_traced(estimator: Estimator, batch: Series) -> Estimate:
    """Fit a stack of series in the caller's precision, differentiably."""
    arrays, constants = eqx.partition(estimator, eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(arrays), constants)
    # A penalty's own arrays may be mapped over too, and cannot join a pool of series.
    solve = _solve if jax.tree.leaves(arrays) else _solve_in_one_pool
    estimate = solve(frozen, lax.stop_gradient(batch))
    count = len(batch.y)
    return map_rows(lambda row: attach(estimator.criterion, *row), (batch, estimate), count, count)


def _solve(estimator: Estimator, batch: Series) -> Estimate:
    model, (count, width, *_) = estimator.criterion.model, batch.y.shape
    fault = first_fault(model, batch)
    lanes = min(lane_count(model, width, known_gaps.value), count)
    return blank_faulty(estimator(batch, count, lanes), fault)


def blank_faulty(estimate: Estimate, fault: Array) -> Estimate:
    """The estimates, with only a status for the series that have a `fault`."""

    def blank(leaf: Array) -> Array:
        faulty = (fault != 0).reshape(-1, *[1] * (leaf.ndim - 1))
        return jnp.where(faulty, jnp.nan if leaf.dtype.kind == "f" else 0, leaf).astype(leaf.dtype)

    return jax.tree.map(blank, estimate)._replace(status=jnp.where(fault, fault, estimate.status))


def _solve_in_one_pool(estimator: Estimator, batch: Series) -> Estimate:
    """`_solve`, where `vmap` lengthens the queue instead of making all wait for the slowest."""
    gaps = known_gaps.value

    @jax.custom_batching.custom_vmap
    def solve(batch: Series) -> Estimate:
        with known_gaps(gaps):
            return _solve(estimator, batch)

    @solve.def_vmap
    def _join_queue(size: int, batched: Any, batch: Series) -> Any:
        def merge(leaf: Array, has_batch: bool) -> Array:
            return lax.collapse(leaf if has_batch else lax.broadcast(leaf, (size,)), 0, 2)

        def split(leaf: Array) -> Array:
            return leaf.reshape(size, len(leaf) // size, *leaf.shape[1:])

        estimate = solve(jax.tree.map(merge, batch, batched[0]))
        return jax.tree.map(split, estimate), jax.tree.map(lambda _: True, estimate)

    return solve(batch)


def attach(criterion: Criterion, series: Series, estimate: Estimate) -> Estimate:
    """`estimate`, unchanged in value, as a differentiable function of the series and criterion."""
    smooth = (estimate.status < int(FIRST_UNUSABLE)) & (estimate.status != int(Status.NO_VARIANCE))
    criterion, series = shield((criterion, series), smooth)
    model = criterion.model
    standard = standardize(model, series, series.extra.held)
    data, points = criterion.prepare(standard, series, standard.to_standard(model, estimate.params))
    if estimate.free is not None:  # held values change the map from free ones
        scale = data.prepared.scale
        points = (flatten(estimate.free)[0] / (1 if scale is None else scale))[None]
    point = stay_optimal(_slopes, points[0], (criterion, data))

    def follow(value: Array, moving: Array) -> Array:
        return value + jnp.where(smooth, moving - lax.stop_gradient(moving), 0)

    moving = standard.to_user(model, criterion.params(point, data))
    params = jax.tree.map(follow, estimate.params, moving)
    loglik = follow(estimate.loglik, weighted_loglik(model, params, series))
    free = None if estimate.free is None else Problem(model).free(point, data.prepared)
    return estimate._replace(params=params, loglik=loglik, free=free)


def _slopes(point: Array, inputs: Any) -> tuple[Array, Any]:
    return eqx.filter_grad(lambda both: both[1][0].objective(both[0], both[1][1]))((point, inputs))


def stay_optimal(slopes: Callable[..., Any], point: Array, inputs: Any) -> Array:
    """`point`, a minimum, as a function of `inputs` that can be differentiated to any order.

    `slopes(point, inputs)` is the objective's gradient in both, and must close over no array.
    Nothing moves along a flat direction.
    """
    return _optimum(lax.stop_gradient(point), inputs, slopes=slopes, gaps=known_gaps.value)


@eqx.filter_custom_jvp
def _optimum(point: Array, _inputs: Any, **_settings: Any) -> Array:
    return point


@_optimum.def_jvp
def _optimum_jvp(primals: Any, tangents: Any, *, slopes: Any, gaps: bool | None) -> Any:
    point, inputs = _optimum(*primals, slopes=slopes, gaps=gaps), primals[1]
    # One pass gives the Hessian and the mixed derivatives, which halves what must be compiled.
    with known_gaps(gaps), trusting_params():
        hessian, mixed = jax.jacfwd(slopes)(point, inputs)

    def push(tangent: Array | None, slope: Array, value: Array) -> Array | None:
        if tangent is None or slope is None:
            return None
        return jnp.tensordot(jnp.where(jnp.isnan(value), 0, tangent), slope, tangent.ndim)

    pushes = jax.tree.map(push, tangents[1], mixed, inputs, is_leaf=lambda leaf: leaf is None)
    total = sum(jax.tree.leaves(pushes), jnp.zeros_like(point))
    return point, -dense.pseudo_inverse(hessian) @ total

"""Fits under `jit`, `vmap` and `grad`. Derivatives come from the implicit function theorem."""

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
    point = lax.custom_root(
        lambda x: jax.grad(criterion.objective)(x, data),
        lax.stop_gradient(points[0]),
        lambda _, solved: solved,
        solve_stationary,
    )

    def follow(value: Array, moving: Array) -> Array:
        return value + jnp.where(smooth, moving - lax.stop_gradient(moving), 0)

    moving = standard.to_user(model, criterion.params(point, data))
    params = jax.tree.map(follow, estimate.params, moving)
    loglik = follow(estimate.loglik, weighted_loglik(model, params, series))
    return estimate._replace(params=params, loglik=loglik)


def solve_stationary(hessian_times: Any, vector: Array) -> Array:
    """The shortest solution of H x = `vector`: nothing moves along a flat direction."""
    return dense.pseudo_inverse(jax.jacfwd(hessian_times)(vector)) @ vector

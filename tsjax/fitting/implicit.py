"""Fits under `jit`, `vmap` and `grad`. Derivatives come from the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.batching.buckets import affordable_rows, lane_count
from tsjax.batching.series import Series, freeze_unless, map_rows, where_rows
from tsjax.batching.status import FIRST_UNUSABLE, Status
from tsjax.batching.tracing import trusting_params
from tsjax.fitting.criterion import Criterion
from tsjax.fitting.estimator import Estimator
from tsjax.fitting.faults import find_faults
from tsjax.fitting.optimizer import Search
from tsjax.fitting.running import workload
from tsjax.models.base import Model
from tsjax.models.methods import exog_keyword
from tsjax.models.objective import Objective, free_at, weighted_loglik, weighted_sum
from tsjax.models.procedure import Estimate
from tsjax.models.sample import standardize
from tsjax.numerics import dense
from tsjax.numerics.derivative_rules import with_rule
from tsjax.numerics.gaps import known_gaps
from tsjax.numerics.trees import flatten

# Relative to the gradient that counts as zero. A stiffer spring would make all else look flat.
_STUCK, _IN_A_CORNER, _STIFFNESS = 3, 30, 0.01


@eqx.filter_jit
def estimate_traced(estimator: Estimator, batch: Series) -> Estimate:
    """Fit a stack of series in the caller's precision, differentiably."""
    if not estimator.criterion.model.objective.maximizes_likelihood:
        return _solve_as_written(estimator, batch)
    arrays, constants = eqx.partition(estimator, eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(arrays), constants)
    # A penalty's own arrays may be mapped over too, and cannot join a queue of series.
    solve = _solve if jax.tree.leaves(arrays) else _solve_in_one_queue
    estimate = solve(frozen, lax.stop_gradient(batch))
    count, block = len(batch.y), _rows_at_once(estimator.criterion.model, batch)
    with known_gaps(_assumed_gaps(estimator.criterion.model)):
        rows = batch, estimate
        return map_rows(lambda row: attach(estimator.criterion, *row), rows, count, block)


def _assumed_gaps(model: Model) -> bool | None:
    """What is known of the gaps, or True where compiling for both cases would gain little."""
    return True if known_gaps.value is None and model.objective.gaps_are_cheap else known_gaps.value


def _solve(estimator: Estimator, batch: Series) -> Estimate:
    model = estimator.criterion.model
    with known_gaps(_assumed_gaps(model) if len(batch.y) == 1 else known_gaps.value):
        found = estimator(batch, len(batch.y), traced_lanes(model, batch))
    return blank_faulty(found, find_faults(model, batch))


def traced_lanes(model: Model, batch: Series) -> int:
    """How many series of a traced stack to work on at once."""
    count, width = batch.y.shape[:2]
    return min(lane_count(workload(model, batch), width, known_gaps.value), count)


def _rows_at_once(model: Model, batch: Series) -> int:
    return affordable_rows(workload(model, batch), batch.y.shape[1], known_gaps.value)


def _solve_as_written(estimator: Estimator, batch: Series) -> Estimate:
    """A recipe's estimates, which are differentiated step by step."""
    fault = find_faults(estimator.criterion.model, batch)
    batch = jax.vmap(freeze_unless)(batch, fault == 0)
    block = _rows_at_once(estimator.criterion.model, batch)
    return blank_faulty(estimator(batch, len(batch.y), block), fault)


def blank_faulty(estimate: Estimate, fault: Array) -> Estimate:
    """The estimates, with only a status for the series that have a `fault`."""
    status = jnp.where(fault, fault, estimate.status)
    return where_rows(fault == 0, estimate)._replace(status=status)


def _solve_in_one_queue(estimator: Estimator, batch: Series) -> Estimate:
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
    criterion, series = freeze_unless((criterion, series), smooth)
    model = criterion.model
    standard = standardize(model, series._replace(start=estimate.params))
    data, points = criterion.prepare(standard)
    if estimate.free is not None:  # held values change the map from free ones
        scale = data.prepared.scale
        points = (flatten(estimate.free)[0] / (1 if scale is None else scale))[None]
    point = stay_optimal(_slopes, points[0], (criterion, data))

    def follow(value: Array, moving: Array) -> Array:
        return value + jnp.where(smooth, moving - lax.stop_gradient(moving), 0)

    moving = standard.to_user(model, criterion.params_at(point, data))
    params = jax.tree.map(follow, estimate.params, moving)
    if model.objective.has_kernel:  # one more kernel would cost more to compile than it saves
        terms = model.loglik_terms(params, series.y, **exog_keyword(series.exog))
        loglik = follow(estimate.loglik, weighted_sum(terms, series.weights))
    else:
        loglik = follow(estimate.loglik, weighted_loglik(model, params, *series[:3]))
    free = None if estimate.free is None else free_at(point, data.prepared)
    return estimate._replace(params=params, loglik=loglik, free=free)


def _slopes(point: Array, inputs: Any) -> tuple[Array, Any]:
    slopes = eqx.filter_grad(lambda both: both[1][0].evaluate(both[0], both[1][1])[0])(
        (point, inputs)
    )
    if _corners(point, inputs) is None:
        return slopes
    # An optimum in a corner, where the gradient is not zero, stays there as if held by a spring.
    zero = Search().gradient_limit(point.dtype)
    stuck = lax.stop_gradient(jnp.abs(slopes[0]).max(initial=0)) > _STUCK * zero

    def spring(both: tuple[Array, Any]) -> Array:
        values = _corners(*both)
        sizes = jnp.abs(lax.stop_gradient(values))
        nearest = sizes <= jnp.minimum(jnp.nanmin(sizes), _IN_A_CORNER * zero)
        values = jnp.where(stuck & nearest, values, 0)
        return _STIFFNESS / zero * ((values - lax.stop_gradient(values)) ** 2).sum()

    return jax.tree.map(jnp.add, slopes, eqx.filter_grad(spring)((point, inputs)))


def _corners(point: Array, inputs: Any) -> Any:
    criterion, data = inputs
    own = criterion.model.objective
    if criterion.loss is not None or type(own).corners is Objective.corners:
        return None
    return own.corners(criterion.params_at(point, data), *data.sample[:2])


def stay_optimal(slopes: Callable[..., Any], point: Array, inputs: Any) -> Array:
    """`point`, a minimum, as a function of `inputs` that can be differentiated to any order.

    `slopes(point, inputs)` is the objective's gradient in both, and must close over no array.
    Nothing moves along a flat direction.
    """
    return _optimum(lax.stop_gradient(point), inputs, slopes, known_gaps.value)


def _optimum_jvp(primals: Any, tangents: Any) -> Any:
    point, (_, inputs, slopes, gaps) = _optimum(*primals), primals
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


_optimum = with_rule(lambda point, *_: point, _optimum_jvp)

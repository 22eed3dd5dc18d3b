"""The search for shared values under `jit`, `vmap` and `grad`."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.batching.series import Series, freeze_unless
from tsjax.fitting.estimator import Estimator
from tsjax.fitting.faults import find_faults
from tsjax.fitting.implicit import attach, blank_faulty, stay_optimal, traced_lanes
from tsjax.fitting.optimizer import Search, advance_run, begin_run
from tsjax.fitting.sharing import profile
from tsjax.fitting.sharing.profile import Coordinates, Profiler
from tsjax.models.procedure import Estimate


@eqx.filter_jit
def solve_traced(
    estimator: Estimator, batch: Series, names: tuple[str, ...]
) -> tuple[Estimate, Coordinates, Array]:
    """As `solve_on_host`, in the caller's precision and differentiably."""
    criterion = estimator.criterion
    arrays, constants = eqx.partition(estimator, eqx.is_array)
    frozen = eqx.combine(lax.stop_gradient(arrays), constants)
    estimate, coordinates, point = _search(frozen, lax.stop_gradient(batch), names)

    point = stay_optimal(_slopes, point, (criterion, batch, coordinates, estimate))
    return _follow(point, (criterion, batch, coordinates, estimate)), coordinates, point


def _follow(point: Array, inputs: Any) -> Estimate:
    criterion, batch, coordinates, estimate = inputs
    stack = profile.with_shared(batch, coordinates.values(point))
    return jax.vmap(lambda *row: attach(criterion, *row))(stack, estimate)


def _slopes(point: Array, inputs: Any) -> tuple[Array, Any]:
    """The profile's gradient, which by the envelope theorem holds the series' own parameters."""
    solved = _follow(point, inputs)

    def total(both: tuple[Array, Any]) -> Array:
        point, (criterion, batch, coordinates, _) = both

        def one(series: Series, estimate: Estimate) -> Array:
            used = profile.pools(estimate.status)
            own, series = freeze_unless((criterion, series), used)
            return jnp.where(used, profile.total_at(own, series, estimate.free), 0)

        return jax.vmap(one)(profile.with_shared(batch, coordinates.values(point)), solved).sum()

    return eqx.filter_grad(total)((point, inputs))


def _search(
    estimator: Estimator, batch: Series, names: tuple[str, ...]
) -> tuple[Estimate, Coordinates, Array]:
    model, count = estimator.criterion.model, len(batch.y)
    fault = find_faults(model, batch)
    richest = jnp.argmax(jnp.where(fault == 0, profile.variety(batch.y), -1))
    reference = jax.tree.map(lambda leaf: leaf[richest], batch)
    coordinates, point = profile.start_from(estimator.criterion, reference, names)
    program = Profiler(Estimator(estimator.criterion, Search()), names)
    lanes = traced_lanes(model, batch)

    @jax.jit
    def evaluate(point: Array) -> tuple[Array, Any, Array]:
        values, pullback = jax.vjp(coordinates.values, point)
        shares = program(profile.with_shared(batch, values), count, lanes)
        value, slopes = profile.add_up(shares, fault == 0, coordinates.unit)
        return value, shares.estimate, pullback(slopes)[0]

    def advance(carry: tuple[Any, Array]) -> tuple[Any, Array]:
        found = evaluate(carry[0].point)
        return advance_run(estimator.search, carry[0], found, lambda x: evaluate(x)[0], jnp.inf)

    begun = begin_run(estimator.search, point, jax.eval_shape(evaluate, point)[1])
    best = lax.while_loop(lambda carry: ~carry[1], advance, (begun, jnp.array(False)))[0].best
    estimate = profile.unless_converged(blank_faulty(best.aux, fault), best.converged)
    return estimate, coordinates, best.point

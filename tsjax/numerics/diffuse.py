"""The exact diffuse start: which observations pin down the states that have a flat prior.

The state's error is `basis @ delta` plus a part of finite variance. An observation that depends on
delta is solved for one of its entries, whose column then leaves the basis: Gaussian elimination,
with no large variance anywhere. Once all columns have left, the filter is that of Koopman (1997).
Nothing here depends on the data's values or on any variance.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.gaps import any_in_batch
from tsjax.numerics.state_space import Chain, System, product, times


class Pin(NamedTuple):
    """What one observed value does to the diffuse part."""

    pins: Array  # () whether it is used up in solving for an entry of delta
    gain: Array  # (m,) the state's response to its error; 0 unless it pins
    weights: Array  # (d,) its dependence on delta
    pivot: Array  # (d,) 1 / weight for the entry that it is solved for, and 0 for the others


class Diffuse(NamedTuple):
    """The diffuse part at one time point, or stacked over time."""

    values: Pin  # for each of the k values in turn
    observed: Array  # (k, d) the dependence of y on delta, before this time point is seen
    reported: Array  # (q, d) the same for the readout
    still_unknown: Array  # (q,) whether the readout depends on delta after it is seen


def _negligible(x: Array) -> float:
    return 1e-11 if x.dtype == jnp.float64 else 1e-5


def _zero_where(noise: Array, x: Array) -> Array:
    """`x` with exact zeros for rounding errors, and with its derivatives intact."""
    return x - lax.stop_gradient(jnp.where(noise, x, 0))


def _peaks(x: Array, axis: int) -> Array:
    return jnp.abs(lax.stop_gradient(x)).max(axis, keepdims=True)


def without_rounding(basis: Array, before: Array) -> Array:
    """`basis`, just computed from `before`, with zeros for what is left of cancelled entries."""
    size = jnp.maximum(_peaks(basis, 0), _peaks(before, 0))
    return _zero_where(jnp.abs(basis) < _negligible(basis) * size, basis)


def dependence(rows: Array, basis: Array) -> Array:
    """`rows @ basis`, with exact zeros where that is only rounding error."""
    weights = product(rows, basis)
    cancelled = 10 * product(jnp.abs(rows), jnp.abs(basis))
    size = jnp.maximum(cancelled, _peaks(rows, 1) * _peaks(basis, 0))
    return _zero_where(jnp.abs(weights) < _negligible(basis) * size, weights)


def _eliminate(basis: Array, value: tuple[Array, Array]) -> tuple[Array, Pin]:
    loadings, seen = value
    weights = dependence(jnp.where(seen, loadings, 0)[None], basis)[0]
    pins, size = (weights != 0).any(), _peaks(basis, 0)[0]
    best = jnp.argmax(jnp.abs(weights) / jnp.where(size > 0, size, 1))
    chosen = pins & (jnp.arange(len(weights)) == best)
    pivot = jnp.where(chosen, 1 / jnp.where(chosen, weights, 1), 0)
    gain = times(basis, pivot)
    left = without_rounding(basis - jnp.outer(gain, weights), basis)
    return jnp.where(chosen[None], 0, left), Pin(pins, gain, weights, pivot)


def in_turn(step: Any, carry: Any, values: Any, *, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan` over the variables of one time point, with no loop if there is only one."""
    if len(jax.tree.leaves(values)[0]) > 1:
        return lax.scan(step, carry, values, reverse=reverse)
    carry, result = step(carry, jax.tree.map(lambda leaf: leaf[0], values))
    return carry, jax.tree.map(lambda leaf: leaf[None], result)


def _time_point(system: System, basis: Array, seen: Array) -> tuple[Array, Diffuse]:
    left, values = in_turn(_eliminate, basis, (system.loadings, seen))
    before = dependence(system.loadings, basis), dependence(system.readout, basis)
    unknown = (dependence(system.readout, left) != 0).any(1)
    return without_rounding(system.advance(left), left), Diffuse(values, *before, unknown)


def diffuse_pass(chain: Chain, seen: Array, started: Array) -> Diffuse:
    """The diffuse part over time, for `seen` (T, k); the state waits until `started` (T,)."""
    basis = jnp.pad(chain.diffuse, ((0, 0), (0, int(chain.diffuse.shape[1] == 0))))

    @jax.jit
    def work(basis: Array, row: Any, observed: Array) -> tuple[Array, Diffuse]:
        return _time_point(chain.at(row), basis, observed)

    shapes = work.eval_shape(basis, *jax.tree.map(lambda x: x[0], (chain.rows, seen)))[1]
    nothing = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    if chain.diffuse.shape[1] == 0:
        return jax.tree.map(lambda leaf: lax.broadcast(leaf, (len(seen),)), nothing)

    def step(basis: Array, inputs: tuple) -> tuple[Array, Diffuse]:
        row, observed, running = inputs
        needed = any_in_batch(running & (lax.stop_gradient(basis) != 0).any())
        later, found = lax.cond(needed, work, lambda *_: (basis, nothing), basis, row, observed)
        return jnp.where(running, later, basis), found

    return lax.scan(step, basis, (chain.rows, seen, started))[1]

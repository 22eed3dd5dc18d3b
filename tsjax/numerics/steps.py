"""A fast likelihood and its gradient, from one time step of a model.

The forward loop stores only the states. The backward loop redoes each step from its state, and
takes the step's derivatives there and then, which is cheaper than storing all that autodiff would.
Under `vmap`, both are lane kernels.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.numerics.lanes import across_lanes, lane_scan
from tsjax.numerics.step_tracing import hoist

Step = Callable[[Any, Any], tuple[Any, Array]]


def summed_scan(
    step: Step, state: Any, rows: Any, start: Array | None = None, stop: Array | None = None
) -> Array:
    """`lax.scan(step, state, rows[start:stop])[1].sum()`, made for `vmap(grad(...))`.

    `step(state, row)` returns the next state and a scalar, for one series. It may close over
    parameters: what it computes from them alone is done once, outside the loop. `rows` is a pytree
    of arrays (T, ...). The bounds may differ between series, and rows outside them may hold NaN.

    The result has one reverse-mode derivative, in the state, the rows and all that `step` closes
    over, and no other: it is for the optimiser, not for `loglik`. Any operation is allowed, but
    scatters, gathers, sorts, inner loops and linear algebra make the loop several times slower.
    """
    state, rows = jax.tree.map(_strongly_typed, (state, rows))
    row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), rows)
    inner, invariants = hoist(step, state, row)
    inner = jax.jit(inner)
    span = jax.tree.map(lambda bound: jnp.asarray(bound, jnp.int32), (start, stop))

    @jax.custom_vjp
    def total(inputs: Any, span: Any) -> Array:
        return across_lanes(functools.partial(_total, inner))(inputs, span)

    def forward(*arguments: Any) -> tuple[Array, Any]:
        inputs, span = jax.tree.map(lambda x: x.value, arguments)
        wanted = jax.tree.map(lambda x: x.perturbed and eqx.is_inexact_array(x.value), arguments[0])
        return across_lanes(functools.partial(_total_and_gradient, inner, wanted))(inputs, span)

    def backward(gradient: Any, cotangent: Array) -> tuple[Any, None]:
        return jax.tree.map(lambda leaf: cotangent.astype(leaf.dtype) * leaf, gradient), None

    total.defvjp(forward, backward, symbolic_zeros=True)
    return total((invariants, state, rows), span)


def _total(step: Callable[..., Any], inputs: Any, span: Any) -> Array:
    invariants, state, rows = inputs

    def add(carry: Any, row: Any, active: Array) -> Any:
        state, term = _each_lane(step)(invariants, carry[0], row)
        return _where(active, (state, carry[1] + term), carry), None

    return _scan(add, (state, _no_terms(step, inputs)), rows, span)[0][1]


def _total_and_gradient(
    step: Callable[..., Any], wanted: Any, inputs: Any, span: Any
) -> tuple[Array, Any]:
    """The sum, and its derivatives in the `wanted` leaves of `inputs`; None in the others."""
    invariants, state, rows = inputs
    # Whatever the first state depends on, the later ones pass derivatives on.
    moving = (wanted[0], jax.tree.map(eqx.is_inexact_array, state), wanted[2])

    def advance(state: Any, row: Any, active: Array) -> Any:
        return _where(active, _each_lane(step)(invariants, state, row)[0], state), state

    def pull_back(arguments: Any, d_after: Any) -> Any:
        varied, held = eqx.partition(arguments, moving)

        def redo(varied: Any) -> Any:
            after, term = step(*eqx.combine(varied, held))
            return eqx.filter(after, moving[1]), term

        (_, term), derivatives = jax.vjp(redo, varied)
        return term, *derivatives((d_after, jnp.ones_like(term)))[0]

    def retreat(carry: Any, stored: Any, active: Array) -> Any:
        total, d_invariants, d_after = carry
        term, change, d_before, d_row = _each_lane(pull_back)((invariants, *stored), d_after)
        earlier = (total + term, jax.tree.map(jnp.add, d_invariants, change), d_before)
        return _where(active, earlier, carry), _where(active, d_row, _zeros(d_row))

    states = _scan(advance, state, rows, span)[1]
    last = (_no_terms(step, inputs), *_zeros(eqx.filter((invariants, state), moving[:2])))
    (total, *gradient), d_rows = _scan(retreat, last, (states, rows), span, reverse=True)
    return total, (*gradient, d_rows)


def _scan(step: Callable[..., Any], carry: Any, rows: Any, span: Any, reverse: bool = False) -> Any:
    """Loop over the rows that any lane needs; `step` is also told which lanes need each."""
    start, stop = span
    times = jnp.arange(len(jax.tree.leaves(rows)[0]), dtype=jnp.int32)

    def timed(carry: Any, timed_row: Any) -> Any:
        time, row = timed_row
        active = jnp.array(True) if start is None else start <= time
        return step(carry, row, active if stop is None else active & (time < stop))

    first = jnp.int32(0) if start is None else jnp.maximum(start.min(), 0)
    count = jnp.int32(len(times)) if stop is None else jnp.minimum(stop.max(), len(times))
    return lane_scan(timed, carry, (times, rows), count, first=first, reverse=reverse)


def _no_terms(step: Callable[..., Any], inputs: Any) -> Array:
    """A zero for each lane, of the type of the step's terms."""
    invariants, state, rows = inputs
    row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), rows)
    return jnp.zeros_like(jax.eval_shape(_each_lane(step), invariants, state, row)[1])


def _each_lane(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.vmap(function, -1, -1)


def _where(active: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.broadcast_to(active, a.shape), a, b), chosen, other
    )


def _zeros(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


def _strongly_typed(leaf: Any) -> Array:
    return jnp.asarray(leaf, jnp.result_type(leaf))

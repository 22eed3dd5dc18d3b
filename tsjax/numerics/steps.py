"""A fast likelihood and its gradient, from one time step of a model.

The forward loop stores only the states, and the exponentials and logarithms that it had to take.
The backward loop redoes each step from these, and takes the step's derivatives there and then,
which is cheaper than storing all that autodiff would. Under `vmap`, both are lane kernels.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from tsjax.numerics.lanes import across_lanes, lane_scan
from tsjax.numerics.step_tracing import hoist
from tsjax.numerics.vector_math import Product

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
    The logarithm of 0 or infinity may count as NaN.
    """
    inner, coefficients, inputs, span = _prepare(step, state, rows, start, stop)

    @jax.custom_vjp
    def total(inputs: Any, span: Any) -> Any:
        return across_lanes(functools.partial(_total, inner))(inputs, span)

    def forward(*arguments: Any) -> Any:
        inputs, span = jax.tree.map(lambda x: x.value, arguments)
        wanted = jax.tree.map(lambda x: x.perturbed and eqx.is_inexact_array(x.value), arguments[0])
        return across_lanes(functools.partial(_total_and_gradient, inner, wanted))(inputs, span)

    def backward(gradient: Any, cotangents: Any) -> tuple[Any, None]:
        if isinstance(cotangents[0], SymbolicZero):
            return None, None
        return jax.tree.map(lambda leaf: cotangents[0].astype(leaf.dtype) * leaf, gradient), None

    total.defvjp(forward, backward, symbolic_zeros=True)
    rest, logs = total(inputs, span)
    # The derivatives of the logarithms are among those of the rest.
    return sum(map(jnp.multiply, coefficients, jax.lax.stop_gradient(logs)), rest)


def last_state(step: Callable[[Any, Any], Any], state: Any, rows: Any, start: Array) -> Any:
    """The state after `state = step(state, row)` for each of `rows[start:]`; no derivative."""
    inner, _, inputs, span = _prepare(lambda *x: (step(*x), 0.0), state, rows, start, None)

    def kernel(inputs: Any, span: Any) -> Any:
        def advance(state: Any, row: Any, active: Array) -> Any:
            return _where(active, _each_lane(inner)(inputs[0], state, row).state, state), None

        return _scan(advance, inputs[1], inputs[2], span)[0]

    return across_lanes(kernel)(jax.lax.stop_gradient(inputs), span)


def _prepare(
    step: Any, state: Any, rows: Any, start: Array | None, stop: Array | None
) -> tuple[Any, list[Array], Any, Any]:
    """The hoisted step, the coefficients of its logarithms, and a kernel's inputs and span."""
    state, rows = jax.tree.map(_strongly_typed, (state, rows))
    row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), rows)
    inner, invariants, coefficients = hoist(step, state, row)
    span = jax.tree.map(lambda bound: jnp.asarray(bound, jnp.int32), (start, stop))
    return jax.jit(inner), coefficients, (invariants, state, rows), span


class _Sums(NamedTuple):
    """The sum of the terms so far, but for the logarithms, which are kept as products."""

    rest: Array
    products: list[Product]

    def add(self, term: Array, factors: list[Array], active: Array) -> "_Sums":
        factors = _or_else(active, factors, 1)
        return _Sums(
            self.rest + _or_else(active, term, 0), list(map(Product.times, self.products, factors))
        )

    def finish(self) -> tuple[Array, list[Array]]:
        return self.rest, [product.log() for product in self.products]


def _total(step: Callable[..., Any], inputs: Any, span: Any) -> Any:
    invariants, state, rows = inputs

    def add(carry: Any, row: Any, active: Array) -> Any:
        found = _each_lane(step)(invariants, carry[0], row)
        sums = carry[1].add(found.term, found.factors, active)
        return (_where(active, found.state, carry[0]), sums), None

    return _scan(add, (state, _no_terms(step, inputs)), rows, span)[0][1].finish()


def _total_and_gradient(step: Callable[..., Any], wanted: Any, inputs: Any, span: Any) -> Any:
    """The sums, and the total's derivatives in the `wanted` leaves of `inputs`; None in others."""
    invariants, state, rows = inputs
    # Whatever the first state depends on, the later ones pass derivatives on.
    moving = (wanted[0], jax.tree.map(eqx.is_inexact_array, state), wanted[2])

    def advance(state: Any, row: Any, active: Array) -> Any:
        found = _each_lane(step)(invariants, state, row)
        # LLVM unrolls a bare copy of 64 lanes into scalar moves, but vectorises a masked one.
        return _where(active, found.state, state), _or_else(active, (state, found.kept), 0)

    def pull_back(arguments: Any, kept: Any, d_after: Any) -> Any:
        varied, held = eqx.partition(arguments, moving)

        def redo(varied: Any) -> Any:
            found = step(*eqx.combine(varied, held), kept)
            return (eqx.filter(found.state, moving[1]), found.term), found.factors

        (_, term), derivatives, factors = jax.vjp(redo, varied, has_aux=True)
        return (term, factors), *derivatives((d_after, jnp.ones_like(term)))[0]

    def retreat(carry: Any, stored: Any, active: Array) -> Any:
        (sums, d_invariants, d_after), ((state, kept), row) = carry, stored
        found = _each_lane(pull_back)((invariants, state, row), kept, d_after)
        term, change, d_before, d_row = found
        d_invariants = jax.tree.map(jnp.add, d_invariants, _or_else(active, change, 0))
        earlier = (sums.add(*term, active), d_invariants, _where(active, d_before, d_after))
        return earlier, _or_else(active, d_row, 0)

    stored = _scan(advance, state, rows, span)[1]
    last = (_no_terms(step, inputs), *_zeros(eqx.filter((invariants, state), moving[:2])))
    (sums, *gradient), d_rows = _scan(retreat, last, (stored, rows), span, reverse=True)
    return sums.finish(), (*gradient, d_rows)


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


def _no_terms(step: Callable[..., Any], inputs: Any) -> _Sums:
    """Empty sums for each lane, of the type of the step's terms."""
    invariants, state, rows = inputs
    row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), rows)
    found = jax.eval_shape(_each_lane(step), invariants, state, row)
    return _Sums(jnp.zeros_like(found.term), [Product.empty(x) for x in found.factors])


def _each_lane(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.vmap(function, -1, -1)


def _where(active: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.broadcast_to(active, a.shape), a, b), chosen, other
    )


def _or_else(active: Array, tree: Any, neutral: int) -> Any:
    """Mask what joins a sum, not the sum: that takes a masked store, which is slow with AVX2."""
    return _where(active, tree, jax.tree.map(lambda x: jnp.full_like(x, neutral), tree))


def _zeros(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


def _strongly_typed(leaf: Any) -> Array:
    return jnp.asarray(leaf, jnp.result_type(leaf))

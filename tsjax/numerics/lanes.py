"""Hand-tuned likelihood kernels: the series axis last, and a whole time loop as one CPU routine.

`vmap` puts the series axis first, and XLA's CPU runtime dispatches each operation of a loop body
separately. With the series axis last and the loop compiled whole, a step is a few vector
instructions for many series at once.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

Kernel = Callable[[Any, Any], tuple[Array, Any, Any]]


def lane_objective(kernel: Kernel) -> Callable[[Any, Any], tuple[Array, Any]]:
    """A function `(inputs, data) -> (value, aux)` of one series, from a kernel over many.

    `kernel(inputs, data)` gets pytrees whose leaves have an extra last axis of lanes, and returns
    `(value, aux, gradient)`, with the gradient of `value` shaped like `inputs`. Any `vmap` over
    the result adds lanes. It has one reverse-mode derivative, in `inputs`, and no other: it is for
    the optimiser, not for `loglik`.
    """

    @jax.custom_batching.custom_vmap
    def over_lanes(inputs: Any, data: Any) -> Any:
        return kernel(inputs, data)

    @over_lanes.def_vmap
    def _add_lanes(size: int, batched: Any, *arguments: Any) -> Any:
        def merge(leaf: Array, has_batch: bool) -> Array:
            leaf = leaf if has_batch else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return jnp.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], size * leaf.shape[-1])

        def split(leaf: Array) -> Array:
            lanes = leaf.shape[-1] // size
            return jnp.moveaxis(leaf.reshape(*leaf.shape[:-1], size, lanes), -2, 0)

        results = over_lanes(*jax.tree.map(merge, list(arguments), list(batched)))
        return jax.tree.map(split, results), jax.tree.map(lambda _: True, results)

    def forward(inputs: Any, data: Any) -> tuple[tuple[Array, Any], Any]:
        results = over_lanes(*jax.tree.map(lambda leaf: leaf[..., None], (inputs, data)))
        value, aux, gradient = jax.tree.map(lambda leaf: leaf[..., 0], results)
        return (value, aux), gradient

    def backward(gradient: Any, cotangents: tuple[Array, Any]) -> tuple[Any, None]:
        return jax.tree.map(lambda leaf: cotangents[0] * leaf, gradient), None

    objective = jax.custom_vjp(lambda inputs, data: forward(inputs, data)[0])
    objective.defvjp(forward, backward)
    return objective


def lane_scan(
    step: Callable[[Any, Any], tuple[Any, Any]],
    carry: Any,
    xs: Any,
    count: Array,
    *,
    reverse: bool = False,
    fill: float = 0.0,
) -> tuple[Any, Any]:
    """`lax.scan` over the first `count` rows of `xs`, for use inside a kernel.

    `count` is a run-time scalar, so on a CPU padding costs nothing; later rows of the outputs hold
    `fill`. An accelerator visits every row, as it would ask the host about such a bound each step.
    `step` may use elementwise operations, slices, pads and sums, but no scatter or matrix product.
    It cannot be differentiated.
    """
    length = len(jax.tree.leaves(xs)[0])
    step = jax.jit(step, inline=True)  # traced once for both loops

    def row(stacks: Any, index: Array | int) -> Any:
        return jax.tree.map(lambda stack: read_row(stack, index), stacks)

    def needed_rows(carry: Any, xs: Any, count: Array) -> Any:
        def body(done: Array, state: Any) -> Any:
            index = count - 1 - done if reverse else done
            carry, outputs = step(state[0], row(xs, index))
            return carry, jax.tree.map(lambda a, b: write_row(a, index, b), state[1], outputs)

        shapes = jax.eval_shape(lambda: step(carry, row(xs, 0))[1])
        empty = jax.tree.map(lambda s: jnp.full((length, *s.shape), fill, s.dtype), shapes)
        return lax.fori_loop(jnp.zeros_like(count), count, body, (carry, empty))

    def every_row(carry: Any, xs: Any, count: Array) -> Any:
        def body(before: Any, indexed: Any) -> Any:
            (after, outputs), needed = step(before, indexed[1]), indexed[0] < count
            return (
                jax.tree.map(lambda a, b: lax.select(needed, a, b), after, before),
                jax.tree.map(lambda a: lax.select(needed, a, lax.full_like(a, fill)), outputs),
            )

        return lax.scan(body, carry, (jnp.arange(length, dtype=count.dtype), xs), reverse=reverse)

    on_cpu = functools.partial(_as_one_routine, needed_rows) if _can_fuse() else needed_rows
    return lax.platform_dependent(carry, xs, count, cpu=on_cpu, default=every_row)


def read_row(stack: Array, index: Array | int) -> Array:
    """`stack[index]`, with no check of the index."""
    return lax.dynamic_index_in_dim(stack, index, 0, keepdims=False, allow_negative_indices=False)


def write_row(stack: Array, index: Array, row: Array) -> Array:
    """`stack.at[index].set(row)`, with no check of the index and no scatter."""
    return lax.dynamic_update_index_in_dim(stack, row, index, 0, allow_negative_indices=False)


def _as_one_routine(run: Callable[..., Any], carry: Any, xs: Any, count: Array) -> Any:
    """`run(carry, xs, count)`, marked as XLA marks the tiny loops that it compiles whole."""
    traced, shapes = jax.make_jaxpr(run, return_shape=True)(carry, xs, count)
    inputs = [*traced.consts, *jax.tree.leaves((carry, xs))]

    @jax.jit
    def routine(count: Array, *operands: Array) -> list[Array]:
        # XLA aborts on a marked call with an operand that it finds unused, so use each, idly.
        firsts = [operand[(0,) * operand.ndim].astype(count.dtype) for operand in operands]
        count = jnp.where(count < 0, sum(firsts), count)
        supply = iter(operands)
        values = [next(supply) if x.size else jnp.zeros(x.shape, x.dtype) for x in inputs]
        consts, arguments = values[: len(traced.consts)], values[len(traced.consts) :]
        return jax.core.eval_jaxpr(traced.jaxpr, consts, *arguments, count)

    # XLA would copy a constant operand into the routine, and so leave that operand unused.
    results = routine(*lax.optimization_barrier((count, *(x for x in inputs if x.size))))
    mark = {"xla_cpu_small_call": "true", "inlineable": "false"}
    return jax.tree.structure(shapes).unflatten([set_xla_metadata(x, **mark) for x in results])


@functools.cache
def _can_fuse() -> bool:
    """Whether this XLA accepts the mark, which is not a stable interface; only speed needs it."""

    def loop(x: Array, _xs: None, count: Array) -> Array:
        return lax.fori_loop(0, count, lambda _, x: x * x, x)

    shapes = [jax.ShapeDtypeStruct((), kind) for kind in ("float32", "int32")]
    try:
        with jax.default_device(jax.devices("cpu")[0]):
            jax.jit(lambda x, n: _as_one_routine(loop, x, None, n)).lower(*shapes).compile()
    except RuntimeError:
        return False
    return True


def sum_of_logs(factors: Array) -> Array:
    """The sum over axis 0 of log(`factors`), with one logarithm for a block of moderate factors."""
    block = math.gcd(len(factors), 16 if factors.dtype == jnp.float64 else 2)
    return jnp.log(factors.reshape(block, -1, *factors.shape[1:]).prod(0)).sum(0)

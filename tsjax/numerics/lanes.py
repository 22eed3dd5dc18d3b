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
from jax.extend.core import Jaxpr, jaxprs_in_params

Kernel = Callable[[Any, Any], tuple[Array, Any, Any]]

# What XLA is known to compile inside one routine. It may abort the process on anything else.
_FUSIBLE = frozenset(
    """abs add add_any and atan atan2 bitcast_convert_type broadcast_in_dim ceil clamp concatenate
    convert_element_type copy cos custom_jvp_call digamma div dynamic_slice dynamic_update_slice eq
    erf erfc exp exp2 expm1 floor ge gt integer_pow iota is_finite jit le lgamma log log1p logistic
    lt max min mul ne neg not or pad pow reduce_and reduce_max reduce_min reduce_or reduce_prod
    reduce_sum rem reshape rev round rsqrt select_n shift_left shift_right_arithmetic
    shift_right_logical sign sin slice split sqrt square squeeze stack stop_gradient sub tan tanh
    transpose unstack while xor""".split()  # noqa: SIM905
)
# From this many entries, lanes included, XLA hands a sum to a library that a routine cannot call.
_LARGE_REDUCTION = 4096


def across_lanes(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """A function of one series, from a `kernel` over many. Any `vmap` over it adds lanes.

    The leaves of the kernel's arguments and results have an extra last axis of lanes.
    """
    batched_kernel = jax.custom_batching.custom_vmap(kernel)

    @batched_kernel.def_vmap
    def _add_lanes(size: int, batched: Any, *arguments: Any) -> Any:
        def merge(leaf: Array, has_batch: bool) -> Array:
            leaf = leaf if has_batch else jnp.broadcast_to(leaf, (size, *leaf.shape))
            return jnp.moveaxis(leaf, 0, -2).reshape(*leaf.shape[1:-1], size * leaf.shape[-1])

        def split(leaf: Array) -> Array:
            lanes = leaf.shape[-1] // size
            return jnp.moveaxis(leaf.reshape(*leaf.shape[:-1], size, lanes), -2, 0)

        results = batched_kernel(*jax.tree.map(merge, list(arguments), list(batched)))
        return jax.tree.map(split, results), jax.tree.map(lambda _: True, results)

    def of_one_series(*arguments: Any) -> Any:
        results = batched_kernel(*jax.tree.map(lambda leaf: leaf[..., None], arguments))
        return jax.tree.map(lambda leaf: leaf[..., 0], results)

    return of_one_series


def lane_objective(kernel: Kernel) -> Callable[[Any, Any], tuple[Array, Any]]:
    """A function `(inputs, data) -> (value, aux)` of one series, from a kernel over many.

    `kernel(inputs, data)` gets pytrees whose leaves have an extra last axis of lanes, and returns
    `(value, aux, gradient)`, with the gradient of `value` shaped like `inputs`. Any `vmap` over
    the result adds lanes. It has one reverse-mode derivative, in `inputs`, and no other: it is for
    the optimiser, not for `loglik`.
    """
    of_one_series = across_lanes(kernel)

    def forward(inputs: Any, data: Any) -> tuple[tuple[Array, Any], Any]:
        value, aux, gradient = of_one_series(inputs, data)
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
    first: Array | None = None,
    reverse: bool = False,
    fill: float = 0.0,
) -> tuple[Any, Any]:
    """`lax.scan` over the rows `first:count` of `xs`, for use inside a kernel.

    The bounds are run-time scalars, so on a CPU padding costs nothing; other rows of the outputs
    hold `fill`. An accelerator visits every row, as it would ask the host about such a bound at
    each step. The loop is one routine if `step` keeps to elementwise operations, slices, pads and
    short sums, and several times slower if not. It cannot be differentiated.
    """
    length = len(jax.tree.leaves(xs)[0])
    bounds = (count,) if first is None else (count, first)
    step = jax.jit(step)  # traced once for both loops

    def row(stacks: Any, index: Array | int) -> Any:
        return jax.tree.map(lambda stack: read_row(stack, index), stacks)

    traced, (_, shapes) = jax.make_jaxpr(lambda c, x: step(c, row(x, 0)), return_shape=True)(
        carry, xs
    )

    def needed_rows(carry: Any, xs: Any, count: Array, first: Array | int = 0) -> Any:
        def body(done: Array, state: Any) -> Any:
            index = count - 1 - done if reverse else first + done
            carry, outputs = step(state[0], row(xs, index))
            return carry, jax.tree.map(lambda a, b: write_row(a, index, b), state[1], outputs)

        empty = jax.tree.map(lambda s: jnp.full((length, *s.shape), fill, s.dtype), shapes)
        return lax.fori_loop(jnp.zeros_like(count), count - first, body, (carry, empty))

    def in_one_routine(carry: Any, xs: Any, count: Array, *first: Array) -> Any:
        arrays = (carry, xs, first)
        return _as_one_routine(lambda x, n: needed_rows(x[0], x[1], n, *x[2]), arrays, count)

    def every_row(carry: Any, xs: Any, count: Array, first: Array | int = 0) -> Any:
        def body(before: Any, indexed: Any) -> Any:
            index, row = indexed
            (after, outputs), needed = step(before, row), (first <= index) & (index < count)
            return (
                jax.tree.map(lambda a, b: lax.select(needed, a, b), after, before),
                jax.tree.map(lambda a: lax.select(needed, a, lax.full_like(a, fill)), outputs),
            )

        return lax.scan(body, carry, (jnp.arange(length, dtype=count.dtype), xs), reverse=reverse)

    on_cpu = in_one_routine if _can_fuse() and _is_fusible(traced.jaxpr) else needed_rows
    return lax.platform_dependent(carry, xs, *bounds, cpu=on_cpu, default=every_row)


def read_row(stack: Array, index: Array | int) -> Array:
    """`stack[index]`, with no check of the index."""
    return lax.dynamic_index_in_dim(stack, index, 0, keepdims=False, allow_negative_indices=False)


def write_row(stack: Array, index: Array, row: Array) -> Array:
    """`stack.at[index].set(row)`, with no check of the index and no scatter."""
    return lax.dynamic_update_index_in_dim(stack, row, index, 0, allow_negative_indices=False)


def _is_fusible(jaxpr: Jaxpr) -> bool:
    """Whether a loop with this body can safely be compiled as one routine."""
    return all(
        equation.primitive.name in _FUSIBLE
        and not _is_large_reduction(equation)
        and all(map(_is_fusible, jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )


def _is_large_reduction(equation: Any) -> bool:
    name = equation.primitive.name
    return name.startswith("reduce_") and equation.invars[0].aval.size >= _LARGE_REDUCTION


def _as_one_routine(run: Callable[[Any, Array], Any], arrays: Any, count: Array) -> Any:
    """`run(arrays, count)`, marked as XLA marks the tiny loops that it compiles whole."""
    traced, shapes = jax.make_jaxpr(run, return_shape=True)(arrays, count)
    inputs = [*traced.consts, *jax.tree.leaves(arrays)]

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

    def loop(x: Array, count: Array) -> Array:
        return lax.fori_loop(0, count, lambda _, x: x * x, x)

    shapes = [jax.ShapeDtypeStruct((), kind) for kind in ("float32", "int32")]
    try:
        with jax.default_device(jax.devices("cpu")[0]):
            jax.jit(lambda x, n: _as_one_routine(loop, x, n)).lower(*shapes).compile()
    except RuntimeError:
        return False
    return True


def sum_of_logs(factors: Array) -> Array:
    """The sum over axis 0 of log(`factors`), with one logarithm for a block of moderate factors."""
    block = math.gcd(len(factors), 16 if factors.dtype == jnp.float64 else 2)
    return jnp.log(factors.reshape(block, -1, *factors.shape[1:]).prod(0)).sum(0)

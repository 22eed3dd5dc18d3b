"""The data that a fit works on, for one series or stacked for many."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.data.panel import take_rows
from tsjax.numerics.lanes import write_row


class Series(NamedTuple):
    """`y`, `exog` and `weights` run along time. `extra` is any pytree that does not."""

    y: Any
    exog: Any = None
    weights: Any = None
    extra: Any = None

    def block(self, rows: np.ndarray, width: int) -> "Series":
        """Some rows of a stack on the host, cut or padded in front to `width` time points."""
        timed = (None if part is None else take_rows(part, rows, width) for part in self[:3])
        return Series(*timed, extra=jax.tree.map(lambda leaf: leaf[rows], self.extra))


def map_rows(function: Callable[..., Any], rows: Any, count: Array | int, block: int) -> Any:
    """`vmap(function)(rows)`, `block` rows at a time, until the first `count` are done."""
    capacity = len(jax.tree.leaves(rows)[0])
    if capacity == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda x: x[0], rows)))
    if capacity <= block or capacity % block:
        return jax.vmap(function)(rows)
    mapped = jax.jit(jax.vmap(function))
    blocks = jax.tree.map(
        lambda leaf: leaf.reshape(capacity // block, block, *leaf.shape[1:]), rows
    )

    def fill(index: Array, results: Any) -> Any:
        done = mapped(jax.tree.map(lambda leaf: leaf[index], blocks))
        return jax.tree.map(lambda stack, part: write_row(stack, index, part), results, done)

    shapes = jax.eval_shape(mapped, jax.tree.map(lambda leaf: leaf[0], blocks))
    empty = jax.tree.map(lambda s: jnp.zeros((capacity // block, *s.shape), s.dtype), shapes)
    results = lax.fori_loop(0, (count + block - 1) // block, fill, empty)
    return jax.tree.map(lambda leaf: leaf.reshape(capacity, *leaf.shape[2:]), results)


def shield(tree: Any, usable: Array) -> Any:
    """`tree`, with no gradient unless `usable`: a bad series' NaNs stay out of shared inputs."""
    return jax.tree.map(
        lambda leaf: jnp.where(usable, leaf, lax.stop_gradient(leaf)) if _is_float(leaf) else leaf,
        tree,
    )


def _is_float(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)

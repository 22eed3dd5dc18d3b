"""The data that a program works on, for one series or stacked for many."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.data.arrays import is_traced
from tsjax.data.panel import stack_ragged, take_rows
from tsjax.numerics.lanes import write_row


class Series(NamedTuple):
    """One series and all that belongs to it. In a stack, every leaf has a leading series axis.

    Attributes:
        y, exog, weights: What runs along time.
        params: Parameters at which to evaluate something.
        held: A tree like the parameters, with NaN for the entries that are free.
        start: Parameters to search from.
        candidate: A model whose structure is data, to be fitted in place of the program's own.
        future: The regressors' future rows.
        keywords: Any other arguments that differ between series, by name.
    """

    y: Any
    exog: Any = None
    weights: Any = None
    params: Any = None
    held: Any = None
    start: Any = None
    candidate: Any = None
    future: Any = None
    keywords: Any = None

    @property
    def data(self) -> "Series":
        """Only what runs along time."""
        return Series(self.y, self.exog, self.weights)

    @property
    def all_exog(self) -> Any:
        """The regressors of one series: their past rows, then any future ones."""
        return self.exog if self.future is None else jnp.concatenate([self.exog, self.future])

    @property
    def n_exog(self) -> int:
        """How many regressors a stack has."""
        return 0 if self.exog is None else row_shape(self.exog)[1]

    def block(
        self, rows: np.ndarray, width: int, empty: Callable[..., np.ndarray] = np.empty
    ) -> "Series":
        """Some rows of a stack on the host, cut or padded in front to `width` time points.

        Each leaf is written to the first rows of `empty(shape, dtype)`.
        """

        def take(leaf: np.ndarray) -> np.ndarray:
            taken = empty((len(rows), *leaf.shape[1:]), leaf.dtype)
            taken[: len(rows)] = leaf[rows]
            return taken

        timed = (None if part is None else take_rows(part, rows, width, empty) for part in self[:3])
        return Series(*timed, *jax.tree.map(take, self[3:]))


def row_shape(stack: Any) -> tuple[int, ...]:
    """The shape of the longest row of a dense or ragged stack."""
    return max(row.shape for row in stack) if stack.dtype == object else stack.shape[1:]


def map_stack(function: Callable[..., Any], *stacks: Any) -> Any:
    """`function` of dense stacks, for stacks that may be ragged; later ones may be per series."""
    if stacks[0].dtype != object:
        return function(*stacks)
    return stack_ragged([function(*(x[None] for x in row))[0] for row in zip(*stacks, strict=True)])


def usable_values(y: Any, exog: Any) -> Any:
    """A dense stack `y` with a gap wherever a regressor is missing."""
    if exog is None:
        return y
    xp = namespace(y, exog)
    missing = xp.isnan(exog).any(2)
    return xp.where(missing.reshape(*missing.shape, *[1] * (y.ndim - 2)), xp.nan, y)


def namespace(*trees: Any) -> Any:
    """JAX's NumPy if anything is traced, and else NumPy itself."""
    return jnp if is_traced(*trees) else np


def blank_like(leaf: Any) -> np.ndarray:
    """What stands for no result: NaN, or 0 if `leaf` is not of floats."""
    return np.array(np.nan if leaf.dtype.kind in "fc" else 0, leaf.dtype)


def where_rows(keep: Any, tree: Any, other: Any = None) -> Any:
    """The rows of a stack of results that `keep` (N,) marks; the rest are `other`'s, or blank."""
    xp = namespace(keep, tree, other)

    def choose(leaf: Any, rest: Any) -> Any:
        return xp.where(keep.reshape(-1, *[1] * (leaf.ndim - 1)), leaf, rest)

    return jax.tree.map(choose, tree, jax.tree.map(blank_like, tree) if other is None else other)


def map_rows(function: Callable[..., Any], rows: Any, count: Array | int, block: int) -> Any:
    """`vmap(function)(rows)`, `block` rows at a time, until the first `count` are done."""
    capacity = len(jax.tree.leaves(rows)[0])
    if capacity == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda x: x[0], rows)))
    if capacity <= block:
        return jax.vmap(function)(rows)
    if isinstance(count, int) or capacity % block:
        return _map_every_block(function, rows, capacity, block)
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


def _map_every_block(function: Callable[..., Any], rows: Any, count: int, block: int) -> Any:
    """The last row fills the last block, where `lax.map` would compile a second, shorter one."""
    order = np.minimum(np.arange(count + -count % block), count - 1).reshape(-1, block)
    blocks = jax.tree.map(lambda leaf: jnp.asarray(leaf)[order], rows)
    results = lax.map(jax.vmap(function), blocks)
    return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2)[:count], results)


def freeze_unless(tree: Any, usable: Array) -> Any:
    """`tree`, with no gradient unless `usable`: a bad series' NaNs stay out of shared inputs."""
    return jax.tree.map(
        lambda leaf: jnp.where(usable, leaf, lax.stop_gradient(leaf)) if _is_float(leaf) else leaf,
        tree,
    )


def _is_float(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)

"""Pytrees of arrays as flat vectors."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def flatten(tree: Any) -> tuple[Array, Callable[[Array], Any]]:
    """The leaves as one vector, and the function that turns such a vector into a tree.

    Unlike `jax.flatten_util.ravel_pytree`, this never slices out an empty leaf: see `split`.
    """
    leaves, structure = jax.tree.flatten(tree)
    shapes = [jnp.shape(leaf) for leaf in leaves]

    def unflatten(vector: Array) -> Any:
        parts = split(vector, [math.prod(shape) for shape in shapes])
        return structure.unflatten(
            [x.reshape(shape) for x, shape in zip(parts, shapes, strict=True)]
        )

    parts = [jnp.ravel(jnp.asarray(leaf)) for leaf in leaves]
    return jnp.concatenate([part for part in parts if part.size] or parts), unflatten


def split(vector: Array, sizes: Sequence[int]) -> list[Array]:
    """Consecutive pieces of `vector` with the given sizes.

    An empty slice from the middle of a concatenation makes XLA abandon a pass silently, after
    which LAPACK calls fail to compile in a process with one core. So empty pieces are made anew.
    """
    parts, first = [], 0
    for size in sizes:
        parts.append(vector[first : first + size] if size else jnp.zeros(0, vector.dtype))
        first += size
    return parts

"""NumPy functions of results that may be traced."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from tsjax.data.arrays import is_traced


def on_host(function: Callable[..., Any], like: Any, *arguments: Any) -> Any:
    """`function(*arguments)` in NumPy float64, shaped as `like`; a callback if any is traced.

    No gradient flows through it. A callback may run on another thread, where `jax.enable_x64` is
    not in force and JAX would narrow what goes in and out, so 64-bit values cross as 32-bit words.
    """
    leaves, structure = jax.tree.flatten(arguments)

    def call(leaves: list[Any], shape: tuple[int, ...]) -> np.ndarray:
        values = structure.unflatten([np.asarray(leaf, np.float64) for leaf in leaves])
        return np.broadcast_to(function(*values), shape)

    if not is_traced(leaves):
        return np.array(call(leaves, np.shape(like)))[()]
    shape, dtype = jnp.shape(like), jnp.result_type(like, float)
    # With at least the axes of `like`, the leaves still broadcast once `vmap` puts more in front.
    leaves = [jnp.array(lax.stop_gradient(leaf), ndmin=len(shape)) for leaf in leaves]
    dtypes = [leaf.dtype for leaf in leaves]

    def callback(template: Any, *words: Any) -> np.ndarray:
        leaves = [_from_words(np.asarray(x), kind) for x, kind in zip(words, dtypes, strict=True)]
        result = call(leaves, template.shape).astype(dtype)
        return (
            np.ascontiguousarray(result[..., None]).view(np.uint32) if _is_wide(dtype) else result
        )

    words = [lax.bitcast_convert_type(x, jnp.uint32) if _is_wide(x.dtype) else x for x in leaves]
    layout = ((*shape, 2), jnp.uint32) if _is_wide(dtype) else (shape, dtype)
    result = jax.pure_callback(
        callback,
        jax.ShapeDtypeStruct(*layout),
        jnp.zeros(shape, bool),
        *words,
        vmap_method="broadcast_all",
    )
    return lax.bitcast_convert_type(result, dtype)


def _is_wide(dtype: Any) -> bool:
    return dtype.itemsize == 8


def _from_words(words: np.ndarray, dtype: Any) -> np.ndarray:
    return np.ascontiguousarray(words).view(dtype)[..., 0] if _is_wide(dtype) else words

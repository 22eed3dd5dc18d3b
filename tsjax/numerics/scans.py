"""A scan whose gradient needs little memory."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

# Floats of carried state that a gradient may store before it recomputes instead.
_STORED_FLOATS = 2**22


def scan_in_blocks(step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, xs: Any) -> Any:
    """`lax.scan`; for a large carry, reverse mode stores it about sqrt(T) times, not T times."""
    length = len(jax.tree.leaves(xs)[0])
    if length * sum(jnp.size(leaf) for leaf in jax.tree.leaves(carry)) <= _STORED_FLOATS:
        return lax.scan(step, carry, xs)
    size = math.isqrt(length)
    whole = length - length % size
    blocks = jax.tree.map(lambda x: x[:whole].reshape(whole // size, size, *x.shape[1:]), xs)
    carry, first = lax.scan(jax.checkpoint(lambda c, x: lax.scan(step, c, x)), carry, blocks)
    carry, rest = lax.scan(step, carry, jax.tree.map(lambda x: x[whole:], xs))
    return carry, jax.tree.map(
        lambda a, b: jnp.concatenate([lax.collapse(a, 0, 2), b]), first, rest
    )

"""Structural shocks, identified by the signs of their effects."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import positive_int
from tsjax.data.arrays import as_floats, is_traced
from tsjax.numerics.least_squares import least_squares


def sign_pattern(signs: Any, through: int, k: int) -> Array:
    """The signs as (steps, k, shocks), with 0 for a response that is free."""
    if not is_traced(signs):
        signs = np.nan_to_num(as_floats(signs, "signs"))
        if not np.isin(signs, (-1, 0, 1)).all() or not signs.any():
            raise ValueError("signs must hold 1 or -1, and 0 or NaN for a response that is free.")
    pattern = jnp.sign(jnp.nan_to_num(jnp.asarray(signs)))
    if pattern.ndim not in (2, 3) or pattern.shape[-2] != k or not 1 <= pattern.shape[-1] <= k:
        raise ValueError(
            f"signs must be ({k}, shocks) or (steps, {k}, shocks), with a row for each variable "
            f"and at most {k} shocks, not {pattern.shape}."
        )
    if positive_int(through, "through", 0) and pattern.ndim == 3:
        raise ValueError("These signs are given for each step: leave out through.")
    return pattern if pattern.ndim == 3 else jnp.tile(pattern[None], (through + 1, 1, 1))


def draw_rotations(bases: Array, signs: Array, key: Array, draws: int) -> tuple[Array, Array]:
    """Uniform orthonormal columns (draws, k, shocks), and whether each set meets the `signs`.

    Draw i rotates the responses `bases[i % len(bases)]`, (steps, k, k).
    """

    def draw(normal: Array, number: Array) -> tuple[Array, Array]:
        # Gram-Schmidt gives R a positive diagonal, which is what makes Q uniform.
        rotation = least_squares(normal, normal[:, 0]).basis
        agreement = signs * (bases[number % len(bases)] @ rotation)
        holds, opposite = (((side * agreement > 0) | (signs == 0)).all((0, 1)) for side in (1, -1))
        # A shock and its negative are equally likely, so one that has every sign wrong is turned.
        return jnp.where(holds[None], rotation, -rotation), (holds | opposite).all()

    normals = jax.random.normal(key, (draws, *signs.shape[1:]), bases.dtype)
    return jax.vmap(draw)(normals, jnp.arange(draws))

"""Recursive residuals, by Givens rotations."""

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.numerics.least_squares import LeastSquares


def recursive_errors(fit: LeastSquares, reverse: bool = False) -> Array:
    """Each row's error of prediction from the rows before it (or after), scaled to one variance.

    Gives (T,), with NaN for a row that is skipped or brings a new direction into the design. The
    squares up to any row sum to the residual sum of squares of the regression that ends there.
    """
    # The errors depend only on the span of the design, so its orthonormal basis serves.
    rows = jnp.column_stack([fit.basis, jnp.where(fit.used, fit.residuals, 0)])
    k = fit.basis.shape[1]

    def absorb(factor: Array, row: Array) -> tuple[Array, Array]:
        negligible = jnp.finfo(row.dtype).eps * (row[:k] @ row[:k])

        def rotate(row: Array, inputs: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            j, pivot = inputs
            empty = pivot[j] == 0
            active = ~empty | (row[j] ** 2 > negligible)
            radius = jnp.sqrt(jnp.where(active, pivot[j] ** 2 + row[j] ** 2, 1))
            cos, sin = (
                jnp.where(active, pivot[j] / radius, 1),
                jnp.where(active, row[j] / radius, 0),
            )
            return cos * row - sin * pivot, (cos * pivot + sin * row, empty & active)

        row, (factor, opened) = jax.lax.scan(rotate, row, (jnp.arange(k), factor))
        return factor, jnp.where(opened.any(), jnp.nan, row[k])

    _, errors = jax.lax.scan(absorb, jnp.zeros((k, k + 1), rows.dtype), rows, reverse=reverse)
    return jnp.where(fit.used, errors, jnp.nan)

"""Factorisations of one small matrix that are safe under `vmap`.

On a CPU, jaxlib 0.10 splits a large batch of LAPACK calls over its thread pool and blocks a thread
of that same pool to wait for them. As many such batches at once as there are cores never finish.
So here a batch is a loop of single calls, and derivatives need only matrix products.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def _one_at_a_time(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    looped = jax.custom_batching.custom_vmap(function)

    @looped.def_vmap
    def _over_batch(_size: int, _batched: Any, matrices: Array) -> Any:
        results = lax.platform_dependent(
            matrices, cpu=lambda batch: lax.map(looped, batch), default=jax.vmap(function)
        )
        return results, jax.tree.map(lambda _: True, results)

    return jax.jit(looped)


_inverse = _one_at_a_time(lambda matrix: jnp.linalg.inv(matrix))
_cholesky = _one_at_a_time(lambda matrix: jnp.linalg.cholesky(matrix))
_eigh = _one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix)))
_triangle = _one_at_a_time(lambda matrix: jnp.linalg.qr(matrix, mode="r"))


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """The inverse of a square matrix."""
    return _inverse(matrix) if matrix.size else matrix


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -result @ tangents[0] @ result


@jax.custom_jvp
def cholesky(matrix: Array) -> Array:
    """The lower Cholesky factor of the symmetric part of `matrix`; NaN unless positive definite."""
    return _cholesky(matrix)


@cholesky.defjvp
def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = cholesky(*primals)
    whiten = inverse(root)
    change = whiten @ (tangents[0] + tangents[0].T) @ whiten.T / 2
    return root, root @ (jnp.tril(change) + jnp.tril(change, -1)) / 2


@jax.custom_jvp
def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of a symmetric matrix, largest first, and its eigenvectors as columns."""
    values, vectors = _eigh(matrix)
    return values[::-1], vectors[:, ::-1]


@eigh.defjvp
def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    values, vectors = eigh(*primals)
    change, gaps = vectors.T @ tangents[0] @ vectors, values[None] - values[:, None]
    turn = jnp.where(gaps == 0, 0, 1 / jnp.where(gaps == 0, 1, gaps))
    return (values, vectors), (jnp.diagonal(change), vectors @ (turn * change))


def triangular_factor(matrix: Array) -> Array:
    """R of the QR factorisation. No gradient flows through it."""
    return _triangle(lax.stop_gradient(matrix)) if matrix.size else matrix[: matrix.shape[1]]


@jax.custom_jvp
def compress_rows(matrix: Array) -> Array:
    """A square matrix with the cross-products of a tall one, whatever its rank.

    Derivatives hold for whatever depends on those cross-products alone.
    """
    return _triangle(matrix)


@compress_rows.defjvp
def _compress_rows_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    basis, factor = jnp.linalg.qr(*primals)
    return factor, basis.T @ tangents[0]

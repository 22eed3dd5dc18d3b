"""Factorisations of one small matrix that are safe under `vmap`.

On a CPU, jaxlib 0.10 splits a large batch of LAPACK calls over its thread pool and blocks a thread
of that same pool to wait for them. As many such batches at once as there are cores never finish.
So here a batch is cut into calls too small to be split, and derivatives go through such calls too.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy import linalg

from tsjax.numerics.derivative_rules import Rule, with_rule

Function = TypeVar("Function", bound=Callable[..., Any])

# Matrix entries times columns in one call. jaxlib splits at 200,000 operations by its own count.
UNSPLIT_WORK = 8192


def _in_small_batches(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of matrices, which has no derivative, with any `vmap` over it made safe."""

    @jax.custom_batching.custom_vmap
    def over_stacks(*stacks: Array) -> Any:
        work = max(x[0].size * max(x.shape[-1], stacks[0].shape[-1]) for x in stacks)
        size = max(UNSPLIT_WORK // max(work, 1), 1)
        if len(stacks[0]) <= size:
            return jax.vmap(function)(*stacks)
        return lax.platform_dependent(
            *stacks,
            cpu=lambda *stacks: lax.map(lambda one: function(*one), stacks, batch_size=size),
            default=jax.vmap(function),
        )

    @over_stacks.def_vmap
    def _join_stacks(size: int, batched: Any, *stacks: Array) -> Any:
        whole = (
            x if has else lax.broadcast(x, (size,)) for x, has in zip(stacks, batched, strict=True)
        )
        results = over_stacks(*(lax.collapse(x, 0, 2) for x in whole))
        results = jax.tree.map(lambda x: x.reshape(size, len(x) // size, *x.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    @jax.jit
    def one(*matrices: Array) -> Any:
        return jax.tree.map(lambda x: x[0], over_stacks(*(x[None] for x in matrices)))

    return one


def _ruled_by(rule: Rule) -> Callable[[Function], Function]:
    return lambda function: cast(Function, with_rule(function, rule))


_inverse = _in_small_batches(jnp.linalg.inv)
_cholesky = _in_small_batches(jnp.linalg.cholesky)
_eigh = _in_small_batches(lambda matrix: tuple(jnp.linalg.eigh(matrix)))
_eigenvalues = _in_small_batches(jnp.linalg.eigvals)
_triangle = _in_small_batches(lambda matrix: jnp.linalg.qr(matrix, mode="r"))
_svd = _in_small_batches(lambda matrix: tuple(jnp.linalg.svd(matrix, full_matrices=False)))
_log_determinant = _in_small_batches(lambda matrix: jnp.linalg.slogdet(matrix, method="qr")[1])
_solve = _in_small_batches(jnp.linalg.solve)
_solve_lower = _in_small_batches(lambda a, b: linalg.solve_triangular(a, b, lower=True))
_solve_upper = _in_small_batches(linalg.solve_triangular)


def solve(matrix: Array, right: Array) -> Array:
    """x with `matrix @ x = right`, for a vector or a matrix `right`."""
    return _linear_solve(matrix, right, _solve, _solve)


def solve_triangular(matrix: Array, right: Array, *, lower: bool = False) -> Array:
    """`solve` for a triangular `matrix`; the other triangle is not read."""
    if lower:
        return _linear_solve(jnp.tril(matrix), right, _solve_lower, _solve_upper)
    return _linear_solve(jnp.triu(matrix), right, _solve_upper, _solve_lower)


def _linear_solve(matrix: Array, right: Array, forward: Any, transposed: Any) -> Array:
    dtype = jnp.result_type(matrix, right)
    matrix, right = jnp.asarray(matrix, dtype), jnp.asarray(right, dtype)
    if not right.size:
        return right
    known = lax.stop_gradient(matrix)
    return lax.custom_linear_solve(
        lambda x: matrix @ x,
        right,
        lambda _, b: forward(known, b),
        lambda _, b: transposed(known.T, b),
    )


def _log_determinant_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log_determinant(*primals), (inverse(*primals).T * tangents[0]).sum()


@_ruled_by(_log_determinant_jvp)
def log_determinant(matrix: Array) -> Array:
    """The logarithm of the determinant's absolute value."""
    return _log_determinant(matrix)


def singular_vectors(matrix: Array) -> tuple[Array, Array]:
    """The left singular vectors and the singular values. No gradient flows through them."""
    return _svd(lax.stop_gradient(matrix))[:2]


@_ruled_by(lambda primals, tangents: jax.jvp(jnp.linalg.eigvals, primals, tangents))
def eigenvalues(matrix: Array) -> Array:
    """The complex eigenvalues of a square matrix, in no order."""
    return _eigenvalues(matrix) if matrix.size else jnp.zeros(0, jnp.result_type(matrix, 1j))


def _pseudo_inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = pseudo_inverse(*primals)
    return result, -result @ tangents[0] @ result


@_ruled_by(_pseudo_inverse_jvp)
def pseudo_inverse(matrix: Array) -> Array:
    """The inverse of a symmetric matrix on the directions in which it is not nearly flat."""
    values, vectors = eigh(matrix)
    cutoff = (1e-9 if matrix.dtype == jnp.float64 else 1e-5) * jnp.abs(values).max(initial=0)
    return (vectors * jnp.where(jnp.abs(values) > cutoff, 1 / values, 0)[None]) @ vectors.T


def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -result @ tangents[0] @ result


@_ruled_by(_inverse_jvp)
def inverse(matrix: Array) -> Array:
    """The inverse of a square matrix."""
    return _inverse(matrix) if matrix.size else matrix


def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = cholesky(*primals)
    whiten = inverse(root)
    change = whiten @ (tangents[0] + tangents[0].T) @ whiten.T / 2
    return root, root @ (jnp.tril(change) + jnp.tril(change, -1)) / 2


@_ruled_by(_cholesky_jvp)
def cholesky(matrix: Array) -> Array:
    """The lower Cholesky factor of the symmetric part of `matrix`; NaN unless positive definite."""
    return _cholesky(matrix)


def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    values, vectors = eigh(*primals)
    change, gaps = vectors.T @ tangents[0] @ vectors, values[None] - values[:, None]
    turn = jnp.where(gaps == 0, 0, 1 / jnp.where(gaps == 0, 1, gaps))
    return (values, vectors), (jnp.diagonal(change), vectors @ (turn * change))


@_ruled_by(_eigh_jvp)
def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of a symmetric matrix, largest first, and its eigenvectors as columns."""
    values, vectors = _eigh(matrix)
    return values[::-1], vectors[:, ::-1]


def triangular_factor(matrix: Array) -> Array:
    """R of the QR factorisation. No gradient flows through it."""
    return _triangle(lax.stop_gradient(matrix)) if matrix.size else matrix[: matrix.shape[1]]


def _compress_rows_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    basis, factor = jnp.linalg.qr(*primals)
    return factor, basis.T @ tangents[0]


@_ruled_by(_compress_rows_jvp)
def compress_rows(matrix: Array) -> Array:
    """A square matrix with the cross-products of a tall one, whatever its rank.

    Derivatives hold for whatever depends on those cross-products alone.
    """
    return _triangle(matrix)

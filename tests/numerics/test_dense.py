"""The looped factorisations against JAX's own."""

import jax
import jax.numpy as jnp
import numpy as np

from tests.systems.system_data import close
from tsjax.batching.executables import _may_deadlock
from tsjax.numerics import dense

ROOTS = np.random.default_rng(0).standard_normal((2, 4, 3, 3))


def test_values_and_second_derivatives_under_nested_vmap():
    def curvature(inverse, cholesky, eigh):
        def mixture(root):
            matrix = root @ root.T + jnp.eye(3)
            values, vectors = eigh(matrix)
            rebuilt = (vectors * jnp.log(values)[None]) @ vectors.T
            return jnp.sin(inverse(matrix + root) + cholesky(matrix) + rebuilt).sum()

        return jax.jit(jax.vmap(jax.vmap(jax.hessian(mixture))))(ROOTS)

    expected = curvature(jnp.linalg.inv, jnp.linalg.cholesky, jnp.linalg.eigh)
    close(curvature(dense.inverse, dense.cholesky, dense.eigh), expected)


def test_solves_and_their_gradients():
    def gradient(solve, solve_triangular, log_determinant):
        def mixture(root):
            matrix = root + 4 * jnp.eye(3)
            lower = solve_triangular(matrix, root[0], lower=True)
            return (solve(matrix, root.T) @ lower).sum() + log_determinant(matrix)

        return jax.jit(jax.vmap(jax.grad(mixture)))(ROOTS[0])

    own = jnp.linalg.solve, jax.scipy.linalg.solve_triangular, lambda x: jnp.linalg.slogdet(x)[1]
    close(gradient(dense.solve, dense.solve_triangular, dense.log_determinant), gradient(*own))


def test_only_a_cpu_gets_its_large_batches_cut():
    batch = np.zeros((40, 50, 10, 10))
    ours, plain = (
        jax.jit(jax.vmap(jax.vmap(x))).trace(batch) for x in (dense.cholesky, jnp.linalg.cholesky)
    )
    assert not _may_deadlock(ours.lower())
    assert _may_deadlock(plain.lower()) == (jax.__version_info__ < (0, 11, 2))
    assert "while" not in ours.lower(lowering_platforms=("cuda",)).as_text()

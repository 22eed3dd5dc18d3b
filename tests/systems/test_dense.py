"""The looped factorisations against JAX's own."""

import jax
import jax.numpy as jnp
import numpy as np

from tests.systems.system_data import close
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


def test_a_cpu_gets_no_batched_lapack_call():
    traced = jax.jit(jax.vmap(dense.cholesky)).trace(ROOTS[0])
    assert 'num_batch_dims = "0"' in traced.lower(lowering_platforms=("cpu",)).as_text()
    assert "while" not in traced.lower(lowering_platforms=("cuda",)).as_text()

"""Rules for derivatives hold inside a scan and under `vmap`, to the second order."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tsjax.numerics.derivative_rules import with_rule
from tsjax.numerics.shortcuts import with_fast_value

ROWS = np.array([[0.5, 1.0], [2.0, -1.0], [0.3, 0.2]])


def _slope_of_sine(primals, tangents):
    (a, x), change = primals, tangents[0]
    return sine(a, x), cosine(a, x) * x * change


sine = with_rule(lambda a, x: jax.lax.stop_gradient(jnp.sin(a * x)), _slope_of_sine)
cosine = with_rule(
    lambda a, x: jax.lax.stop_gradient(jnp.cos(a * x)),
    lambda primals, tangents: (cosine(*primals), -sine(*primals) * primals[1] * tangents[0]),
)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.grad])
def test_a_function_that_stops_its_gradient_follows_its_rule_in_a_scan(outer):
    def total(a):
        return jax.lax.map(lambda row: jax.vmap(sine, (None, 0))(a, row), ROWS).sum()

    found = jax.jit(jax.vmap(outer(jax.grad(total))))(np.array([0.7, 1.1]))
    assert_allclose(found, [-(ROWS**2 * np.sin(a * ROWS)).sum() for a in (0.7, 1.1)])


def test_a_shortcut_may_batch_its_results_otherwise_than_the_plain_function():
    def plain(x):  # a scan puts the batch second, and a constant has none
        return jax.lax.map(jnp.sin, x), jnp.ones(2)

    def total(x):
        sines, ones = with_fast_value(plain, lambda x: (jnp.sin(x), 0 * x + 1), x)
        return (sines * ones) @ ROWS[0]

    found = jax.jacobian(jax.jit(jax.vmap(total)))(ROWS[1:])
    assert_allclose(found, np.eye(2)[..., None] * (np.cos(ROWS[1:]) * ROWS[0])[None])


def test_the_hessian_of_a_likelihood_that_has_a_kernel_may_be_mapped():
    panel, none = np.random.default_rng(0).normal(size=(2, 30)), np.zeros(0)

    def total(ar):
        params = tj.ARIMAParams(ar[None], none, none, none, 1.0, 0.0)
        each = jax.vmap(lambda y: tj.ARIMA((1, 0, 0)).loglik(params, y))
        return jax.lax.map(each, panel[None]).sum()

    expected = -(panel[:, 1:-1] ** 2).sum() - 2 * (1 + 0.4**2) / (1 - 0.4**2) ** 2
    assert jax.jit(jax.hessian(total))(0.4) == pytest.approx(expected)

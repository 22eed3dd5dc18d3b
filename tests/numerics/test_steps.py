import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy.special import erf, erfc, gammaln
from numpy.testing import assert_allclose

from tsjax.numerics import vector_math
from tsjax.numerics.steps import summed_scan

RNG = np.random.default_rng(0)
WEIGHTS, ROWS = RNG.uniform(0.1, 0.4, (2, 2, 3, 3)), RNG.uniform(1, 2, (2, 2, 9))
STARTS, STOPS = np.array([[1, 3], [2, 5]]), np.array([[8, 6], [7, 5]])


def arithmetic(w, state, y):
    shifted = jnp.concatenate([state[1:], jnp.log1p(y * w[0, :1])])
    return w @ shifted, jnp.log(state @ w[1]) + gammaln(y + w[2, 0]) - gammaln(w.sum())


def irregular(w, state, y):
    state = jnp.sort(state.at[(y > 1.5).astype(int)].add(y))
    inner = lax.scan(lambda total, x: (jnp.tanh(total + x), None), y, jnp.cumsum(state))[0]
    return jnp.linalg.solve(w + jnp.eye(3), state), lax.cond(y > 1.5, jnp.sin, jnp.cos, inner)


def long_sums(w, state, y):
    wide = jnp.cos(jnp.arange(5000.0) * (y * w[0, 0]))
    return state / 2 + wide.mean(), (wide * state[0]).max() + wide.reshape(50, 100).sum(1)[3]


def elementary(_w, state, y):
    x = state * y / 4
    parts = [f(x) for f in (jnp.arctan, jnp.tan, jnp.expm1, jnp.exp2, erf, erfc, jax.nn.softplus)]
    parts += [jnp.arctan2(x, y), x**y, lax.rsqrt(x), jnp.clip(x, 0.3, 0.4), x % 0.3, jnp.round(x)]
    return jax.nn.sigmoid(sum(parts))[::-1], gammaln(x).sum() + x.min()


def logarithms(w, state, y):
    """Those that become products, under masks and signs, beside some that cannot."""
    shared, level = jnp.log(state[0] + y), jnp.exp(-y * w[0, 1])
    added = w[1, 1] * jnp.log(1e150 * y * state[1]) - jnp.log1p(level) / w[2, 2]
    masked = jnp.where(y < 1.5, -added, 2 * jnp.log(jnp.where(y < 1.5, -1, y * state[2]) + 1e-9))
    return state / 2 + level + shared, masked + shared + y * jnp.log(y + w[0, 2])


def idle(_w, state, _y):
    return state, jnp.ones(())


def fast(step, w, y, start, stop):
    return summed_scan(lambda state, row: step(w, state, row), w[0] + 1, y, start, stop)


def plain(step, w, y, start, stop):
    def masked(state, row):
        active = (start <= row[0]) & (row[0] < stop)
        after, term = step(w, state, jnp.where(active, row[1], 1))
        return jnp.where(active, after, state), jnp.where(active, term, 0)

    return lax.scan(masked, w[0] + 1, (jnp.arange(len(y)), y))[1].sum()


@pytest.mark.parametrize("step", [arithmetic, elementary, logarithms, irregular, long_sums, idle])
def test_any_step_has_the_value_and_gradient_of_a_plain_scan(step):
    times = np.arange(9)
    rows = np.where((STARTS[..., None] <= times) & (times < STOPS[..., None]), ROWS, np.nan)

    def evaluate(total):
        one = jax.value_and_grad(lambda *x: total(step, *x), (0, 1))
        return jax.tree.leaves(jax.jit(jax.vmap(jax.vmap(one)))(WEIGHTS, rows, STARTS, STOPS))

    for found, expected in zip(evaluate(fast), evaluate(plain), strict=True):
        assert_allclose(found, expected, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize(
    ("step", "fused"), [(arithmetic, True), (elementary, True), (irregular, False)]
)
def test_only_operations_that_are_known_to_be_safe_are_fused(step, fused):
    gradient = jax.jit(jax.grad(lambda w: fast(step, w, ROWS[0, 0], None, None)))
    assert ("xla_cpu_small_call" in gradient.lower(WEIGHTS[0, 0]).as_text()) == fused


def test_states_and_rows_may_be_trees_of_any_type_and_the_value_needs_no_gradient():
    def total(scan, rate, y):
        def step(state, row):
            level = jnp.where(row["reset"], 0, rate * state["level"]) + row["y"]
            return {**state, "level": level, "n": state["n"] + 1}, level * state["n"]

        state = {"level": 0.0, "n": 0, "nothing": jnp.zeros(0)}
        return scan(step, state, {"y": y, "reset": y > 1.8})

    def summed(*arguments):
        return lax.scan(*arguments)[1].sum()

    for transform in (lambda f: f, jax.grad):
        found, expected = (
            jax.vmap(transform(lambda r, y, scan=scan: total(scan, r, y)), (None, 0))(0.5, ROWS[0])
            for scan in (summed_scan, summed)
        )
        assert_allclose(found, expected, rtol=1e-12)


def test_work_on_the_parameters_alone_leaves_the_loop():
    def total(nu):
        return summed_scan(lambda s, y: (s, y * jnp.linalg.det(nu * jnp.eye(4))), (), ROWS[0, 0])

    assert "xla_cpu_small_call" in jax.jit(total).lower(2.0).as_text()


def test_a_running_product_neither_overflows_nor_forgets_a_bad_factor():
    factors = 10 ** RNG.uniform(-300, 300, (50, 6))
    factors[3, 1:5], factors[4, 1] = [-1, 0, np.inf, np.nan], -1
    start = vector_math.Product.empty(factors[0])
    found = lax.scan(lambda product, x: (product.times(x), None), start, factors)[0].log()
    assert np.isnan(found[1:5]).all()
    assert_allclose(found[::5], np.log(factors[:, ::5]).sum(0), rtol=1e-13)


def test_the_elementary_functions_are_good_to_rounding():
    special = [0, -1, -2, np.inf, -np.inf, np.nan, 1, 2.0**0.5, 1e-307, 1.7e308]
    small = np.geomspace(1e-300, 0.99, 2000)
    x = np.concatenate([special, 10 ** RNG.uniform(-300, 300, 2000), small, -small, 1 + small])
    x = np.concatenate([x, RNG.uniform(0, 4, 5000)])
    with np.errstate(all="ignore"):
        assert_allclose(jax.jit(vector_math.log)(x), np.log(x), rtol=1e-15)
        assert_allclose(jax.jit(vector_math.log1p)(x), np.log1p(x), rtol=1e-15)
        beyond = [-1e300, -746, 709.79, 710, 1e5]
        x = np.concatenate([x[np.abs(x) < 707], RNG.uniform(-707, 707, 5000), special, beyond])
        assert_allclose(jax.jit(vector_math.exp)(x), np.exp(x), rtol=1e-15)

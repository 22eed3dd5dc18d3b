import jax
import numpy as np
import pytest
from arch.univariate import GeneralizedError, Normal, SkewStudent, StudentsT
from numpy.testing import assert_allclose
from scipy.integrate import quad

from tsjax.models.garch.innovations import innovation

PEERS = {"normal": Normal(), "t": StudentsT(), "skewt": SkewStudent(), "ged": GeneralizedError()}
CASES = [
    ("normal", ()),
    ("t", (2.5,)),
    ("t", (400.0,)),
    ("skewt", (4.0, -0.4)),
    ("skewt", (2.6, 0.8)),
    ("skewt", (250.0, 0.0)),
    ("ged", (1.05,)),
    ("ged", (6.0,)),
]
TAILS = np.array([1e-4, 0.025, 0.4, 0.9])


def build(dist, shape):
    return innovation(dist, *(*shape, None, None)[:2])


@jax.jit(static_argnums=0)
def summaries(dist, shape):
    shock, tails = build(dist, shape), jax.numpy.asarray(TAILS)
    moments = jax.vmap(shock.half_moments)(jax.numpy.array([0.7, 2.0]))
    tabled = shock.table(tails).quantile(tails)
    return *jax.vmap(shock.lower_tail)(tails), moments, shock.variance_shares(), tabled


@pytest.mark.parametrize(("dist", "shape"), CASES)
def test_quantiles_and_partial_moments_equal_numerical_integrals(dist, shape):
    def integral(function, low, high):
        def integrand(z):
            return function(z) * np.exp(PEERS[dist].loglikelihood(shape, np.array([z]), np.ones(1)))

        return quad(integrand, low, high, limit=200)[0]

    found = summaries(dist, tuple(map(np.float64, shape)))
    quantiles, partial, (below, above), shares, tabled = found
    expected = PEERS[dist].ppf(TAILS, shape)
    assert_allclose(quantiles, expected, rtol=1e-6)
    assert_allclose(tabled, expected, rtol=2e-4)
    assert_allclose(partial, [integral(lambda z: z, -np.inf, q) for q in expected], rtol=1e-5)
    assert_allclose(below[0], integral(lambda z: (-z) ** 0.7, -np.inf, 0), rtol=1e-6)
    assert_allclose(above[0], integral(lambda z: z**0.7, 0, np.inf), rtol=1e-6)
    assert_allclose(below[1], integral(np.square, -np.inf, 0), rtol=1e-6)
    assert_allclose(below[1] + above[1], 1, rtol=1e-6)
    assert_allclose(shares, [below[1], above[1]], rtol=1e-10)


@pytest.mark.parametrize(("dist", "shape"), [("skewt", [5.0, 0.0]), ("ged", [1.4])])
def test_tails_and_moments_are_differentiable_in_the_shape(dist, shape):
    @jax.jit
    def total(shape):
        shock = build(dist, tuple(shape))
        quantile, partial = shock.lower_tail(jax.numpy.array(0.01))
        return quantile + 10 * partial + shock.half_moments(jax.numpy.array(1.5))[0]

    shape, steps = np.array(shape), 1e-5 * np.eye(len(shape))
    slopes = [(total(shape + step) - total(shape - step)) / 2e-5 for step in steps]
    assert_allclose(jax.jit(jax.grad(total))(shape), slopes, rtol=1e-5)

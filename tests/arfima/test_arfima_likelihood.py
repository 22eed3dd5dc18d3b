import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import tsjax as tj
from tests.arfima import dense

MODEL = tj.ARFIMA(2, 1)
PARAMS = dense.make(0.3, [0.5, -0.3], [0.4], mean=2.0, sigma2=1.5)
COMPLETE = dense.draw(PARAMS, 80, seed=0)
LATE = np.r_[np.full(9, np.nan), COMPLETE[9:]]
GAPS = np.where(np.isin(np.arange(80), [0, 1, 7, 30, 31, 32, 77, 79]), np.nan, COMPLETE)
SPARSE = np.where(np.arange(80) % 8, np.nan, COMPLETE)  # too many gaps for indicators
SERIES = pytest.mark.parametrize(
    "y", [COMPLETE, LATE, GAPS, SPARSE], ids=["complete", "late", "gaps", "sparse"]
)


@pytest.mark.parametrize(
    ("ar", "ma"),
    [
        ([], []),
        ([0.999], []),
        ([], [-0.9, 0.3]),
        ([1.2, -0.9, 0.1], [0.5]),
        ([-0.7], [0.2, 0, 0.5]),
    ],
)
def test_autocovariances_match_a_long_convolution(ar, ma):
    for d in (-0.49, -0.2, 0.0, 1e-9, 0.25, 0.499):
        params = dense.make(d, ar, ma, sigma2=2.0)
        expected = dense.autocovariance(params, 3001, reach=40_000)
        found = tj.ARFIMA(len(ar), len(ma)).autocovariance(params, 3000)
        assert_allclose(found, expected, rtol=0, atol=2e-9 * expected[0])


@SERIES
@pytest.mark.parametrize("d", [-0.45, 0.0, 0.3, 0.495])
def test_likelihood_equals_the_dense_toeplitz_one(y, d):
    params = dense.make(d, PARAMS.ar, PARAMS.ma, 2.0, 1.5)
    found = [MODEL.loglik(params, y), np.sum(np.asarray(MODEL.loglik_terms(params, y)))]
    assert_allclose(found, dense.loglik(params, y), rtol=1e-10)


@pytest.mark.parametrize("y", [GAPS, SPARSE], ids=["gaps", "sparse"])
def test_gradient_matches_differences_of_the_dense_likelihood(y):
    for d in (0.0, 0.3):
        params = dense.make(d, PARAMS.ar, PARAMS.ma, 2.0, 1.5)
        point = np.r_[d, params.ar, params.ma, 2.0, 1.5]

        def reference(x):
            return dense.loglik(dense.make(x[0], x[1:3], x[3:4], x[4], x[5]), y)

        expected = [(reference(point + e) - reference(point - e)) / 2e-5 for e in np.eye(6) * 1e-5]
        found = ravel_pytree(jax.grad(MODEL.loglik)(params, y))[0]
        assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


@SERIES
def test_forecasts_and_paths_follow_the_conditional_normal(y):
    mean, covariance = dense.conditional(PARAMS, y, 12)
    forecast = MODEL.forecast(PARAMS, y, 12)
    assert_allclose(forecast.mean, mean, rtol=1e-9)
    assert_allclose(forecast.variance, np.diag(covariance), rtol=1e-9)
    assert_allclose(forecast.upper[95], mean + 1.959964 * np.diag(covariance) ** 0.5, rtol=1e-6)
    shocks = np.random.default_rng(1).normal(size=12)
    expected = mean + np.linalg.cholesky(covariance) @ shocks
    assert_allclose(MODEL.extend(PARAMS, y, shocks), expected, atol=1e-8)


def test_filter_predicts_through_gaps_but_not_before_the_start():
    filtered = MODEL.filter(PARAMS, GAPS)
    assert np.isnan(np.asarray(filtered.mean)[:2]).all()
    mean, covariance = dense.conditional(PARAMS, GAPS[:32], 1)
    assert_allclose(np.asarray(filtered.mean)[32], mean[0], rtol=1e-9)
    assert_allclose(np.asarray(filtered.variance)[32], covariance[0, 0], rtol=1e-9)


def test_simulation_is_an_exact_draw():
    key = jax.random.key(0)
    noise = np.asarray(jax.random.normal(key, (200,)))
    expected = 2.0 + np.linalg.cholesky(dense.covariance(PARAMS, 200)) @ noise
    assert_allclose(MODEL.simulate(PARAMS, key, 200), expected, atol=1e-8)


@pytest.mark.parametrize("padding", [0, 9, 10])
def test_whittle_likelihood_is_the_periodogram_sum(padding):
    y = COMPLETE[padding:]
    params = dense.make(0.3, [0.5], [0.4], y.mean(), 1.5)
    expected = -len(y) / 2 * (np.log(3 * np.pi) + dense.whittle_variance(0.3, 0.5, 0.4, y) / 1.5)
    found = tj.ARFIMA(1, 1, method="whittle").loglik(params, np.r_[np.full(padding, np.nan), y])
    assert_allclose(found, expected, rtol=1e-11)


def test_whittle_terms_belong_to_their_time_points():
    params = dense.make(0.3, [0.5], [0.4], 2.0, 1.5)
    y = np.where(np.arange(80) == 50, 40.0, LATE)
    terms = np.asarray(tj.ARFIMA(1, 1, method="whittle").loglik_terms(params, y))
    assert not terms[:9].any()
    assert_allclose(terms.sum(), tj.ARFIMA(1, 1, method="whittle").loglik(params, y))
    assert np.flatnonzero(terms < -50)[0] == 50


def test_whittle_gives_only_the_series_with_gaps_the_exact_likelihood():
    model = tj.ARFIMA(2, 1, method="whittle")
    both = jax.jit(jax.vmap(model.loglik, (None, 0)))(PARAMS, np.stack([COMPLETE, GAPS]))
    assert_allclose(both, [model.loglik(PARAMS, COMPLETE), dense.loglik(PARAMS, GAPS)], rtol=1e-10)


@pytest.mark.parametrize("arguments", [{"p": -1}, {"q": 0.5}, {"method": "css"}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be"):
        tj.ARFIMA(**arguments)

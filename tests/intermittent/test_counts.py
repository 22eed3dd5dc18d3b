"""Smoothing of counts, against SciPy's negative binomial distribution and optimiser."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import tsjax as tj
from tsjax.models.intermittent import negative_binomial

MODEL, RNG = tj.CountSmoothing(), np.random.default_rng(0)
Y = 1.0 * RNG.negative_binomial(2, 2 / (2 + np.exp(np.sin(np.arange(150) / 9))))
Y[[0, 40, 41]] = np.nan


def peer(mean, dispersion):
    return stats.nbinom(mean / dispersion, 1 / (1 + dispersion))


def plain_loglik(alpha, phi, mean, dispersion):
    levels = [mean]
    for value in Y[:-1]:
        levels.append(mean + phi * (levels[-1] - mean) + alpha * np.nan_to_num(value - levels[-1]))
    return np.nansum(peer(np.array(levels), dispersion).logpmf(Y))


def test_probabilities_and_quantiles_are_scipys():
    grid = np.meshgrid([0.01, 0.7, 9, 400, 3e5], [1e-4, 0.5, 30], [0.025, 0.5, 0.9, 0.995])
    mean, dispersion, chance = (x.ravel() for x in grid)
    counts = peer(mean, dispersion).ppf(chance)
    assert_array_equal(jax.jit(negative_binomial.quantile)(chance, mean, dispersion), counts)
    kernel = jax.jit(negative_binomial.log_kernel)(counts, mean, dispersion)
    found = kernel - jax.scipy.special.gammaln(counts + 1)
    assert_allclose(found, np.log(peer(mean, dispersion).pmf(counts)), atol=1e-7)


def test_the_estimate_is_the_maximum_and_troubles_get_a_status():
    troubles = [np.zeros(20), np.full(20, 7.0), 5 * np.eye(20)[9], 1e9 * Y, Y[:3], Y / 2, -Y]
    with pytest.warns(tj.FitWarning, match="fractions"):
        fit = tj.fit(MODEL, [Y, *troubles])
    assert fit.loglik[0] == pytest.approx(plain_loglik(*jax.tree.leaves(fit[0].params)))
    best = optimize.minimize(
        lambda x: -plain_loglik(x[0] * x[1], *x[1:]),
        [0.2, 0.8, 1, 1],
        bounds=[(0, 1), (0, 1), (0.01, None), (0.01, None)],
    )
    assert fit.loglik[0] >= -best.fun - 1e-6
    assert fit.status[1] == tj.Status.NO_VARIANCE and fit.ok.tolist() == [True] * 5 + [False] * 3
    forecast = fit.forecast(3)
    assert_allclose(forecast.mean[1:3, 0], [0, 7], rtol=1e-4)
    assert (forecast.upper[95][1] == 0).all() and forecast.mean[3].max() < 1
    assert 0.2 < forecast.mean[4, 0] / forecast.mean[0, 0] / 1e9 < 5


def test_moments_are_those_of_the_paths():
    params = tj.CountSmoothingParams(0.5, 0.9, 2.0, 1.0)
    paths = jax.vmap(lambda shocks: MODEL.extend(params, Y, shocks))(RNG.normal(size=(40000, 4)))
    forecast = MODEL.forecast(params, Y, 4)
    assert_allclose(paths.mean(0), forecast.mean, rtol=0.03)
    assert_allclose(paths.var(0), forecast.variance, rtol=0.06)
    assert_allclose(np.quantile(paths, 0.9, axis=0), forecast.upper[80], atol=1)

import jax
import numpy as np
from numpy.testing import assert_allclose

import tsjax as tj
from tests.threshold import brute

MODEL = tj.TAR(2)
PARAMS = brute.tar_params([0.0], [1.0, -1.0], [[0.6, -0.2], [0.3, 0.2]], [1.0, 0.25])
Y = brute.tar_draw(PARAMS, 1, 40, 0)


def test_extension_follows_the_recursion_and_fills_gaps_with_their_means():
    shocks = np.random.default_rng(1).normal(size=6)
    assert_allclose(MODEL.extend(PARAMS, Y, shocks), brute.tar_paths(PARAMS, 1, Y, shocks))
    filled, gapped = Y.copy(), Y.copy()
    filled[-2], gapped[-2] = brute.tar_paths(PARAMS, 1, Y[:-2], np.zeros(1))[0], np.nan
    assert_allclose(
        MODEL.extend(PARAMS, gapped, shocks), brute.tar_paths(PARAMS, 1, filled, shocks)
    )


def test_forecasts_match_many_plain_paths_and_not_the_iterated_mean():
    paths = brute.tar_paths(PARAMS, 1, Y, np.random.default_rng(2).normal(size=(6, 400_000)))
    forecast = jax.tree.map(np.asarray, MODEL.forecast(PARAMS, Y, 6, paths=20_000))
    assert_allclose(forecast.mean, paths.mean(1), atol=0.02)
    assert_allclose(forecast.variance, paths.var(1), rtol=0.03)
    assert_allclose((paths <= forecast.upper[95][:, None]).mean(1), 0.975, atol=0.004)
    assert_allclose((paths <= forecast.lower[80][:, None]).mean(1), 0.1, atol=0.007)
    iterated = brute.tar_paths(PARAMS, 1, Y, np.zeros(6))
    assert_allclose(forecast.mean[0], iterated[0])
    assert abs(forecast.mean - iterated).max() > 0.2


def test_a_gap_at_the_end_is_a_longer_horizon_whatever_the_neighbours():
    late = np.r_[np.full(3, np.nan), Y]
    panel = np.stack([late, np.r_[Y, np.full(3, np.nan)]])
    both = jax.jit(jax.vmap(lambda y: MODEL.forecast(PARAMS, y, 3)))(panel)
    for found, whole in zip(
        *map(jax.tree.leaves, (both, MODEL.forecast(PARAMS, Y, 6))), strict=True
    ):
        assert_allclose(np.ravel(found), whole, atol=1e-12)


def test_an_explosive_forecast_is_never_nan():
    explosive = brute.tar_params([0.0], [0, 0], [[1e80, 0], [-1e80, 0]], [1, 1])
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(MODEL.forecast(explosive, Y, 6)))


def test_simulated_residuals_are_standard_normal():
    filtered = MODEL.filter(PARAMS, MODEL.simulate(PARAMS, jax.random.key(0), 20_000))
    shocks = np.asarray(filtered.residuals)[2:] / np.sqrt(np.asarray(filtered.variance)[2:])
    assert_allclose([shocks.mean(), shocks.var()], [0, 1], atol=0.03)

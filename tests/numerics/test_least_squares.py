import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from tsjax.numerics.least_squares import lag_matrix, least_squares
from tsjax.numerics.long_run import long_run_covariance

RNG = np.random.default_rng(0)
X, Y, WEIGHTS = RNG.normal(size=(30, 4)), RNG.normal(size=(30, 2)), RNG.uniform(1, 2, 30)


def test_skips_missing_rows_and_redundant_columns():
    x, y, weights = X.copy(), Y.copy(), WEIGHTS.copy()
    x[:, 2] = x[:, 0] - 3 * x[:, 1]
    x[3, 0], y[4, 1], weights[5] = np.nan, np.nan, 0
    fit = jax.device_get(jax.jit(least_squares)(x, y, weights))
    root = np.sqrt(weights[fit.used])[:, None]
    design = x[fit.used][:, fit.kept] * root
    coef, rss, *_ = np.linalg.lstsq(design, y[fit.used] * root)
    assert_array_equal(np.flatnonzero(~fit.used), [3, 4, 5])
    assert_array_equal(fit.kept, [True, True, False, True])
    assert_allclose(fit.coef, np.insert(coef, 2, 0, 0))
    assert_allclose(fit.rss, rss)
    assert_allclose(fit.residuals[6:], (y - x @ fit.coef)[6:])
    assert_allclose(fit.inverse_gram[fit.kept][:, fit.kept], np.linalg.inv(design.T @ design))


def test_is_accurate_where_the_normal_equations_are_not():
    x = np.vander(np.arange(1990.0, 2020), 4, increasing=True)
    y = (x[:, 1] - 2000) ** 3
    assert_allclose(jax.jit(least_squares)(x, y).coef, [-8e9, 12e6, -6000, 1], rtol=1e-7)


def test_gradient_is_right_with_gaps_and_a_zero_column():
    x, y = X * [1, 0, 1, 1], np.where(np.arange(30) == 7, np.nan, Y[:, 0])
    gradient = jax.jit(jax.grad(lambda y: least_squares(x, y).coef[0]))(y)
    assert_allclose(gradient, np.insert(np.linalg.pinv(np.delete(x, 7, 0))[0], 7, 0))


def test_lag_matrix_orders_columns_by_lag():
    lagged = np.asarray(jax.jit(lambda y: lag_matrix(y, (2, -1)))(Y))
    assert_array_equal(lagged[2:-1], np.hstack([Y[:-3], Y[3:]]))
    assert np.isnan(lagged[:2, :2]).all() and np.isnan(lagged[-1, 2:]).all()


def test_long_run_covariance_keeps_gaps_in_place():
    scores = Y.copy()
    scores[10, 0] = np.nan
    filled = np.where(np.arange(30)[:, None] == 10, 0, Y)
    window = np.maximum(1 - abs(np.subtract.outer(np.arange(30), np.arange(30))) / 4.5, 0)
    assert_allclose(jax.jit(long_run_covariance)(scores, 4.5), filled.T @ window @ filled / 29)

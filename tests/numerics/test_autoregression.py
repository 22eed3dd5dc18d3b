import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from tsjax.numerics import autoregression

RNG = np.random.default_rng(0)
Y, COLUMNS = RNG.normal(size=1200), np.column_stack([np.ones(1200), 1e6 + RNG.normal(size=1200)])
Y[[0, 1, 511, 514, 900]] = COLUMNS[700, 1] = np.nan


def complete_rows(lags):
    table = np.column_stack([COLUMNS, *(np.roll(Y, lag) for lag in range(1, lags + 1)), Y])[lags:]
    return table[~np.isnan(table).any(1)]


def test_a_long_series_is_regressed_block_by_block(monkeypatch):
    monkeypatch.setattr(autoregression, "_MOST_CELLS", 0)

    def rss(y):
        fit = autoregression.regress_on_lags(y, COLUMNS, 5, 3)
        return fit.rss, fit

    slope, fit = jax.jit(jax.grad(rss, has_aux=True))(Y)
    table = complete_rows(3)
    q, r = np.linalg.qr(table[:, :-1])
    assert_allclose(fit.coef, np.pad(np.linalg.solve(r, q.T @ table[:, -1]), (0, 2)), 1e-7)
    assert fit.nobs == len(table) and fit.residuals.size == 0
    # The sum of squares is homogeneous of degree two in the series.
    residuals = table[:, -1] - q @ (q.T @ table[:, -1])
    assert_allclose([fit.rss, np.nan_to_num(Y) @ slope / 2], residuals @ residuals)


def test_rows_are_counted_for_every_lag():
    found = jax.jit(autoregression.rows_by_lag, static_argnums=2)(Y, COLUMNS, 4)
    assert_array_equal(found, [len(complete_rows(lags)) for lags in range(5)])

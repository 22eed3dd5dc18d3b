"""Fits that need a search, against plain dense computations."""

import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal
from statsmodels.api import OLS

import tsjax as tj
from tests.systems.system_data import GROWTH, LEVELS, close, var_fits


def joint_law(params, start, length):
    """The mean and covariance of all the rows after `start`, stacked."""
    lags, k, _ = params.coefs.shape
    operator = np.eye((lags + length) * k)
    for lag, coef in enumerate(params.coefs, 1):
        operator -= np.kron(np.eye(lags + length, k=-lag), coef)
    given, solve = operator[lags * k :, : lags * k], np.linalg.inv(operator[lags * k :, lags * k :])
    mean = solve @ (np.tile(params.intercept, length) - given @ start.ravel())
    return mean, solve @ np.kron(np.eye(length), params.cov) @ solve.T


def test_likelihood_and_forecast_with_gaps_equal_the_joint_normal():
    fit, _ = var_fits(2)
    y = GROWTH[:20].copy()
    y[0] = y[2, 1] = y[7] = y[8, 0] = y[12, 1:] = y[19, 2] = np.nan
    mean, cov = joint_law(fit.params, y[3:5], 17)
    values = np.append(y[5:], np.full(6, np.nan))
    seen = ~np.isnan(values)
    inner = cov[np.ix_(seen, seen)]
    close(
        fit.model.loglik(fit.params, y), multivariate_normal(mean[seen], inner).logpdf(values[seen])
    )

    gain = np.linalg.solve(inner, cov[seen]).T
    forecast = fit.model.forecast(fit.params, y, 2)
    close(np.ravel(forecast.mean), (mean + gain @ (values - mean)[seen])[-6:])
    close(forecast.covariance[1], (cov - gain @ cov[seen])[-3:, -3:])


def test_a_vecm_with_gaps_reaches_the_maximum():
    rng, model = np.random.default_rng(0), tj.VECM(1, 1)
    panel = np.stack([LEVELS, LEVELS])
    panel[0, 5:][rng.random((len(LEVELS) - 5, 3)) < 0.05] = np.nan
    panel[1, 5::2, 2] = np.nan  # no later row is complete with its lags
    fit = tj.fit(model, panel)
    assert (fit.status == tj.Status.CONVERGED).all()
    score = jax.jit(jax.grad(lambda free, y: model.loglik(model.constrain(free), y)))
    for one in fit:
        free = jax.jit(model.unconstrain)(one.params)
        slopes = score(free, one.y)
        assert max(np.abs(np.multiply(slopes[name], free[name])).max() for name in free) < 0.05
    assert fit.steps.max() < 100


def test_a_mask_gives_iterated_seemingly_unrelated_regressions():
    mask = np.ones((3, 7), bool)
    mask[0, [0, 3, 6]] = mask[1, [1, 4]] = False
    fit = tj.fit(tj.VAR(2, mask=mask), GROWTH)
    x, y = np.hstack([np.ones((200, 1)), GROWTH[1:-1], GROWTH[:-2]]), GROWTH[2:]
    table, cov, free = np.zeros((3, 7)), np.eye(3), mask.ravel()
    for _ in range(100):
        information = np.kron(np.linalg.inv(cov), x.T @ x)[np.ix_(free, free)]
        table[mask] = np.linalg.solve(information, np.linalg.solve(cov, y.T @ x)[mask])
        cov = (y - x @ table.T).T @ (y - x @ table.T) / 200
    equations = fit.equations()
    close(equations.coef, table)
    close(fit.params.cov, cov)
    assert ((equations.stderr > 0) == mask).all()
    assert fit.n_params == mask.sum() + 6
    assert tj.stats.portmanteau(fit).df == 90 - mask[:, 1:].sum()


@pytest.mark.parametrize("lags_only", [True, False])
def test_pruning_drops_one_coefficient_at_a_time(lags_only):
    fit, reference = var_fits(2)
    expected = np.ones((3, 7), bool)
    for kept, target in zip(expected, GROWTH[2:].T, strict=True):
        while True:
            ratios = np.full(7, np.inf)
            ratios[kept] = abs(OLS(target, reference.endog_lagged[:, kept]).fit().tvalues)
            ratios[0] = np.inf if lags_only else ratios[0]
            if ratios.min() >= 2:
                break
            kept[ratios.argmin()] = False
    np.testing.assert_array_equal(fit.prune(lags_only=lags_only), expected)


def test_a_simulation_starts_in_the_steady_state():
    coefs, cov = np.array([[[0.9, 0.05], [0, 0.5]]]), np.array([[1, -0.6], [-0.6, 1]])
    params = tj.VARParams(coefs, np.array([10.0, 1]), cov=cov)
    keys = jax.random.split(jax.random.key(0), 2000)
    paths = np.array(jax.jit(jax.vmap(lambda key: tj.VAR(1).simulate(params, key, 2)))(keys))
    np.testing.assert_allclose(paths[:, 0].mean(0), [101, 2], atol=0.15)
    assert paths[:, 0, 1].var() == pytest.approx(4 / 3, rel=0.1)
    np.testing.assert_allclose(np.cov((paths[:, 1] - paths[:, 0] @ coefs[0].T).T), cov, atol=0.1)

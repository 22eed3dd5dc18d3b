import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as tj
from tests.garch.reference import RETURNS, garch_variances, make_params

MARGINS = make_params(
    mean=[0.0, 0.1, -0.1],
    omega=[0.02, 0.05, 0.1],
    alpha=[[0.1], [0.05], [0.15]],
    beta=[[0.85], [0.9], [0.7]],
)
TARGET = np.array([[1, 0.6, -0.3], [0.6, 1, 0.1], [-0.3, 0.1, 1]])
PARAMS = tj.DCCParams(MARGINS, np.array([0.06]), np.array([0.9]), TARGET)
Y = RETURNS[:450].reshape(3, 150).T @ np.linalg.cholesky(TARGET).T


def plain_covariances(y):
    """Covariances for each row and the next, with missing products set to their expectations."""
    residuals = y - MARGINS.mean
    own = [jax.tree.map(lambda leaf, i=i: leaf[i], MARGINS) for i in range(3)]
    deviations = np.sqrt([garch_variances(*pair) for pair in zip(own, residuals.T, strict=True)]).T
    q, covariances = TARGET, []
    for row, deviation in zip([*residuals, np.zeros(3)], deviations, strict=True):
        r = q / np.sqrt(np.outer(np.diag(q), np.diag(q)))
        covariances.append(r * np.outer(deviation, deviation))
        seen = ~np.isnan(row)
        weights = r[:, seen] @ np.linalg.inv(r[np.ix_(seen, seen)])
        z = weights @ (row / deviation)[seen]
        q = 0.04 * TARGET + 0.06 * (np.outer(z, z) + r - weights @ r[seen]) + 0.9 * q
    return np.array(covariances)


def test_the_normal_likelihood_and_covariances_equal_a_plain_loop():
    expected = plain_covariances(Y)[:-1]
    terms = [
        stats.multivariate_normal.logpdf(y, MARGINS.mean, c)
        for y, c in zip(Y, expected, strict=True)
    ]
    assert_allclose(tj.DCC().loglik_terms(PARAMS, Y), terms, rtol=1e-10)
    assert_allclose(tj.DCC().covariances(PARAMS, Y), expected, rtol=1e-10)


def test_the_t_likelihood_with_gaps_is_that_of_the_observed_entries():
    y = Y.copy()
    y[20], y[40, 0], y[41, 1:] = np.nan, np.nan, np.nan
    expected = 0
    for row, cov in zip(y, plain_covariances(y), strict=False):
        if (seen := ~np.isnan(row)).any():
            shape = cov[np.ix_(seen, seen)] * 5 / 7
            expected += stats.multivariate_t.logpdf(row[seen], MARGINS.mean[seen], shape, 7)
    params = dataclasses.replace(PARAMS, nu=np.array(7.0))
    assert_allclose(tj.DCC(dist="t").loglik(params, y), expected, rtol=1e-10)


def test_covariance_forecasts_start_exact_and_revert():
    found = tj.DCC().forecast(PARAMS, Y, 600, level=None).covariance
    long_run = np.sqrt([0.4, 1, 2 / 3])
    assert_allclose(found[0], plain_covariances(Y)[-1], rtol=1e-10)
    assert_allclose(found[-1], TARGET * np.outer(long_run, long_run), rtol=1e-6)
    assert (np.linalg.eigvalsh(found) > 0).all()


def test_covariance_forecasts_with_autoregressive_means_are_close_to_simulated_ones():
    none = dict.fromkeys(("ma", "sar", "sma"), np.zeros((3, 0)))
    margins = dataclasses.replace(MARGINS, ar=np.array([[0.8], [-0.5], [0.3]]), **none)
    model = tj.DCC(tj.GARCH(mean=tj.ARIMA((1, 0, 0))))
    params = dataclasses.replace(PARAMS, margins=margins)
    shocks = np.random.default_rng(0).normal(size=(40_000, 4, 3))
    paths = jax.jit(jax.vmap(lambda z: model.extend(params, Y, z)))(shocks)
    found = model.forecast(params, Y, 4, level=None)
    scale = np.sqrt(np.outer(*2 * [np.asarray(found.variance)[-1]]))
    simulated = np.cov(np.asarray(paths)[:, -1].T)
    assert_allclose(np.asarray(found.covariance)[-1] / scale, simulated / scale, atol=0.025)


def test_simulated_parameters_are_recovered_in_any_units():
    y = np.asarray(tj.DCC().simulate(PARAMS, jax.random.key(0), 4000))
    units = np.array([1e-4, 1, 1e3])
    fit = tj.fit(tj.DCC(), y * units)
    assert fit.status == tj.Status.CONVERGED
    assert_allclose(fit.params.alpha, 0.06, atol=0.012)
    assert_allclose(fit.params.beta, 0.9, atol=0.02)
    assert_allclose(fit.params.correlation, TARGET, atol=0.1)
    assert_allclose(fit.params.margins.omega / units**2, MARGINS.omega, rtol=0.5)
    assert_allclose(fit.loglik, tj.DCC().loglik(fit.params, y * units), rtol=1e-10)
    assert fit.correlations().shape == (4000, 3, 3)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y[:, :1], "at least two series"),
        (Y[:8], "too short"),
        (np.column_stack([Y, np.ones(150)]), "column 3 has no variance"),
        (np.column_stack([Y[:, 0], 1 - 2 * Y[:, 0], Y[:, 1]]), "column 1 is a linear combination"),
        (np.column_stack([Y, np.where(np.arange(150) < 4, Y[:, 0], np.nan)]), "column 3 has fewer"),
    ],
)
def test_bad_columns_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        tj.fit(tj.DCC(), y)


def test_bad_specifications_are_named():
    with pytest.raises(ValueError, match="margin must be"):
        tj.DCC(1)
    with pytest.raises(ValueError, match="share one distribution"):
        tj.DCC(tj.GARCH(dist="t"))

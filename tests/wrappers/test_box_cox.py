"""Models on the Box-Cox scale, against the inner model on data transformed by SciPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tsjax as tj

AIR = tj.datasets.load("air_passengers")
LYNX = tj.datasets.load("lynx")
WALK = tj.ARIMA((0, 1, 0))


def walk_params(sigma2, lam=None):
    return tj.BoxCoxParams(tj.ARIMAParams(*np.zeros((4, 0)), sigma2=sigma2), lam)


def test_the_airline_model_of_logarithms():
    model = tj.BoxCox(tj.ARIMA((0, 1, 1), (0, 1, 1), 12), 0)
    with pytest.warns(tj.FitWarning, match="not.positive"):
        fit = tj.fit(model, [AIR, 1e-9 * AIR, AIR - 104])
    assert fit.status.tolist() == [0, 0, tj.Status.NOT_POSITIVE]
    # R's arima() of the differenced logarithms.
    inner = fit[0].params.inner
    assert_allclose([inner.ma[0], inner.sma[0]], [-0.4018, -0.5569], atol=1e-4)
    assert_allclose(inner.sigma2, 0.001348, atol=1e-6)
    assert_allclose(fit.loglik[0] + np.log(AIR[13:]).sum(), 244.6965, atol=1e-4)
    assert_allclose(fit.loglik[1] - fit.loglik[0], 131 * np.log(1e9))
    assert (fit.nobs[0], fit.n_params[0], fit[0].arma_df) == (131, 3, 2)


def test_estimated_lambda_of_independent_values_matches_scipy():
    fit = tj.fit(tj.BoxCox(tj.ARIMA((0, 0, 0))), LYNX)
    z, lam = stats.boxcox(LYNX)
    assert_allclose(fit.params.lam, lam, rtol=1e-5)
    assert_allclose([fit.params.inner.mean, fit.params.inner.sigma2], [z.mean(), z.var()], 1e-5)
    profile = [stats.boxcox_llf(lam + step, LYNX) for step in (-1e-3, 0, 1e-3)]
    assert_allclose(fit.loglik, profile[1] - len(z) / 2 * np.log(2 * np.pi * np.e))
    assert_allclose(fit.stderr.lam, (-np.diff(profile, 2)[0] / 1e-6) ** -0.5, rtol=1e-4)
    assert fit.n_params == 3


def test_square_roots_have_exact_moments():
    """At lambda 1/2, y is (1 + z / 2)**2, whose moments have no terms past the second order."""
    params, variance = walk_params(9.0), 9.0 * np.arange(1, 4)
    forecast = tj.BoxCox(WALK, 0.5, bias_adjust=True).forecast(params, AIR, 3)
    square = stats.ncx2(1, AIR[-1] / (variance / 4), scale=variance / 4)
    assert_allclose(forecast.mean, square.mean())
    assert_allclose(forecast.variance, square.var())
    assert_allclose([forecast.lower[95], forecast.upper[95]], square.interval(0.95))


def test_medians_paths_and_terms_with_gaps():
    y, lam, model = np.where(np.arange(144) == 50, np.nan, AIR), -0.3, tj.BoxCox(WALK)
    params, z = walk_params(0.01, lam), special.boxcox(y, lam)

    @jax.jit
    def results(y):
        path = model.extend(params, y, np.array([1.0, 2.0, 99.0]))
        terms, inner = model.loglik_terms(params, y), model.filter_transformed(params, y)
        return path, terms, model.filter(params, y).mean, inner.residuals

    path, terms, fitted, residuals = results(y)
    assert_allclose(path, [*special.inv_boxcox(z[-1] + np.array([0.1, 0.3]), lam), np.inf])
    densities = stats.norm.logpdf(np.diff(z[:50]), scale=0.1) + (lam - 1) * np.log(y[1:50])
    assert_allclose(terms[:51], [0, *densities, 0])
    assert_allclose(fitted[:51], [np.nan, *y[:50]])
    assert_allclose(residuals[1:50], np.diff(z[:50]), atol=1e-14)
    # Under jit a zero cannot be refused, but it does not pass for a gap.
    assert all(np.isnan(result).all() for result in results(np.nan_to_num(y)))


def test_a_system_in_logarithms_with_a_closed_form():
    y = np.column_stack([AIR[:114], LYNX])
    fit, logs = tj.fit(tj.BoxCox(tj.VAR(1), 0), y), np.log(y)
    design = np.column_stack([np.ones(113), logs[:-1]])
    coefs = np.linalg.lstsq(design, logs[1:])[0]
    errors = logs[1:] - design @ coefs
    densities = stats.multivariate_normal(cov=errors.T @ errors / 113).logpdf(errors)
    assert_allclose(fit.loglik, densities.sum() - logs[1:].sum())
    forecast = fit.forecast(1)
    assert_allclose(forecast.mean[0], np.exp(np.append(1, logs[-1]) @ coefs))
    assert_allclose(forecast.covariance[0].diagonal(), forecast.variance[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tj.fit(tj.BoxCox(WALK), AIR - 104), "Box-Cox transform needs positive"),
        (lambda: tj.BoxCox(WALK, 1).loglik(walk_params(1.0), -AIR), "needs positive"),
        (lambda: tj.fit(tj.BoxCox(WALK, 2), 1e-12 * AIR), "loses their digits"),
        (lambda: tj.BoxCox(WALK, "log"), "lam must be a number"),
        (lambda: tj.BoxCox(tj.ARIMA), "not the class itself"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_joint_search_ends_where_the_public_likelihood_is_level():
    y, exog = tj.datasets.load("air_passengers"), np.random.default_rng(0).normal(size=144)
    y = np.where(np.arange(144) % 31 == 7, np.nan, y)
    model = tj.BoxCox(tj.ARIMA((1, 0, 0)))
    fit = tj.fit(model, y, exog=exog)
    value, slopes = jax.jit(jax.value_and_grad(model.loglik))(fit.params, y, exog=exog)
    assert fit.status == tj.Status.CONVERGED and fit.loglik == pytest.approx(float(value), abs=1e-6)
    relative = jax.tree.map(lambda slope, x: np.abs(slope * x).sum(), slopes, fit.params)
    assert max(jax.tree.leaves(relative)) < 0.02

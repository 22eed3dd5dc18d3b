"""ARIMA against R's figures, statsmodels' exact filter and a plain loop."""

import collections

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import SARIMAX

import tsjax as tj
from tsjax.fitting import small_jobs
from tsjax.models.arima.padded import widest_like

pytestmark = pytest.mark.xdist_group("core")

AIR, HURON = np.log(tj.datasets.load("air_passengers")), tj.datasets.load("lake_huron")
AIRLINE = tj.ARIMA((0, 1, 1), (0, 1, 1), period=12)


def params_of(ar=(), ma=(), sar=(), sma=(), sigma2=1.0, **more):
    return tj.ARIMAParams(*(np.array(x, float) for x in (ar, ma, sar, sma, sigma2)), **more)


def test_the_airline_model_equals_r():
    fit = tj.fit(AIRLINE, AIR)
    assert_allclose([*fit.params.ma, *fit.params.sma], [-0.4018, -0.5569], atol=5e-5)
    assert_allclose([*fit.stderr.ma, *fit.stderr.sma], [0.0896, 0.0731], atol=5e-5)
    assert fit.loglik == pytest.approx(244.6965, abs=5e-5)
    assert (fit.nobs, fit.n_params, fit.status) == (131, 3, tj.Status.CONVERGED)
    assert np.isnan(fit.residuals[:13]).all() and np.isfinite(fit.residuals[13:]).all()
    assert np.nanmean(fit.standardized_residuals**2) == pytest.approx(1)
    assert "-0.5569" in fit.summary()


@pytest.mark.parametrize("gaps", [[], [2, 5, 30, 31, 59]], ids=["complete", "gaps"])
def test_likelihood_and_forecasts_equal_the_exact_diffuse_filter(gaps):
    y, exog = 10 * AIR[:60], np.random.default_rng(0).normal(size=(66, 1))
    y[gaps] = np.nan
    model = tj.ARIMA((2, 1, 1), (1, 1, 1), period=4)
    params = params_of([0.5, -0.2], [0.3], [-0.4], [-0.6], 1.5, beta=np.array([0.7]))
    peer = SARIMAX(y, exog[:60], (2, 1, 1), (1, 1, 1, 4), use_exact_diffuse=True)
    peer = peer.filter([0.7, 0.5, -0.2, 0.3, -0.4, -0.6, 1.5])
    terms = np.asarray(model.loglik_terms(params, y, exog=exog[:60]))
    assert np.count_nonzero(terms) == 55 - len(gaps)
    assert_allclose(terms[terms != 0], peer.llf_obs[terms != 0], rtol=1e-7)
    found, expected = model.forecast(params, y, 6, exog=exog), peer.get_forecast(6, exog=exog[60:])
    assert_allclose([found.mean, found.variance], [expected.predicted_mean, expected.var_pred_mean])


def test_a_regression_with_gaps_reaches_statsmodels_optimum_and_errors():
    y, year = np.where(np.arange(98) % 17 == 5, np.nan, HURON), np.arange(98.0) - 45
    fit = tj.fit(tj.ARIMA((2, 0, 0)), y, exog=year)
    point = np.hstack([fit.params.mean, fit.params.beta, fit.params.ar, fit.params.sigma2])
    peer = SARIMAX(y, np.column_stack([np.ones(98), year]), (2, 0, 0))
    assert peer.loglike(point) == pytest.approx(fit.loglik)
    assert np.abs(peer.score(point)).max() < 1e-3
    for errors, kind in ((fit.stderr, "approx"), (fit.sandwich_stderr, "robust_approx")):
        found = np.hstack([errors.mean, errors.beta, errors.ar, errors.sigma2])
        assert_allclose(found, peer.smooth(point, cov_type=kind).bse, rtol=2e-3)


def test_the_conditional_sum_of_squares_of_an_autoregression_is_least_squares():
    fit = tj.fit(tj.ARIMA((2, 0, 0), method="css"), HURON)
    design = np.column_stack([np.ones(96), HURON[1:-1], HURON[:-2]])
    coefs, (rss,), *_ = np.linalg.lstsq(design, HURON[2:])
    assert_allclose([*fit.params.ar, fit.params.sigma2], [*coefs[1:], rss / 96], rtol=1e-5)
    assert fit.params.mean == pytest.approx(coefs[0] / (1 - coefs[1:].sum()))


def test_drift_is_the_mean_change():
    fit = tj.fit(tj.ARIMA((0, 1, 0), constant=True), AIR)
    assert_allclose(fit.forecast(3).mean, AIR[-1] + np.diff(AIR).mean() * np.arange(1, 4))


def test_any_free_values_give_a_stationary_and_invertible_model():
    free = 3 * np.random.default_rng(0).normal(size=(2, 50, 4))
    constrain = jax.vmap(
        lambda ar, ma: tj.ARIMA((4, 1, 4)).constrain(tj.ARIMAParams(ar, ma, ar[:0], ar[:0], 0.0))
    )
    params = jax.jit(constrain)(*free)
    for coefs in np.vstack([-params.ar, params.ma]):
        assert np.abs(np.roots([1, *coefs])).max() < 1 + 1e-9


def test_the_worked_forecast_of_an_autoregression():
    forecast = tj.ARIMA((1, 0, 0)).forecast(params_of([0.7], mean=np.array(10.0)), [9.0, 7.16], 60)
    rows = np.array([forecast.mean, forecast.lower[95], forecast.upper[95]]).T
    assert_allclose(rows[[0, -1]], [[8.01, 6.05, 9.97], [10, 7.26, 12.74]], atol=0.005)


def test_over_differencing_is_flagged_and_has_no_standard_error():
    noise = np.random.default_rng(3).normal(size=144)
    fit = tj.fit(AIRLINE, noise.cumsum())
    assert fit.status == tj.Status.BOUNDARY and fit.ok
    assert np.isnan(fit.stderr.sma[0]) and fit.stderr.ma[0] > 0


def test_small_jobs_share_a_program_and_keep_their_results(monkeypatch):
    monkeypatch.setattr(small_jobs, "_first_of_kind", {})
    monkeypatch.setattr(small_jobs, "_series_fitted", collections.Counter())
    model, line = tj.ARIMA((1, 1, 2)), np.arange(30.0)
    own = [tj.fit(model, y) for y in (HURON, line)]
    small_jobs._first_of_kind[widest_like(model)] = tj.ARIMA((0, 1, 0))
    shared = [tj.fit(model, y) for y in (HURON, line)]
    for found, expected in zip(shared, own, strict=True):
        assert (found.status, found.n_params) == (expected.status, expected.n_params)
        for ours, theirs in zip(
            *map(jax.tree.leaves, (found.params, expected.params)), strict=True
        ):
            assert_allclose(ours, theirs, atol=1e-6, strict=True)
    assert shared[0].aic == pytest.approx(own[0].aic, abs=1e-8)
    assert shared[1].status == tj.Status.NO_VARIANCE

    # Another order compiles nothing, and has statsmodels' likelihood at its optimum.
    monkeypatch.setattr(jax.stages.Lowered, "compile", None)
    fit = tj.fit(tj.ARIMA((2, 0, 1)), HURON)
    point = np.hstack([fit.params.mean, fit.params.ar, fit.params.ma, fit.params.sigma2])
    peer = SARIMAX(HURON, np.ones(98), (2, 0, 1))
    assert fit.n_params == 5 and peer.loglike(point) == pytest.approx(fit.loglik)
    assert np.abs(peer.score(point)).max() < 1e-3


def test_a_mixed_model_finds_the_optimum_where_its_roots_nearly_cancel():
    y = tj.datasets.m3().train[84]
    y = y[~np.isnan(y)]
    peer = SARIMAX(np.diff(y), order=(1, 0, 2), concentrate_scale=True)
    best = peer.fit([0.98, -1.9, 0.92], disp=False).llf
    assert best > peer.fit(disp=False).llf + 0.1
    assert tj.fit(tj.ARIMA((1, 1, 2)), y).loglik == pytest.approx(best, abs=1e-3)

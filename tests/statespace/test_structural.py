"""The structural models against statsmodels and published values."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.structural import UnobservedComponents

import tsjax as tj
from tsjax.numerics.gaps import known_gaps

NILE = tj.datasets.load("nile")
AIR = np.log(tj.datasets.load("air_passengers"))


def with_gaps(y):
    y = y.copy()
    y[[1, 4, 16, 40, 41, 42, -1]] = np.nan
    return y


def reference(y, level="lltrend", **options):
    return UnobservedComponents(y, level, use_exact_diffuse=True, **options)


def conditional_loglik(result):
    """statsmodels also gives the diffuse steps a term, which is free of data and variances."""
    return result.llf_obs[result.filter_results.forecasts_error_diffuse_cov[0, 0] < 1e-9].sum()


def test_nile():
    fit = tj.fit(tj.LocalLevel(), NILE)
    # Durbin and Koopman (2012), section 2.10.3.
    assert_allclose([fit.params.sigma2_irregular, fit.params.sigma2_level], [15099, 1469.1], 1e-4)
    assert (fit.status, fit.nobs) == (tj.Status.CONVERGED, 99)
    expected = reference(NILE, "llevel").smooth(jax.tree.leaves(fit.params), cov_type="approx")
    assert_allclose(fit.loglik, conditional_loglik(expected), rtol=1e-10)
    assert_allclose(jax.tree.leaves(fit.stderr), expected.bse, rtol=1e-4)
    assert_allclose(fit.smooth().states.mean[:, 0], expected.level.smoothed, rtol=1e-10)


def test_seasonal_model_with_gaps_and_a_regressor_matches_statsmodels():
    y, x = with_gaps(AIR), np.random.default_rng(0).normal(size=(150, 1))
    values, model = [3e-4, 7e-4, 1e-5, 6e-5], tj.BasicStructural(12)
    params = tj.StructuralParams(*values, beta=np.array([0.02]))
    expected = reference(y, seasonal=12, exog=x[:144]).smooth([*values, 0.02], cov_type="none")
    assert_allclose(model.loglik(params, y, exog=x[:144]), conditional_loglik(expected), 1e-9)

    smoothed, gaps = model.smooth(params, y, exog=x[:144]), np.isnan(y)
    assert_allclose(smoothed.states.mean, expected.smoothed_state[:3].T, atol=1e-9)
    assert_allclose(smoothed.states.cov, expected.smoothed_state_cov[:3, :3].T, atol=1e-11)
    filled = expected.get_prediction(information_set="smoothed")
    assert_allclose(smoothed.mean, np.where(gaps, filled.predicted_mean, y), rtol=1e-9)
    assert_allclose(smoothed.variance, np.where(gaps, filled.var_pred_mean, 0), rtol=1e-7)

    forecast, ahead = model.forecast(params, y, 6, exog=x), expected.get_forecast(6, exog=x[144:])
    assert_allclose(forecast.mean, ahead.predicted_mean, rtol=1e-9)
    assert_allclose(forecast.variance, ahead.var_pred_mean, rtol=1e-8)


def test_seasonal_panel():
    line = np.arange(40.0) + np.tile(np.arange(12.0) ** 2, 4)[:40]
    unseen = np.where(np.arange(144) % 12 == 3, np.nan, AIR)
    fit = tj.fit(tj.BasicStructural(12), [AIR, 1e9 + 1e6 * AIR, line[:36], unseen])
    best = reference(AIR, seasonal=12).fit(method="powell", disp=0, xtol=1e-8, ftol=1e-12)
    assert_allclose(fit.loglik[0], conditional_loglik(best), atol=1e-4)
    assert_allclose(jax.tree.leaves(fit[0].params), best.params, rtol=1e-2, atol=1e-9)
    assert fit.status[:3].tolist() == [tj.Status.BOUNDARY] * 2 + [tj.Status.NO_VARIANCE]
    assert fit.nobs.tolist() == [131, 131, 23, 120]

    forecast = fit.forecast(4)
    assert_allclose((forecast.mean[1] - 1e9) / 1e6, forecast.mean[0], rtol=1e-7)
    assert_allclose(forecast.mean[2], line[36:], rtol=1e-12)
    assert np.isfinite(forecast.mean).all()
    assert np.isinf(forecast.variance[3]).tolist() == [False, False, False, True]


def test_trend_without_disturbances_is_least_squares():
    y, time = with_gaps(NILE), np.arange(100)
    smoothed = tj.LocalLinearTrend().smooth(tj.StructuralParams(1.0, 0.0, 0.0), y)
    line = np.polyfit(time[~np.isnan(y)], y[~np.isnan(y)], 1)
    assert_allclose(smoothed.states.mean[:, 0], np.polyval(line, time))
    assert_allclose(smoothed.states.mean[:, 1], line[0])


def test_regressors_that_a_component_explains_are_refused():
    with pytest.raises(ValueError, match="regressor 0 is constant or collinear"):
        tj.fit(tj.LocalLinearTrend(), NILE, exog=np.arange(100.0))
    with pytest.raises(ValueError, match="regressor 0 is constant or collinear"):
        tj.fit(tj.BasicStructural(4), NILE, exog=np.arange(100) % 2)


def test_a_seasonal_model_needs_a_period_and_two_seasons():
    with pytest.raises(ValueError, match="needs its period"):
        tj.BasicStructural(1)
    with pytest.raises(ValueError, match="at least 24"):
        tj.fit(tj.BasicStructural(12), AIR[:20])


@pytest.mark.parametrize(
    ("model", "gaps"),
    [(tj.LocalLevel(), False), (tj.LocalLinearTrend(), False), (tj.BasicStructural(4), True)],
)
def test_the_reduced_form_has_the_kalman_filters_likelihood_and_gradient(model, gaps):
    rng, y = np.random.default_rng(0), with_gaps(AIR[:50]) if gaps else AIR[:50]
    params = tj.StructuralParams(*rng.uniform(size=len(model._names)), beta=rng.normal(size=2))
    arguments = params, y, rng.normal(size=(50, 2)), rng.uniform(size=50)
    with known_gaps(gaps):
        found, expected = (
            jax.tree.leaves(jax.jit(jax.value_and_grad(loglik, (0, 1, 2)))(*arguments))
            for loglik in (model.objective.loglik, model.objective.exact_loglik)
        )
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10)


def test_the_reduced_form_keeps_its_digits_for_as_long_a_series_as_it_is_used_on():
    model, y = tj.LocalLinearTrend(), np.random.default_rng(0).normal(size=4096)
    params, components = tj.StructuralParams(*np.array([1.0, 0.0, 1e-14])), model._components
    assert components.keeps_digits(y) and not components.keeps_digits(np.zeros(5120))
    with known_gaps(False):
        found = jax.jit(model.objective.loglik)(params, y, None, None)
    assert float(found) == pytest.approx(float(model.loglik(params, y)), abs=1e-3)

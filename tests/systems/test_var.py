"""The VAR against statsmodels, on the US macro data."""

import numpy as np
import pytest
import statsmodels.tsa.api as sm

import tsjax as tj
from tests.systems.system_data import GROWTH, LEVELS, close, same_test, var_fits


@pytest.mark.parametrize(("lags", "trend"), [(1, "n"), (2, "c"), (4, "ctt")])
def test_estimates_forecasts_and_responses(lags, trend):
    fit, reference = var_fits(lags, trend)
    assert (fit.steps, fit.nobs) == (0, reference.nobs)
    close(fit.params.coefs, reference.coefs)
    close(fit.params.cov, reference.sigma_u_mle)
    close(fit.loglik, reference.llf)

    forecast = fit.forecast(8, level=95, df_correction=True)
    expected = reference.forecast_interval(GROWTH[-lags:], 8)
    close([forecast.mean, forecast.lower[95], forecast.upper[95]], expected)
    close(forecast.covariance, reference.mse(8))
    close(fit.impulse_responses(10, df_correction=True), reference.orth_ma_rep(10))


def test_equations():
    fit, reference = var_fits(2)
    equations = fit.equations()
    close(equations.coef, reference.params.T)
    close(equations.stderr, reference.stderr.T)
    close(equations.pvalues, reference.pvalues.T)
    close(equations.sigma, np.diag(reference.sigma_u) ** 0.5)
    close(equations.r_squared, 1 - reference.resid.var(0) / GROWTH[2:].var(0))
    assert equations.terms[:2] == ("intercept", "y0[-1]")
    assert repr(equations).count("R-squared") == equations._repr_html_().count("<table>") == 3


def test_roots():
    fit, reference = var_fits(2)
    close(abs(fit.companion_roots()), np.sort(1 / abs(reference.roots))[::-1])
    assert fit.is_stable()
    assert not fit.model.is_stable(tj.VARParams(3 * fit.params.coefs, cov=fit.params.cov))


@pytest.mark.parametrize(("lags", "trend"), [(2, "c"), (4, "ctt")])
def test_tests(lags, trend):
    fit, reference = var_fits(lags, trend)
    same_test(tj.stats.granger_causality(fit, [1, 2], "y0"), reference.test_causality(0, [1, 2]))
    same_test(tj.stats.instantaneous_causality(fit, 1), reference.test_inst_causality(1))
    same_test(tj.stats.portmanteau(fit, 12), reference.test_whiteness(12, adjusted=True))
    same_test(tj.stats.multivariate_normality(fit), reference.test_normality())


def test_other_forms_of_the_tests():
    fit, reference = var_fits(2)
    ours = tj.stats.granger_causality(fit, 1, form="chi2")
    same_test(ours, reference.test_causality([0, 2], 1, kind="wald"))
    assert "the past of y1 does not help to predict y0, y2" in repr(ours)
    same_test(tj.stats.portmanteau(fit, adjusted=False), reference.test_whiteness())


def test_diagnose_runs_the_tests_of_a_system():
    fit, reference = var_fits(2)
    tests = tj.stats.diagnose(fit, 12)
    same_test(tests["portmanteau"], reference.test_whiteness(12, adjusted=True))
    same_test(tests["multivariate_normality"], reference.test_normality())


def test_lag_order():
    ours, reference = tj.stats.select_var_order(LEVELS, 8), sm.VAR(LEVELS).select_order(8)
    for name, theirs in {"aic": "aic", "bic": "bic", "hq": "hqic"}.items():
        close(getattr(ours, name), reference.ics[theirs])
        assert ours.orders[name] == reference.selected_orders[theirs]
    n, width = ours.nobs, 1 + 3 * np.arange(9)
    close(ours.aicc, ours.aic - 6 * width / n + 3 * (n + width) / (n - width - 4) - 3)
    assert repr(ours).count("*") == 4


def test_trend_seasons_and_regressors():
    time = np.arange(len(GROWTH) + 5)
    exog = np.column_stack([time >= 120, 50 + np.sin(time)])
    columns = np.column_stack([np.eye(4)[time % 4, :3] - 0.25, exog])
    fit = tj.fit(tj.VAR(1, "ct", period=4), GROWTH, exog=exog[:-5])
    reference = sm.VAR(GROWTH, exog=columns[:-5]).fit(1, trend="ct")
    params = fit.params
    table = [params.intercept, params.trend, params.seasonal, params.exog, params.coefs[0]]
    close(np.column_stack(table), reference.params.T)
    close(fit.forecast(5, exog=exog[-5:]).mean, reference.forecast(GROWTH[-1:], 5, columns[-5:]))


def test_no_lags_is_a_mean_and_a_covariance():
    fit = tj.fit(tj.VAR(0), GROWTH)
    forecast = fit.forecast(2)
    close(forecast.mean[1], GROWTH.mean(0))
    close(forecast.covariance[1], np.cov(GROWTH.T, ddof=0))

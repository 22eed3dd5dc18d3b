"""The VECM against statsmodels, and against the VARs at the ends of its range of ranks."""

import re

import jax
import numpy as np
import pandas as pd
import pytest

import tsjax as tj
from tests.systems.system_data import LEVELS, close, danish_fit, same_test, vecm_fits

CASES = [
    (0, 1, "none"),
    (1, 2, "restricted_constant"),
    (3, 1, "constant"),
    (2, 1, "restricted_trend"),
    (1, 2, "trend"),
]


@pytest.mark.parametrize("case", CASES)
def test_estimates_forecasts_and_conversion(case):
    fit, reference = vecm_fits(*case)
    params = fit.params
    close(params.alpha, reference.alpha)
    close(params.beta, reference.beta)
    close(params.gamma.transpose(1, 0, 2).reshape(3, -1), reference.gamma)
    close(params.cov, reference.sigma_u)
    close(fit.loglik, reference.llf)
    forecast = fit.forecast(6, level=95)
    expected = reference.predict(6, alpha=0.05)
    close([forecast.mean, forecast.lower[95], forecast.upper[95]], expected)

    levels = fit.model.to_var(params)
    close(levels.coefs, reference.var_rep)
    jax.tree.map(close, fit.model.from_var(levels), params)


def test_standard_errors_responses_and_tests():
    fit, reference = vecm_fits(2, 1, "restricted_trend")
    equations = fit.equations()
    errors = [reference.stderr_det_coef, reference.stderr_gamma, reference.stderr_alpha]
    close(equations.stderr, np.hstack(errors))
    close(equations.relations.coef.T, np.vstack([reference.beta, reference.det_coef_coint]))
    close(equations.relations.stderr.T, reference.stderr_coint)
    assert "relation0[-1]" in repr(equations)

    close(fit.impulse_responses(10), reference.orth_ma_rep(10))
    close(fit.long_run_effects(), reference.orth_ma_rep(600)[-1])
    close(fit.equilibrium_errors()[2:-1], reference._y_lag1.T @ equations.relations.coef.T)
    same_test(tj.stats.granger_causality(fit, 1, 0), reference.test_granger_causality(0, 1))
    same_test(tj.stats.instantaneous_causality(fit, 1), reference.test_inst_causality(1))
    same_test(tj.stats.multivariate_normality(fit), reference.test_normality())


def test_the_summary_names_the_series_and_tests_no_normalised_entry():
    fit = tj.fit(tj.VECM(2, 1), pd.DataFrame(LEVELS, columns=["gdp", "spending", "investment"]))
    assert fit.stderr.beta[0, 0] == 0 and (fit.stderr.beta[1:] > 0).all()
    assert re.search(r"beta\[0, 0\] +1.0000 +fixed", fit.summary())
    assert "0 gdp, 1 spending, 2 investment" in fit.summary()


def test_portmanteau_without_a_free_constant():
    fit, reference = vecm_fits(1, 2, "restricted_constant")
    same_test(tj.stats.portmanteau(fit, 8), reference.test_whiteness(8, adjusted=True))


def test_danish_money_demand():
    """Johansen and Juselius (1990)."""
    params = danish_fit().params
    np.testing.assert_allclose(params.beta[:, 0], [1, -1.03, 5.21, -4.22], atol=0.005)
    np.testing.assert_allclose(params.coint_intercept, [-6.06], atol=0.005)
    np.testing.assert_allclose(params.alpha[:, 0], [-0.213, 0.115, 0.023, 0.029], atol=0.0005)


def test_rank_zero_is_a_var_in_differences_and_full_rank_one_in_levels():
    from statsmodels.tsa.api import VAR

    empty, changes = tj.fit(tj.VECM(1, 0), LEVELS), VAR(np.diff(LEVELS, axis=0)).fit(1)
    close(empty.params.gamma, changes.coefs)
    close(empty.loglik, changes.llf)
    steps = changes.forecast(np.diff(LEVELS, axis=0)[-1:], 4)
    close(empty.forecast(4).mean, LEVELS[-1] + steps.cumsum(0))

    full, levels = tj.fit(tj.VECM(1, 3), LEVELS), VAR(LEVELS).fit(2)
    close(full.to_var().coefs, levels.coefs)
    close(full.loglik, levels.llf)
    assert full.n_params == levels.params.size + 6

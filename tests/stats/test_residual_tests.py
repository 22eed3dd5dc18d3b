from types import SimpleNamespace

import jax
import numpy as np
import pytest
import scipy.stats
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.diagnostic import acorr_ljungbox

from tests.stats.inference_data import R, X, Y, assert_size, figures, noise, repeated
from tsjax import stats
from tsjax.stats.tests import serial_correlation


def test_portmanteau_tests_match_statsmodels():
    expected = acorr_ljungbox(Y, [8], boxpierce=True, model_df=2).to_numpy()[0]
    found = [figures(test(Y, 8, fitted_df=2)) for test in (stats.ljung_box, stats.box_pierce)]
    assert_allclose(np.ravel(found), expected)


def test_jarque_bera_and_arch_lm_match_references():
    assert_allclose(figures(stats.jarque_bera(Y)), scipy.stats.jarque_bera(Y))
    squares = (Y - Y.mean()) ** 2
    design = np.column_stack([np.ones(98), squares[1:-1], squares[:-2]])
    assert_allclose(stats.arch_lm(Y, 2).statistic, 98 * sm.OLS(squares[2:], design).fit().rsquared)


def test_a_fit_gives_its_residuals_and_degrees_of_freedom():
    residuals = np.stack([Y, np.where(np.arange(100) < 60, np.nan, Y)])
    fit = SimpleNamespace(standardized_residuals=residuals, arma_df=np.array([2, 1]))
    tests = stats.diagnose(fit)
    assert_array_equal([tests["ljung_box"].lags, tests["ljung_box"].df], [[10, 8], [8, 7]])
    expected = acorr_ljungbox(Y[60:], [8], model_df=1).to_numpy()[0]
    assert_allclose(figures(tests["ljung_box"][1]), expected)
    assert_allclose(tests["jarque_bera"].statistic[1], scipy.stats.jarque_bera(Y[60:]).statistic)
    assert "no ARCH effects" in str(tests)


def test_sizes_with_and_without_gaps():
    y = noise(1, 300)
    for panel in (y, np.where(noise(2, 300) > 1.3, np.nan, y)):
        for _, test in stats.diagnose(panel).items():
            assert_size(test, low=0.03, high=0.07)
    assert_size(stats.box_pierce(y, 10), low=0.03)


@pytest.mark.parametrize("side", R["durbin_watson"])
def test_durbin_watson_matches_lmtest(side):
    test = stats.durbin_watson(Y, exog=X, alternative=side)
    assert_allclose(figures(test), R["durbin_watson"][side], rtol=1e-6)


def test_durbin_watson_approximation_is_near_the_exact_pvalue(monkeypatch):
    test = stats.durbin_watson(np.where(np.arange(100) % 17 == 5, np.nan, Y), exog=X)
    exact = test.critical_value(0.05)
    monkeypatch.setattr(serial_correlation, "_EXACT_UP_TO", 10)
    assert_allclose(test.critical_value(0.05), exact, atol=1e-3)


def test_breusch_godfrey_matches_lmtest():
    assert_allclose(figures(stats.breusch_godfrey(repeated(Y), 4, exog=X)[0]), R["breusch_godfrey"])
    test = stats.breusch_godfrey(stats.ols(Y, X), 4, form="f")
    assert_allclose(figures(test), R["breusch_godfrey_f"])


def test_serial_correlation_sizes():
    assert_size(stats.breusch_godfrey(noise(3), 4, exog=X))
    gappy = np.where(noise(4, 25) > 1.5, np.nan, noise(5, 25))
    assert_size(stats.durbin_watson(gappy, exog=X[:25]))


def test_works_under_jit_and_vmap_in_float32():
    def pvalues(y):
        return stats.diagnose(y).pvalue["ljung_box"], stats.durbin_watson(y, exog=X).pvalue

    with jax.enable_x64(False):
        found = jax.jit(jax.vmap(pvalues))(np.stack([Y, Y * 1e-9]).astype(np.float32))
    expected = [acorr_ljungbox(Y, [10]).lb_pvalue.item(), R["durbin_watson"]["positive"][1]]
    assert_allclose(np.transpose(found), [expected, expected], rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.ljung_box(Y, 0), "lags must be"),
        (lambda: stats.ljung_box(Y, 100), "at least 101"),
        (lambda: stats.ljung_box(Y, 2, fitted_df=2), "must exceed"),
        (lambda: stats.jarque_bera(np.ones(100)), "no variation"),
        (lambda: stats.durbin_watson(stats.ols(Y, X), exog=X), "already"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

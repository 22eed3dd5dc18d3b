import jax
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import fdtrc, ndtr
from scipy.stats import ttest_ind

from tests.stats.inference_data import DESIGN, NILE, R, X, Y, assert_size, figures, noise, repeated
from tsjax import stats
from tsjax.stats.nulls.brownian import SupF


def test_chow_matches_strucchange():
    assert_allclose(figures(stats.chow(repeated(Y), 40, exog=X)[0]), R["chow"])
    assert_allclose(figures(stats.chow(stats.ols(repeated(Y), X), -60)[0]), R["chow"])


def test_robust_chow_matches_a_wald_test_of_interactions():
    design = np.hstack([DESIGN, DESIGN * (np.arange(100) >= 40)[:, None]])
    expected = sm.OLS(Y, design).fit(cov_type="HC3").f_test(np.eye(6)[3:])
    test = stats.chow(repeated(Y), 40, exog=X, covariance="hc3")[0]
    assert_allclose(figures(test), [expected.fvalue, fdtrc(3, 37, expected.fvalue)])


def test_chow_forecast_matches_a_test_of_impulse_dummies():
    expected = sm.OLS(Y, np.hstack([DESIGN, np.eye(100)[:, -2:]])).fit().f_test(np.eye(5)[3:])
    assert_allclose(figures(stats.chow_forecast(repeated(Y), 98, exog=X)[0]), figures(expected))


def test_sup_f_matches_strucchange():
    test = stats.sup_f(repeated(Y), exog=X)[0]
    assert_allclose([test.statistic * test.df, test.at], R["sup_f"][::2])
    assert_allclose(test.path[40], R["chow"][0])


@pytest.mark.parametrize(("df", "published"), [(1, 8.85), (2, 11.79), (3, 14.15), (10, 27.03)])
def test_sup_f_limit_matches_andrews(df, published):
    # Andrews (1993) simulated on a grid of 3,600 dates, with 10,000 draws.
    found = df * SupF(np.array(df), np.array(3600), 0.15).critical_value(0.05)
    assert_allclose(found, published, rtol=0.02)


def test_cusum_matches_strucchange():
    test = stats.cusum(repeated(Y), exog=X)[0]
    assert_allclose(test.residuals[3:], R["recursive_residuals"])
    assert_allclose(test.statistic, R["cusum"][0])
    # strucchange stops the series of reflections early; these are its next two terms.
    a = test.statistic
    omitted = 2 * (np.exp(-16 * a**2) * ndtr(-7 * a) + np.exp(-36 * a**2) * ndtr(-3 * a))
    assert_allclose(test.pvalue, R["cusum"][1] + omitted, rtol=1e-5)
    assert_allclose(test.critical_value(0.05), 0.948, atol=5e-4)
    assert (abs(test.path) < test.bound())[3:].all()
    assert_allclose(figures(stats.cusum(repeated(Y), exog=X, residuals="ols")[0]), R["ols_cusum"])


def test_a_step_dummy_and_gaps_leave_the_sums_of_squares_right():
    exog = np.column_stack([X[:, 0], np.arange(100) >= 50])
    y = np.where(np.arange(100) % 30 == 1, np.nan, Y)
    errors = stats.cusum(repeated(y), exog=exog).residuals[0]
    assert list(np.flatnonzero(np.isnan(errors))) == [0, 1, 2, 31, 50, 61, 91]
    assert_allclose(
        np.nansum(errors**2), sm.OLS(y, sm.add_constant(exog), missing="drop").fit().ssr
    )


def test_positions_are_those_of_each_series_in_a_ragged_panel():
    test = stats.sup_f([NILE, NILE[:70]])
    assert_allclose(test.statistic[0], R["nile_sup_f"][0])
    assert list(test.at) == [28, 28] and 0 < test.pvalue[0] < 1e-10
    found = stats.chow([NILE, NILE[:70]], 28).statistic[1]
    assert_allclose(found, ttest_ind(NILE[:28], NILE[28:70]).statistic ** 2)


def test_sizes():
    y = noise(1)
    assert_size(stats.chow(y, 40, exog=X))
    assert_size(stats.chow_forecast(y, 95, exog=X))
    assert_size(stats.sup_f(y, exog=X))
    unequal = y * np.where(np.arange(100) < 30, 3, 1)
    assert stats.chow(unequal, 30, exog=X).reject().mean() > 0.15
    assert_size(stats.chow(unequal, 30, exog=X, covariance="hc3"), high=0.07)
    # The CUSUM boundaries are asymptotic, and conservative in a sample of 100.
    assert_size(stats.cusum(y, exog=X), low=0.025)
    assert_size(stats.cusum(y, exog=X, residuals="ols"), low=0.02)


def test_works_under_jit_and_grad_in_float32():
    def statistic(y):
        return stats.sup_f(y, exog=X).statistic

    with jax.enable_x64(False):
        value, slope = jax.jit(jax.value_and_grad(statistic))(Y.astype(np.float32))
    assert_allclose(3 * value, R["sup_f"][0], rtol=1e-3)
    assert np.isfinite(slope).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.chow(Y, 100, exog=X), "at must"),
        (lambda: stats.chow(Y, 0.5, exog=X), "at must"),
        (lambda: stats.chow_forecast(Y, 1), "each side"),
        (lambda: stats.sup_f(Y[:20], exog=X[:20]), "at least 27"),
        (lambda: stats.sup_f(Y, trim=15), "trim"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

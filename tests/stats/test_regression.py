import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from tests.stats.inference_data import DESIGN, R, X, Y, assert_size, figures, noise
from tsjax import stats
from tsjax.numerics.long_run import andrews_bandwidth, newey_west_bandwidth

WEIGHTS = np.linspace(1, 5, 100)
ERROR_COV = toeplitz(0.5 ** np.arange(100))
GAPPY = np.where(np.isin(np.arange(100), [0, 30, 31]), np.nan, Y)
SEEN = ~np.isnan(GAPPY)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda: stats.ols(GAPPY, X), sm.OLS(Y[SEEN], DESIGN[SEEN])),
        (lambda: stats.ols(GAPPY, X, constant=False), sm.OLS(Y[SEEN], X[SEEN])),
        (
            lambda: stats.wls(GAPPY, X, weights=WEIGHTS),
            sm.WLS(Y[SEEN], DESIGN[SEEN], WEIGHTS[SEEN]),
        ),
        (
            lambda: stats.gls(GAPPY, X, error_cov=ERROR_COV),
            sm.GLS(Y[SEEN], DESIGN[SEEN], ERROR_COV[SEEN][:, SEEN]),
        ),
    ],
    ids=["ols", "no constant", "wls", "gls"],
)
def test_matches_statsmodels_with_gaps(ours, theirs):
    fit, expected = ours(), theirs.fit()
    names = {"coef": "params", "stderr": "bse", "pvalues": "pvalues", "sigma2": "scale"}
    names |= {"r_squared": "rsquared", "adjusted_r_squared": "rsquared_adj", "loglik": "llf"}
    for name, other in names.items():
        assert_allclose(getattr(fit, name), getattr(expected, other), err_msg=name)
    assert_allclose([fit.aic, fit.bic], [expected.aic + 2, expected.bic + np.log(97)])
    assert_allclose(np.transpose(fit.conf_int(90)), expected.conf_int(0.1))
    assert_allclose(figures(fit.f_test()), [expected.fvalue, expected.f_pvalue])
    assert_allclose(fit.residuals[SEEN], expected.resid)
    assert_allclose(fit.predict(X), fit.fitted)


@pytest.mark.parametrize("kind", ["hc0", "hc1", "hc2", "hc3"])
def test_heteroskedasticity_robust_covariance(kind):
    expected = sm.OLS(Y, DESIGN).fit(cov_type=kind.upper()).cov_params()
    assert_allclose(stats.ols(Y, X, covariance=kind).cov, expected)


def test_bandwidths_match_sandwich():
    def bandwidths(scores, weights):
        rules = andrews_bandwidth, newey_west_bandwidth
        return {kernel: [rule(scores, kernel, weights) for rule in rules] for kernel in R["hac"]}

    scores = DESIGN * sm.OLS(Y, DESIGN).fit().resid[:, None]
    for kernel, found in jax.jit(bandwidths)(scores, np.array([0.0, 1, 1])).items():
        expected = R["hac"][kernel]
        assert_allclose(found, [expected["andrews_bandwidth"], expected["newey_west_bandwidth"]])


def test_hac_matches_sandwich():
    assert_allclose(stats.ols(Y, X, covariance="hac").cov, R["hac"]["bartlett"]["andrews"])


def test_prewhitening_and_fixed_lags():
    fit = stats.ols(Y, X, covariance=stats.HAC("quadratic_spectral", prewhiten=True))
    assert_allclose(fit.cov, R["hac"]["quadratic_spectral"]["prewhitened"])
    expected = sm.OLS(Y, DESIGN).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert_allclose(stats.ols(Y, X, covariance=stats.HAC(bandwidth=5)).stderr, expected.bse)


def test_long_run_variance_and_mean_match_sandwich():
    variance = R["hac"]["parzen"]["mean_variance"]
    assert_allclose(stats.long_run_variance(Y, kernel="parzen"), 100 * variance)
    test = stats.mean_test(Y, 1, kernel="parzen")
    assert_allclose(test.statistic, (Y.mean() - 1) / np.sqrt(variance))
    assert_allclose(test.conf_int()[1], Y.mean() + 1.984217 * np.sqrt(variance), rtol=1e-6)


def test_mean_test_size_on_a_dependent_series():
    y = lfilter([1], [1, -0.5], noise(1, 300))
    assert_size(stats.mean_test(y, prewhiten=True), high=0.075)


def test_restrictions_match_statsmodels():
    small, full = stats.ols(np.tile(Y, (2000, 1)), X[:, :1])[0], stats.ols(Y, X)
    their_small, theirs = sm.OLS(Y, DESIGN[:, :2]).fit(), sm.OLS(Y, DESIGN).fit()
    matrix, value = np.array([[1.0, 0, 0], [0, 1, 1]]), np.array([1, 0.2])
    expected = theirs.wald_test((matrix, value), use_f=False, scalar=True)
    assert_allclose(figures(full.wald_test(matrix, value)), figures(expected))
    assert_allclose(figures(stats.wald_test(full.coef, full.cov, matrix, value)), figures(expected))
    assert_allclose(full.t_test([0, 1, 1], 0.2).pvalue, theirs.t_test(([0, 1, 1], 0.2)).pvalue)
    assert_allclose(figures(stats.anova(small, full)), theirs.compare_f_test(their_small)[:2])
    ratio = stats.likelihood_ratio_test(small, full)
    assert_allclose([*figures(ratio), ratio.df], theirs.compare_lr_test(their_small))
    with pytest.raises(ValueError, match="restricted one first"):
        stats.anova(full, small)
    with pytest.raises(ValueError, match="different observations"):
        stats.likelihood_ratio_test(small, stats.ols(GAPPY, X))


def test_sizes():
    y = noise(2)
    small, full = stats.ols(y, X[:, :1]), stats.ols(y, X)
    assert_size(full.t_test("x1"))
    assert_size(full.f_test())
    assert_size(full.wald_test(), high=0.07)
    assert_size(stats.anova(small, full))
    assert_size(stats.likelihood_ratio_test(small, full), high=0.07)
    assert "2000 of 2000" in str(full)
    assert_allclose(full[3].pvalues, sm.OLS(y[3], DESIGN).fit().pvalues)


def test_names_follow_a_frame_and_are_escaped():
    frame = pd.DataFrame(X, columns=["<price>", "rain"])
    fit = stats.ols(pd.Series(Y), frame)
    assert_allclose(fit.t_test("rain").pvalue, fit.pvalues[2])
    assert_allclose(fit.predict(frame[["rain", "<price>"]]), fit.fitted)
    assert "&lt;price&gt;" in fit._repr_html_() and "R-squared" in str(fit)
    with pytest.raises(ValueError, match="'rain'"):
        stats.ols(Y, frame.assign(rain=2 * X[:, 0] + 1))


def test_units_do_not_cost_digits():
    expected = stats.ols(Y, X, covariance="hc3").tvalues[1:]
    found = stats.ols(Y * 1e-9, X * [1, 1e9] + [1e9, 0], covariance="hc3").tvalues[1:]
    assert_allclose(found, expected, rtol=1e-5)


def test_a_bad_series_does_not_spoil_a_panel():
    with pytest.warns(UserWarning, match="NaN for 2 of 3"):
        fit = stats.ols(np.stack([Y, Y * np.nan, Y]), np.stack([X, X, X * [1, 0]]))
    assert_allclose(fit.coef[0], stats.ols(Y, X).coef)
    assert np.isnan(fit.pvalues[1:]).all() and np.isnan(fit.f_test().pvalue[1:]).all()


def test_works_under_jit_and_grad_in_float32():
    def outputs(y):
        slope = jax.grad(lambda y: stats.long_run_variance(y, kernel="parzen"))(y)
        fit = stats.ols(y, X)
        return fit.pvalues, fit.f_test().pvalue, slope

    with jax.enable_x64(False):
        pvalues, overall, slope = jax.jit(outputs)(GAPPY.astype(np.float32))
    expected = stats.ols(GAPPY, X)
    assert_allclose([*pvalues, overall], [*expected.pvalues, expected.f_test().pvalue], rtol=1e-3)
    step = 1e-5 * (np.arange(100) == 5)
    up, down = (stats.long_run_variance(GAPPY + s, kernel="parzen") for s in (step, -step))
    assert np.isfinite(slope).all()
    assert_allclose(slope[5], (up - down) / 2e-5, rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.ols(Y, X[:50]), "100 rows"),
        (lambda: stats.ols(Y[:3], X[:3]), "at least 4"),
        (lambda: stats.ols(Y, constant=False), "nothing to regress"),
        (lambda: stats.ols(Y, X, covariance="robust"), "covariance must be"),
        (lambda: stats.wls(Y, X, weights=-WEIGHTS), "not negative"),
        (lambda: stats.wls(Y, X, weights=WEIGHTS[:9]), "weights"),
        (lambda: stats.gls(Y, X, error_cov=-ERROR_COV), "positive definite"),
        (lambda: stats.HAC(bandwidth=0), "bandwidth"),
        (lambda: stats.ols(Y, X).f_test([[0, 1, 0], [0, 2, 0]]), "follow from"),
        (lambda: stats.ols(Y, X).conf_int(0.95), "percentage"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()

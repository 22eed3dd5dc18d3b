import numpy as np
import pytest
from arch.univariate import HARX
from numpy.testing import assert_allclose
from scipy import linalg, stats

import tsjax as tj
from tests.garch.reference import RETURNS

REALISED = np.log((RETURNS[:1600].reshape(-1, 4) ** 2).sum(1))


def test_estimates_errors_and_forecasts_equal_those_of_arch():
    exog = np.random.default_rng(0).normal(size=(405, 1))
    fit = tj.fit(tj.HAR(), REALISED, exog=exog[:400])
    peer = HARX(REALISED, exog[:400], lags=[1, 5, 22]).fit(disp="off")
    for found, expected in ((fit.params, peer.params), (fit.stderr, peer.std_err)):
        assert_allclose([found.intercept, *found.coefs, *found.beta], expected[:-1], rtol=1e-4)
    assert_allclose(fit.loglik, peer.loglikelihood, rtol=1e-10)
    found, expected = fit.forecast(5, exog=exog[400:]), peer.forecast(horizon=5, x=exog[400:].T)
    assert_allclose(found.mean, expected.mean.to_numpy()[-1], rtol=1e-9)
    assert_allclose(found.variance, expected.variance.to_numpy()[-1], rtol=1e-9)


def test_a_panel_has_the_accuracy_of_qr_however_smooth_or_wild_its_series():
    noise, time = np.random.default_rng(1).normal(size=400), np.arange(400)
    panel = np.stack(
        [
            REALISED,
            np.where(time < 130, np.nan, REALISED),
            1e6 + noise,
            noise.cumsum(),
            noise.cumsum().cumsum(),
            np.sin(time / 40) + 1e-4 * noise,
            np.where(time == 0, 1e7, noise),
        ]
    )
    fit = tj.fit(tj.HAR(), panel)
    for row, y in enumerate(panel):
        y = y[~np.isnan(y)] - np.nanmedian(y)
        past = np.lib.stride_tricks.sliding_window_view(y[:-1], 22)
        x = np.column_stack([np.ones(len(past)), *(past[:, -n:].mean(1) for n in (1, 5, 22))])
        coefs = linalg.lstsq(x, y[22:])[0]
        assert_allclose(fit.params.coefs[row], coefs[1:], rtol=1e-8)
        assert_allclose(fit.params.sigma2[row], np.mean((y[22:] - x @ coefs) ** 2), rtol=1e-8)


def test_with_gaps_the_likelihood_and_forecasts_are_those_of_the_dense_normal():
    y, model = REALISED[:40].copy(), tj.HAR((1, 3))
    y[[0, 10, 11, 20, 39]] = np.nan
    params = tj.HARParams(np.array(-0.3), np.array([0.4, 0.3]), np.zeros(0), np.array(0.7))
    lags = linalg.toeplitz([1, -0.5, -0.1, -0.1, *[0] * 37], np.zeros(41))[3:]
    impact = np.linalg.inv(lags[:, 3:])
    mean, cov = impact @ (-0.3 - lags[:, :3] @ y[1:4]), 0.7 * impact @ impact.T
    values = np.append(y[4:], [np.nan] * 2)
    seen = ~np.isnan(values)
    dense = stats.multivariate_normal(mean[seen], cov[np.ix_(seen, seen)])
    assert_allclose(model.loglik(params, y), dense.logpdf(values[seen]), rtol=1e-10)
    gains = cov[-2:, seen] @ np.linalg.inv(dense.cov)
    found = model.forecast(params, y, 2)
    assert_allclose(found.mean, mean[-2:] + gains @ (values - mean)[seen], rtol=1e-9)
    assert_allclose(found.variance, np.diag(cov[-2:, -2:] - gains @ cov[seen, -2:]), rtol=1e-9)


def test_explosive_coefficients_keep_the_likelihood_after_an_early_gap():
    y, model = REALISED.copy(), tj.HAR((1, 3))
    y[10] = np.nan
    params = tj.HARParams(np.array(0.1), np.array([1.2, 1.3]), np.zeros(0), np.array(0.7))
    after = model.loglik_terms(params, y)[14:]
    assert_allclose(after, model.loglik_terms(params, REALISED)[14:], rtol=1e-9)


@pytest.mark.parametrize(
    "model", [tj.HAR(), tj.DirectAR(2, 3), tj.EGARCH(variance_exog=(0,))], ids=str
)
def test_a_missing_regressor_keeps_its_last_value(model):
    y, exog = RETURNS[:400].copy(), 20 + np.random.default_rng(0).normal(size=400)
    holidays = np.arange(30, 400, 25)
    y[holidays], exog[holidays] = np.nan, exog[holidays - 1]
    missing = np.where(np.isnan(y), np.nan, exog)
    fit = tj.fit(model, y, exog=missing)
    assert fit.loglik == pytest.approx(tj.fit(model, y, exog=exog).loglik, rel=1e-12)
    assert fit.loglik == pytest.approx(float(model.loglik(fit.params, y, exog=missing)), rel=1e-9)


def test_a_holiday_spoils_no_later_step_of_a_backtest():
    y, exog = REALISED.copy(), np.random.default_rng(0).normal(size=400)
    y[-5] = y[-3] = exog[-5] = exog[-3] = np.nan
    found = tj.evaluation.backtest(tj.HAR(), y, 5, windows=1, exog=exog)
    carried = exog[[-6, -4, -4, -2, -1]]
    expected = tj.fit(tj.HAR(), y[:-5], exog=exog[:-5]).forecast(5, exog=carried)
    assert_allclose(found.mean[0], expected.mean, rtol=1e-9)


@pytest.mark.parametrize("lags", [(), (5, 1), (1, 1), (0, 5), (1, 2.5), (1, 10**6)])
def test_bad_lags_are_named(lags):
    with pytest.raises(ValueError, match="lags"):
        tj.HAR(lags)

"""The gaps of an ARIMA, filled as statsmodels' exact diffuse smoother fills them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

import tsjax as tj

AIR = np.log(tj.datasets.load("air_passengers"))[:72]
GAPS = np.isin(np.arange(72), [1, 5, 17, 30, 31, 32, 71])
Y = np.where(GAPS, np.nan, AIR)
X = np.random.default_rng(0).normal(size=(72, 2))


def params_of(ar=(), ma=(), sar=(), sma=(), **others):
    return tj.ARIMAParams(*map(np.array, (ar, ma, sar, sma)), sigma2=0.002, **others)


@pytest.mark.parametrize(
    ("order", "seasonal", "lags"),
    [
        ((2, 0, 1), (0, 0, 0), {"ar": [0.9, -0.2], "ma": [0.4]}),
        ((1, 2, 0), (0, 0, 0), {"ar": [-0.3]}),
        ((1, 1, 1), (0, 1, 1), {"ar": [0.7], "ma": [-0.4], "sma": [-0.55]}),
    ],
)
def test_matches_statsmodels(order, seasonal, lags):
    beta, model = np.array([0.05, -0.02]), tj.ARIMA(order, seasonal, 12, constant=False)
    smoothed = model.smooth(params_of(**lags, beta=beta), Y, exog=X)
    reference = SARIMAX(Y, X, order, (*seasonal, 12), use_exact_diffuse=True)
    result = reference.smooth(np.hstack([beta, *lags.values(), 0.002]), cov_type="none")
    expected = result.get_prediction(information_set="smoothed")
    assert_allclose(smoothed.mean, expected.predicted_mean, rtol=1e-8)
    assert_allclose(smoothed.variance, expected.var_pred_mean, rtol=1e-6, atol=1e-12)
    assert (np.asarray(smoothed.mean)[~GAPS] == Y[~GAPS]).all()


def test_a_fitted_random_walk_is_bridged_by_straight_lines():
    fit = tj.fit(tj.ARIMA((0, 1, 0), constant=True), [Y, Y[20:]])
    smoothed = fit.smooth()
    assert smoothed.states is None
    assert np.isnan(smoothed.mean[1, :20]).all()
    for row in range(2):
        assert_allclose(smoothed.mean[row, 29:34], np.linspace(Y[29], Y[33], 5))
        bridge = np.array([0, 0.75, 1, 0.75, 0]) * fit.params.sigma2[row]
        assert_allclose(smoothed.variance[row, 29:34], bridge)
        assert_allclose(smoothed.mean[row, -1], Y[-2] + fit.params.mean[row])


def test_what_cannot_be_known_is_not_filled():
    never = np.arange(72) % 12 == 5
    x = np.where(np.isin(np.arange(72), [31, 50])[:, None], np.nan, X)
    params = params_of([0.7], [-0.4], sma=[-0.55], beta=np.zeros(2))
    model = tj.ARIMA((1, 1, 1), (0, 1, 1), 12, constant=False)
    mean, variance, _ = vars(model.smooth(params, np.where(never, np.nan, Y), exog=x)).values()
    assert (np.isinf(variance) == never).all()
    assert (np.isnan(mean) == never | (np.arange(72) == 31)).all()
    assert (mean[50], variance[50]) == (Y[50], 0)

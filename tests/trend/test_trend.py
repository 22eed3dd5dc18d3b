"""Trend curves against R's arima() and nlme::gnls()."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj

R = json.loads((Path(__file__).parents[1] / "fixtures" / "trend_curves.json").read_text())
LAKE = tj.datasets.load("lake_huron")


def test_a_quadratic_with_autoregressive_residuals():
    fit, expected = tj.fit(tj.TrendCurve("polynomial", (2, 0), degree=2), LAKE), R["polynomial"]
    assert_allclose([*fit.params.ar, *fit.params.coefs], expected["coef"], rtol=1e-4)
    assert_allclose(fit.loglik, expected["loglik"], atol=1e-6)
    assert_allclose(fit.trend(), np.polyval(fit.params.coefs[::-1], np.arange(1, 99)))
    forecast = fit.forecast(3)
    assert_allclose(forecast.mean, expected["mean"], rtol=1e-6)
    assert_allclose(np.sqrt(forecast.variance), expected["se"], rtol=1e-4)


def test_logistic_curves_in_a_panel():
    expected, time = R["logistic"], np.arange(1, 31)
    y, falling = np.array(expected["y"]), 5 / (1 + np.exp(0.3 * (time - 12)))
    fit = tj.fit(tj.TrendCurve("logistic", (1, 0)), [y, 1e9 * y, falling, np.ones(20)])
    curves = np.column_stack([fit.params.asymptote, fit.params.rate, fit.params.midpoint])
    assert_allclose(curves[0], expected["curve"], rtol=1e-4)
    assert_allclose(fit.params.ar[0], expected["ar"], rtol=1e-3)
    assert_allclose(fit.loglik[0], expected["loglik"], atol=1e-5)
    assert_allclose(curves[1], curves[0] * [1e9, 1, 1])
    assert_allclose(curves[2], [5, -0.3, 12])
    assert_allclose(curves[3, 0], 1)
    assert fit.status.tolist() == [tj.Status.CONVERGED] * 2 + [tj.Status.NO_VARIANCE] * 2


def test_gompertz_likelihood_and_gap_filling():
    expected, model = R["gompertz"], tj.TrendCurve("gompertz", (1, 0))
    y, (size, rate, midpoint), ar = np.array(expected["y"]), expected["curve"], expected["ar"]
    e = y - size * np.exp(-np.exp(-rate * (np.arange(1, 61) - midpoint)))
    sigma2 = ((1 - ar**2) * e[0] ** 2 + ((e[1:] - ar * e[:-1]) ** 2).sum()) / 60
    residuals = {"ar": np.array([ar]), "ma": np.zeros(0), "sigma2": sigma2}
    params = tj.TrendCurveParams(asymptote=size, rate=rate, midpoint=midpoint, **residuals)
    assert_allclose(model.loglik(params, y), expected["loglik"], rtol=1e-8)
    filled = model.smooth(params, np.where(np.arange(60) == 30, np.nan, y)).mean[30]
    assert_allclose(filled, y[30] - e[30] + ar * (e[29] + e[31]) / (1 + ar**2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tj.TrendCurve("cubic"), "curve must be one of"),
        (lambda: tj.TrendCurve("logistic", (1, 0, 1)), r"\(p, q\)"),
        (lambda: tj.TrendCurve("logistic", degree=2), "degree is for a polynomial"),
        (lambda: tj.TrendCurve("polynomial", degree=9), "past the limit"),
        (lambda: tj.fit(tj.TrendCurve("gompertz"), LAKE[:3]), "at least 4"),
        (lambda: tj.fit(tj.TrendCurve("polynomial"), LAKE, exog=np.arange(98)), "collinear"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()

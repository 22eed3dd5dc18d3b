import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import tsjax as tj
from tests.arfima import dense

FRACDIFF = json.loads((Path(__file__).parents[1] / "fixtures" / "arfima.json").read_text())


@pytest.mark.parametrize("name", FRACDIFF)
def test_estimates_agree_with_fracdiff(name):
    # fracdiff's likelihood is Haslett and Raftery's approximation, so the exact one judges.
    case = FRACDIFF[name]
    y = np.array(case["y"])
    fit = tj.fit(tj.ARFIMA(len(case["ar"]), len(case["ma"])), y)
    ours = fit.params
    assert_allclose(ours.d, case["d"], atol=0.002)
    assert_allclose(np.r_[ours.ar, ours.ma], case["ar"] + case["ma"], atol=0.01)
    assert_allclose(fit.loglik, dense.loglik(ours, y), rtol=1e-10)
    theirs = dense.make(case["d"], case["ar"], case["ma"], ours.mean, ours.sigma2)
    assert 0 <= fit.loglik - dense.loglik(theirs, y) < 0.01


def test_standard_errors_match_theory():
    y = np.array(FRACDIFF["noise"]["y"])
    fit = tj.fit(tj.ARFIMA(), y)
    assert_allclose(fit.stderr.d, (6 / np.pi**2 / len(y)) ** 0.5, rtol=0.05)
    information = np.linalg.inv(dense.covariance(fit.params, len(y))).sum()
    assert_allclose(fit.stderr.mean, information**-0.5, rtol=0.01)


def test_regression_with_gaps_reaches_the_dense_optimum():
    rng = np.random.default_rng(2)
    x = 50 + 10 * rng.normal(size=120)
    y = dense.draw(dense.make(0.3, mean=5.0), 120, seed=3) + 0.2 * x
    y[[5, 40, 41, 119]] = np.nan
    fit = tj.fit(tj.ARFIMA(), y, exog=x)

    def cost(v):
        return -dense.loglik(dense.make(v[0], mean=v[1], sigma2=v[2]), y - v[3] * x)

    bounds = [(-0.49, 0.49), (None, None), (0.1, 10), (None, None)]
    best = optimize.minimize(cost, [0.2, 5, 1, 0.2], bounds=bounds, tol=1e-13)
    params = fit.params
    assert_allclose([params.d, params.mean, params.sigma2, *params.beta], best.x, rtol=1e-3)
    assert_allclose(fit.loglik, -best.fun, atol=1e-6)


def test_whittle_fit_minimises_the_periodogram_sum():
    y = np.array(FRACDIFF["arma"]["y"])[:997]
    params = tj.fit(tj.ARFIMA(1, 1, method="whittle"), y).params
    best = optimize.minimize(lambda v: dense.whittle_variance(*v, y), [0.2, -0.5, 0.2], tol=1e-10)
    assert_allclose([params.d, *params.ar, *params.ma], best.x, atol=1e-3)
    assert_allclose([params.mean, params.sigma2], [y.mean(), best.fun], rtol=1e-6)


def test_a_persistent_root_is_not_taken_for_long_memory():
    truth = dense.make(-0.3, [0.95], [0.0])
    y = dense.draw(truth, 1000, seed=4)
    fit = tj.fit(tj.ARFIMA(1, 1), y)
    assert fit.loglik >= dense.loglik(truth, y)
    assert fit.params.ar[0] > 0.85


def test_awkward_series_are_flagged_and_forecast():
    walk = np.random.default_rng(5).normal(size=1000).cumsum()
    assert tj.fit(tj.ARFIMA(), walk).status == tj.Status.BOUNDARY
    constant = tj.fit(tj.ARFIMA(), np.full(1000, 0.1))
    assert constant.status == tj.Status.NO_VARIANCE
    assert_allclose(constant.forecast(3).upper[95], 0.1, rtol=1e-9)


def test_a_very_long_series_is_sent_to_whittle():
    y = np.random.default_rng(6).normal(size=100_001)
    with pytest.raises(ValueError, match=r'100,000.*method="whittle"'):
        tj.fit(tj.ARFIMA(1, 0), y)
    y[5] = np.nan
    with pytest.raises(ValueError, match="gaps"):
        tj.fit(tj.ARFIMA(method="whittle"), y)

"""Weights, penalties, standard errors and diagnostics, against fits of the chosen model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tsjax as tj

RNG = np.random.default_rng(3)
Y = 50 + lfilter([1], [1, -0.6], RNG.normal(size=120))
WILD_START = np.r_[50 + 10 * RNG.normal(size=40), Y[40:]]
ETS, ARIMA = tj.AutoETS(), tj.AutoARIMA(max_order=(1, 1, 1))


@pytest.mark.parametrize(("model", "name"), [(ETS, "alpha"), (ARIMA, "ar")], ids=["ets", "arima"])
def test_weights_and_a_penalty(model, name):
    plain = tj.fit(model, [Y, WILD_START])
    weights = np.ones((3, 120))
    weights[1, :45] = weights[2] = 0
    weights[2, -1] = 1
    weighted = tj.fit(model, [Y, WILD_START, Y], weights=weights)
    assert weighted[0].chosen() == plain[0].chosen()
    assert weighted.loglik[0] == pytest.approx(plain.loglik[0], abs=1e-3)
    assert_allclose(weighted.forecast(3).upper[95][0], plain.forecast(3).upper[95][0], rtol=1e-4)

    variance = weighted.forecast(3).variance[:, 0]
    assert variance[1] == pytest.approx(variance[0], rel=0.35) and variance[2] == np.inf
    assert plain.forecast(3).variance[1, 0] > 10 * variance[0]
    one = weighted[1]
    terms = model.loglik_terms(one.params, WILD_START)
    assert one.loglik == pytest.approx(terms @ weights[1]) and one.nobs == (terms != 0).sum()

    def penalty(params):
        return 30 * (getattr(params, name) ** 2).sum()

    shrunk = tj.fit(model, Y, penalty=penalty)
    assert abs(getattr(shrunk.params, name)) < 0.9 * abs(getattr(plain[0].params, name))
    assert min(shrunk.candidates().values()) == pytest.approx(
        shrunk.aicc + 2 * penalty(shrunk.params)
    )
    assert 0 < shrunk.stderr.sigma2 < shrunk.params.sigma2


def test_auto_arima_has_the_errors_and_diagnostics_of_its_choice():
    fit = tj.fit(ARIMA, Y)
    plain = tj.fit(fit.chosen(), Y)
    assert plain.model == tj.ARIMA((1, 0, 0)) and fit.stderr.ma[0] == 0
    for name in ("ar", "mean", "sigma2"):
        assert_allclose(getattr(fit.stderr, name), getattr(plain.stderr, name), rtol=1e-2)
    found, expected = (tj.stats.ljung_box(x, 10) for x in (fit, plain))
    assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-2)
    assert "ar[0]" in fit.summary() and "ma[0]" not in fit.summary()


def test_auto_ets_has_nearly_the_errors_of_its_choice_where_the_data_outweigh_the_prior():
    y = RNG.normal(size=250).cumsum() + RNG.normal(size=250) - 100
    fit = tj.fit(ETS, y)
    plain = tj.fit(fit.chosen(), y)
    assert plain.model == tj.ETS("ANN") and fit.stderr.beta == fit.stderr.phi == 0
    for name in ("alpha", "initial_level", "sigma2"):
        assert getattr(fit.stderr, name) == pytest.approx(getattr(plain.stderr, name), rel=0.05)
    assert_allclose(fit.residuals, plain.residuals, atol=0.1)
    assert "alpha" in fit.summary() and "phi" not in fit.summary()

"""BoxCox keeps what the model inside it has."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import tsjax as tj

AIR = tj.datasets.load("air_passengers")
AIRLINE = tj.ARIMA((0, 1, 1), (0, 1, 1), 12)


def test_the_period_and_the_degrees_of_freedom_are_kept():
    wrapped = tj.BoxCox(AIRLINE, 1)
    mase = [tj.evaluation.backtest(x, AIR, 12).scores()["mase"] for x in (AIRLINE, wrapped)]
    assert mase[0] == pytest.approx(mase[1], rel=1e-5)
    tests = [tj.stats.ljung_box(tj.fit(x, AIR)).pvalue for x in (AIRLINE, wrapped)]
    assert tests[0] == pytest.approx(tests[1], rel=1e-3)
    assert tj.fit(wrapped, AIR, fixed={"inner.ma": -0.3}).arma_df == 1


def test_methods_are_offered_on_the_original_scale_or_refused_with_the_reason():
    y = np.where(np.arange(144) == 70, np.nan, AIR)
    fit = tj.fit(tj.BoxCox(tj.LocalLevel(), 0), y)
    inner = fit.transformed()
    assert inner.model == tj.LocalLevel() and "smooth" in dir(fit)
    assert inner.loglik == pytest.approx(fit.loglik + np.nansum(np.log(y[1:])))
    assert_allclose(fit.smooth().mean, np.exp(inner.smooth().mean))
    assert_allclose(fit.model.smooth(fit.params, y).mean, fit.smooth().mean)
    with pytest.raises(
        AttributeError, match=r"transformed scale.*fit.transformed\(\).filter_states"
    ):
        fit.filter_states()


def test_around_an_automatic_model_is_that_model_on_the_transformed_series():
    automatic = tj.AutoARIMA(max_order=(1, 1, 1))
    fit, plain = tj.fit(tj.BoxCox(automatic, 0), AIR), tj.fit(automatic, np.log(AIR))
    assert fit.chosen() == tj.BoxCox(plain.chosen(), 0) == next(iter(fit.candidates()))
    assert_allclose(fit.forecast(3).upper[95], np.exp(plain.forecast(3).upper[95]))
    assert fit.loglik == pytest.approx(plain.loglik - np.log(AIR[-fit.nobs :]).sum())
    assert_allclose(fit.params_cov, plain.params_cov, rtol=1e-5, atol=1e-14)
    assert "chose ARIMA" in fit.summary() and "ma[0]" in fit.summary()
    assert fit.to_frame()["model"][0] == str(fit.chosen())
    estimated = tj.fit(tj.BoxCox(automatic), AIR)
    joint = tj.fit(tj.BoxCox(estimated.chosen().model), AIR)
    assert estimated.params.lam == pytest.approx(joint.params.lam, abs=0.03)
    assert estimated.stderr.lam == pytest.approx(joint.stderr.lam, rel=0.1)


def test_a_profile_finds_the_lambda_of_highest_likelihood_and_has_a_derivative():
    def deviance(lam):
        changes = np.diff(special.boxcox(AIR, lam))
        return len(changes) * np.log(np.mean(changes**2)) - 2 * (lam - 1) * np.log(AIR[1:]).sum()

    best = optimize.minimize_scalar(deviance, bounds=(-1, 2)).x
    model = tj.BoxCox(tj.Naive())
    assert tj.fit(model, AIR).params.lam == pytest.approx(best, abs=0.01)
    assert tj.fit(tj.BoxCox(tj.ARIMA((0, 1, 0))), AIR).params.lam == pytest.approx(best, abs=1e-3)
    both = jax.jit(jax.value_and_grad(lambda y: tj.fit(model, y).forecast(2).upper[95][-1]))
    step = np.random.default_rng(0).normal(size=144)
    numeric = (both(AIR + 1e-4 * step)[0] - both(AIR - 1e-4 * step)[0]) / 2e-4
    assert_allclose(both(AIR)[1] @ step, numeric, rtol=1e-5)


def test_around_an_ensemble_each_member_is_wrapped(tmp_path):
    fit = tj.fit(tj.BoxCox(tj.Ensemble([tj.Drift(), tj.Theta(12)]), 0), AIR)
    members = fit.members()
    assert [one.model for one in members] == [tj.BoxCox(x, 0) for x in (tj.Drift(), tj.Theta(12))]
    product = np.prod([one.forecast(3).mean for one in members], 0)
    assert_allclose(fit.forecast(3).mean, np.sqrt(product))
    tj.save(fit, tmp_path / "fit")
    assert_allclose(tj.load(tmp_path / "fit").forecast(3).mean, fit.forecast(3).mean)
    assert "Theta" in fit.summary()

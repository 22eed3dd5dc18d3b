import dataclasses

import jax
import numpy as np
import pytest
from arch import arch_model
from arch.univariate import SkewStudent
from numpy.testing import assert_allclose
from scipy import stats

import tsjax as tj
from tests.garch.reference import RETURNS, garch_variances, make_params, second_order

Y = RETURNS[:300]
PARAMS = make_params(mean=0.01, omega=0.02, alpha=[0.15], beta=[0.8])


def test_analytic_variances_equal_arch():
    model, params, peer = second_order(tj.GJRGARCH, "t")
    expected = peer.forecast(horizon=8).residual_variance.to_numpy()[-1]
    assert_allclose(model.forecast_variance(params, RETURNS, 8), expected, rtol=1e-10)


def test_error_variances_of_an_autoregression_equal_arch():
    lags = {"ar": np.array([0.6, -0.2]), **dict.fromkeys(("ma", "sar", "sma"), np.zeros(0))}
    params = dataclasses.replace(PARAMS, **lags)
    peer = arch_model(RETURNS, mean="AR", lags=2).fix([0.006, 0.6, -0.2, 0.02, 0.15, 0.8])
    expected = peer.forecast(horizon=6)
    found = tj.GARCH(mean=tj.ARIMA((2, 0, 0))).forecast(params, RETURNS, 6, level=None)
    assert_allclose(found.mean, expected.mean.to_numpy()[-1], rtol=1e-10)
    assert_allclose(found.variance, expected.variance.to_numpy()[-1], rtol=1e-10)


@pytest.mark.parametrize(
    ("variant", "dist"), [(tj.GJRGARCH, "skewt"), (tj.EGARCH, "ged"), (tj.APARCH, "normal")]
)
def test_variances_and_intervals_equal_a_large_simulation_by_arch(variant, dist):
    model, params, peer = second_order(variant, dist)
    peer.model.distribution._generator = np.random.default_rng(0)
    paths = peer.forecast(horizon=6, method="simulation", simulations=400_000).simulations
    found = model.forecast(params, RETURNS, 6, level=95, paths=20_000)
    assert_allclose(found.variance, paths.residual_variances[-1].mean(0), rtol=4e-3)
    bounds = np.quantile(paths.values[-1], [0.025, 0.975], axis=0)
    assert_allclose([found.lower[95], found.upper[95]], bounds, rtol=0.012)


def test_simulated_variances_approach_the_analytic_ones():
    model, key = tj.GARCH(), jax.random.key(1)
    simulated = model.forecast_variance(PARAMS, Y, 10, method="simulation", key=key, paths=50_000)
    first, long_run = garch_variances(PARAMS, Y - 0.01)[-1], model.unconditional_variance(PARAMS)
    assert_allclose([long_run, model.persistence(PARAMS)], [0.4, 0.95])
    assert_allclose(simulated, 0.4 + 0.95 ** np.arange(10) * (first - 0.4), rtol=0.01)


def test_one_step_risk_is_exact_for_a_skewed_t():
    model = tj.GARCH(dist="skewt")
    params = dataclasses.replace(PARAMS, nu=np.array(5.0), skew=np.array(-0.2))
    deviations = np.sqrt(garch_variances(params, Y - 0.01))
    peer = SkewStudent()
    quantile = peer.ppf(0.01, [5, -0.2])
    losses = -0.01 - deviations * quantile
    shortfall = -0.01 - deviations[-1] * peer.partial_moment(1, quantile, [5, -0.2]) / 0.01
    assert_allclose(model.value_at_risk(params, Y), losses[-1:], rtol=1e-8)
    assert_allclose(model.fitted_value_at_risk(params, Y), losses[:-1], rtol=1e-8)
    assert_allclose(model.expected_shortfall(params, Y, level=99), [shortfall], rtol=1e-8)


def test_risk_of_a_sum_of_returns_equals_a_plain_simulation():
    rng = np.random.default_rng(3)
    variance, total = garch_variances(PARAMS, Y - 0.01)[-1], 0
    for _ in range(10):
        residual = np.sqrt(variance) * rng.standard_normal(500_000)
        variance, total = 0.02 + 0.15 * residual**2 + 0.8 * variance, total + 0.01 + residual
    cut = np.quantile(total, 0.025)
    options = {"level": 97.5, "cumulative": True, "paths": 200_000}
    assert_allclose(tj.GARCH().value_at_risk(PARAMS, Y, 10, **options)[-1], -cut, rtol=0.012)
    shortfall = tj.GARCH().expected_shortfall(PARAMS, Y, 10, **options)[-1]
    assert_allclose(shortfall, -total[total < cut].mean(), rtol=0.012)


@pytest.mark.parametrize(("cumulative", "rtol"), [(False, 0.03), (True, 0.06)])
def test_risk_holds_when_a_few_egarch_paths_explode(cumulative, rtol):
    model, rng = tj.EGARCH(dist="t"), np.random.default_rng(0)
    params = make_params(mean=0, omega=0, alpha=[0.4], gamma=[-0.1], beta=[0.9], nu=2.5)
    level, total, expected = np.log(model.forecast_variance(params, Y, 1)), 0, []
    for _ in range(30):
        z = rng.standard_t(2.5, 200_000) * np.sqrt(1 - 2 / 2.5)
        total = cumulative * total + np.exp(level / 2) * z
        level = 0.4 * (np.abs(z) - np.sqrt(2 / np.pi)) - 0.1 * z + 0.9 * level
        expected.append(-np.quantile(total, 0.025))
    found = model.value_at_risk(params, Y, 30, level=97.5, cumulative=cumulative, paths=20_000)
    assert_allclose(found, expected, rtol=rtol)


def test_value_at_risk_has_the_gradient_of_its_finite_differences():
    def risk(alpha):
        params = dataclasses.replace(PARAMS, alpha=alpha[None])
        return tj.GARCH().value_at_risk(params, Y, 3, cumulative=True)[-1]

    both = jax.jit(jax.value_and_grad(risk))
    slope = (both(0.15 + 1e-6)[0] - both(0.15 - 1e-6)[0]) / 2e-6
    assert_allclose(both(0.15)[1], slope, rtol=1e-3)


@pytest.mark.parametrize("beta", [0.5, 0.995])
def test_unconditional_variance_of_egarch_equals_nelsons_product(beta):
    params = make_params(mean=0, omega=-0.002, alpha=[0.15], gamma=[-0.08], beta=[beta])
    decay = beta ** np.arange(20_000)
    both = np.array([0.15 - 0.08, 0.15 + 0.08])[:, None] * decay
    logs = np.log((np.exp(both**2 / 2) * stats.norm.cdf(both)).sum(0))
    expected = np.exp(-0.002 / (1 - beta) + (logs - 0.15 * decay * np.sqrt(2 / np.pi)).sum())
    assert_allclose(tj.EGARCH().unconditional_variance(params), expected, rtol=1e-4)


def test_unconditional_variance_of_aparch_equals_the_second_moment_of_tarch():
    params = make_params(mean=0, omega=0.05, alpha=[0.15], gamma=[0.4], beta=[0.83], delta=1)
    size = np.sqrt(2 / np.pi)
    first = 0.83 + 0.15 * size
    second = 0.83**2 + 2 * 0.83 * 0.15 * size + 0.15**2 * (1 + 0.4**2)
    expected = 0.05**2 * (1 + first) / ((1 - first) * (1 - second))
    assert_allclose(tj.APARCH().persistence(params), first)
    assert_allclose(tj.APARCH().unconditional_variance(params), expected, rtol=0.005)


def test_news_impact_curves():
    residuals = np.array([-2.0, 0.0, 1.0])
    gjr = make_params(mean=0, omega=0.1, alpha=[0.05], gamma=[0.1], beta=[0.8])
    expected = 0.1 + 0.8 + np.array([0.15 * 4, 0, 0.05])
    assert_allclose(tj.GJRGARCH().news_impact(gjr, residuals), expected)
    egarch = make_params(mean=0, omega=0.1, alpha=[0.2], gamma=[-0.1], beta=[0.9])
    z = residuals / np.exp(0.5)
    expected = np.exp(1 + 0.2 * (np.abs(z) - np.sqrt(2 / np.pi)) - 0.1 * z)
    assert_allclose(tj.EGARCH().news_impact(egarch, residuals), expected)


def test_an_integrated_model_has_no_long_run_variance():
    params = dataclasses.replace(PARAMS, alpha=np.array([0.25]), beta=np.array([0.75]))
    assert np.isposinf(tj.GARCH().unconditional_variance(params))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, p: m.forecast_variance(p, Y, 2, method="analytic"), "no analytic"),
        (lambda m, p: m.forecast_variance(p, Y, 2, method="exact"), "method must be"),
        (lambda m, p: m.value_at_risk(p, Y, level=0.99), "percentage"),
        (lambda m, p: m.value_at_risk(p, Y, level=5), "at least 50"),
        (lambda m, p: m.expected_shortfall(p, Y, level=(95, 99)), "one confidence level"),
        (lambda m, p: m.forecast(p, Y, 2, paths=0), "paths"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(*second_order(tj.APARCH, "normal")[:2])

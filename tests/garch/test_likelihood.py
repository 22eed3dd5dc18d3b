import dataclasses

import jax
import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.arima_process import arma2ma

import tsjax as tj
from tests.garch.reference import (
    RETURNS,
    SHAPES,
    WEIGHTS,
    garch_variances,
    make_params,
    second_order,
)

FIRST_ORDER = {"omega": 0.02, "alpha": [0.12], "beta": [0.8]}
NO_SEASON = {"sar": [], "sma": []}


@pytest.mark.parametrize("dist", SHAPES)
@pytest.mark.parametrize("variant", WEIGHTS)
def test_every_variant_equals_arch(variant, dist):
    model, params, peer = second_order(variant, dist)
    assert_allclose(model.loglik(params, RETURNS), peer.loglikelihood, rtol=1e-11)


def test_arch_model_with_zero_mean_equals_arch():
    model = tj.GARCH(3, 0, "zero", presample="backcast")
    params = make_params(omega=0.1, alpha=[0.3, 0.2, 0.1], beta=[])
    peer = arch_model(RETURNS, mean="Zero", vol="ARCH", p=3).fix([0.1, 0.3, 0.2, 0.1])
    assert_allclose(model.volatility(params, RETURNS), peer.conditional_volatility, rtol=1e-11)


def test_autoregressive_mean_equals_arch():
    model = tj.GARCH(mean=tj.ARIMA((2, 0, 0)), presample="backcast")
    params = make_params(mean=0.05, ar=[0.3, -0.1], ma=[], **NO_SEASON, **FIRST_ORDER)
    peer = arch_model(RETURNS, mean="AR", lags=2).fix([0.05 * 0.8, 0.3, -0.1, 0.02, 0.12, 0.8])
    filtered = model.filter(params, RETURNS)
    assert_allclose(filtered.residuals, peer.resid, atol=1e-12)
    assert_allclose(filtered.variance, peer.conditional_volatility**2, rtol=1e-11)


def test_regression_mean_equals_arch():
    exog = np.random.default_rng(0).normal(size=(len(RETURNS), 2))
    params = make_params(mean=0.05, mean_coefs=[0.1, -0.2], **FIRST_ORDER)
    peer = arch_model(RETURNS, exog, mean="LS").fix([0.05, 0.1, -0.2, 0.02, 0.12, 0.8])
    found = tj.GARCH(presample="backcast").loglik(params, RETURNS, exog=exog)
    assert_allclose(found, peer.loglikelihood, rtol=1e-11)


def test_arma_mean_and_both_kinds_of_regressor_equal_a_plain_loop():
    y, exog = RETURNS[:200], np.random.default_rng(1).uniform(size=(200, 2))
    model = tj.GARCH(mean=tj.ARIMA((1, 0, 1)), mean_exog=(0, 1), variance_exog=(1,))
    mean = {"mean": 0.1, "ar": [0.5], "ma": [-0.3], "mean_coefs": [0.2, -0.1]}
    params = make_params(**mean, **NO_SEASON, **FIRST_ORDER, variance_coefs=[0.04])
    errors, residuals = y - 0.1 - exog @ [0.2, -0.1], [0.0]
    for t in range(1, 200):
        residuals.append(errors[t] - 0.5 * errors[t - 1] + 0.3 * residuals[-1])
    residuals = np.array(residuals[1:])
    variances = garch_variances(params, residuals, [*(0.02 + 0.04 * exog[1:, 1]), 0])[:-1]
    expected = stats.norm.logpdf(residuals, scale=np.sqrt(variances))
    assert_allclose(model.loglik_terms(params, y, exog=exog), [0, *expected], rtol=1e-10)


def test_a_gap_carries_the_variance_on_by_its_expectation():
    y = RETURNS[:200].copy()
    y[[0, 1, 50, 51, 52, 199]] = np.nan
    params = make_params(mean=0.01, **FIRST_ORDER)
    expected = garch_variances(params, y[2:] - 0.01)[:-1]
    assert_allclose(tj.GARCH().filter(params, y).variance, [np.nan, np.nan, *expected], rtol=1e-11)


def test_arma_mean_with_gaps_and_constant_variance_equals_the_dense_normal():
    y = RETURNS[:40].copy()
    y[[7, 8, 20, 38]] = np.nan
    model = tj.GARCH(1, 0, tj.ARIMA((1, 0, 2), constant=False))
    params = make_params(omega=0.3, alpha=[0], beta=[], ar=[0.8], ma=[0.4, -0.2], **NO_SEASON)
    psi, lags = arma2ma([1, -0.8], [1, 0.4, -0.2], 39), np.arange(39)
    impact = np.tril(psi[np.abs(lags[:, None] - lags)])
    seen = ~np.isnan(y[1:])
    dense = stats.multivariate_normal(
        y[0] * 0.8 ** (lags[seen] + 1), 0.3 * impact[seen] @ impact[seen].T
    )
    assert_allclose(model.loglik(params, y), dense.logpdf(y[1:][seen]), rtol=1e-10)


@pytest.mark.parametrize("variant", [tj.GJRGARCH, tj.EGARCH, tj.APARCH])
def test_any_free_point_is_stationary_and_maps_back(variant):
    model, params, _ = second_order(variant, "skewt")
    rng = np.random.default_rng(2)
    shapes = jax.eval_shape(model.unconstrain, params)
    free = {name: 1.5 * rng.normal(size=(50, *leaf.shape)) for name, leaf in shapes.items()}

    @jax.jit
    @jax.vmap
    def there_and_back(free):
        params = model.constrain(free)
        return model.persistence(params), model.unconstrain(params)

    persistence, back = there_and_back(free)
    assert (persistence < 1).all()
    for name, value in free.items():
        assert_allclose(back[name], value, atol=1e-5)


def test_explosive_weights_have_no_free_point():
    params = dataclasses.replace(make_params(mean=0, **FIRST_ORDER), beta=np.array([0.9]))
    assert np.isnan(jax.jit(tj.GARCH().unconstrain)(params)["parts"]).all()

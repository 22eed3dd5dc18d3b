"""The dynamic factor model against a dense joint normal, and against statsmodels."""

import dataclasses
import functools
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import DynamicFactor, DynamicFactorMQ

import tsjax as tj
from tests.statespace.joint_normal import JointNormal

RNG = np.random.default_rng(0)
MODEL = tj.DynamicFactor(2, 2)
PARAMS = tj.DynamicFactorParams(
    mean=RNG.normal(size=7),
    loadings=np.tril(RNG.normal(size=(7, 2))) + 2 * np.eye(7, 2),
    sigma2=RNG.uniform(0.3, 1, 7),
    ar=np.array([[[0.5, 0.2], [-0.3, 0.4]], [[0.2, 0.0], [0.1, -0.2]]]),
)
RAGGED = np.where(RNG.random((14, 7)) < 0.25, np.nan, 2 * RNG.normal(size=(14, 7)))
RAGGED[4], RAGGED[7, 1:], RAGGED[-2:, :3], RAGGED[:6, 5] = np.nan, np.nan, np.nan, np.nan


def joint_normal(params, length):
    transition = np.vstack([np.hstack(params.ar), np.eye(2, 4)])
    shocks, loadings = np.diag([1.0, 1, 0, 0]), params.loadings @ np.eye(2, 4)
    matrices = transition, loadings, shocks, np.diag(params.sigma2), np.zeros(4), params.mean
    powers = np.array([np.linalg.matrix_power(transition, n) for n in range(500)])
    start = (powers @ shocks @ powers.mT).sum(0)
    return JointNormal(lambda _: matrices, length, np.zeros(4), start, np.zeros(4, bool))


def test_the_likelihood_with_any_gaps_and_with_a_variance_of_zero():
    exact = dataclasses.replace(PARAMS, sigma2=PARAMS.sigma2 * (np.arange(7) != 2))
    for params, rtol in ((PARAMS, 1e-11), (exact, 1e-6)):
        expected = [joint_normal(params, n).loglik(RAGGED[:n]) for n in range(1, 15)]
        assert_allclose(np.cumsum(MODEL.loglik_terms(params, RAGGED)), expected, rtol=rtol)


def test_a_large_state_has_the_likelihood_and_gradient_of_a_small_one():
    def with_lags(ar, lags):
        model, params = tj.DynamicFactor(2, lags), dataclasses.replace(PARAMS, ar=ar)
        return jax.jit(jax.value_and_grad(model.loglik))(params, RAGGED)

    small, large = with_lags(PARAMS.ar, 2), with_lags(np.vstack([PARAMS.ar, 0 * PARAMS.ar]), 4)
    assert_allclose(large[0], small[0], rtol=1e-11)
    assert_allclose(large[1].loadings, small[1].loadings, rtol=1e-8, atol=1e-9)
    assert_allclose(large[1].ar[:2], small[1].ar, rtol=1e-7)


def test_factors_nowcasts_and_forecasts():
    longer = np.vstack([RAGGED, np.full((3, 7), np.nan)])
    mean, cov, factors, factor_cov = joint_normal(PARAMS, 17).given(longer)
    smoothed = MODEL.smooth(PARAMS, RAGGED)
    assert_allclose(smoothed.states.mean, factors[:14, :2], atol=1e-9)
    assert_allclose(smoothed.states.cov, factor_cov[:14, :2, :2], atol=1e-9)
    nowcast, variance = MODEL.nowcast(PARAMS, RAGGED, 2), cov.diagonal(0, 1, 2)[12:14]
    assert_allclose(nowcast.mean, mean[12:14], atol=1e-9)
    assert_allclose(nowcast.variance, variance, atol=1e-9)
    assert_allclose(nowcast.upper[95], mean[12:14] + 1.959964 * np.abs(variance) ** 0.5, atol=1e-5)
    forecast = MODEL.forecast(PARAMS, RAGGED, 3)
    assert_allclose(forecast.mean, mean[14:], atol=1e-9)
    assert_allclose(forecast.covariance, cov[14:], atol=1e-9)


def simulated(sigma2):
    rng, factors = np.random.default_rng(1), np.zeros((122, 2))
    for t in range(2, 122):
        factors[t] = np.hstack(PARAMS.ar) @ factors[[t - 1, t - 2]].ravel() + rng.normal(size=2)
    y = PARAMS.mean + factors[2:] @ PARAMS.loadings.T + rng.normal(size=(120, 7)) * sigma2**0.5
    y[rng.random(y.shape) < 0.05] = y[-2:, :3] = y[:30, 5] = np.nan
    return y


@functools.cache
def panel_fit():
    y, heywood = simulated(PARAMS.sigma2), simulated(PARAMS.sigma2)
    heywood[:, 3] = np.nanmean(
        y[:, [0, 1, 2, 4, 6]] * np.sign(PARAMS.loadings[[0, 1, 2, 4, 6], 0]), 1
    )
    panel = [y, heywood, y * 10.0 ** np.arange(-9, 12, 3), y[:, ::-1]]
    return tj.fit(MODEL, np.array(panel))


def test_the_estimate_is_identified_and_statsmodels_cannot_better_it():
    fit = panel_fit()[0]
    params, centred = fit.params, fit.y - fit.params.mean
    assert fit.status == tj.Status.CONVERGED and fit.n_params == 7 + 13 + 7 + 8
    assert params.loadings[0, 1] == 0 and (np.diagonal(params.loadings) > 0).all()
    ours = np.concatenate([params.loadings.ravel(), params.sigma2, np.hstack(params.ar).ravel()])
    model = DynamicFactor(centred, 2, 2, tolerance=0)
    assert fit.loglik == pytest.approx(model.loglike(ours), rel=1e-10)
    assert np.abs(model.score(ours)).max() < 0.01
    by_em = DynamicFactorMQ(
        pd.DataFrame(centred),
        factor_orders=2,
        factor_multiplicities=2,
        idiosyncratic_ar1=False,
        standardize=False,
    )
    with warnings.catch_warnings(action="ignore"):
        reached = by_em.loglike(by_em.fit(disp=False, maxiter=50, return_params=True))
    assert fit.loglik - 1 < reached <= fit.loglik


def test_a_variance_at_zero_is_a_boundary():
    fit = panel_fit()[1]
    assert fit.status == tj.Status.BOUNDARY
    assert 0 < fit.params.sigma2[3] < 1e-5
    assert fit.loglik == pytest.approx(joint_normal(fit.params, 120).loglik(fit.y), abs=1e-6)


def test_a_factor_without_a_shock_of_its_own_is_a_boundary():
    rng = np.random.default_rng(3)
    lagged = np.lib.stride_tricks.sliding_window_view(rng.normal(size=(4, 121)), 2, 1)
    fit = tj.fit(MODEL, lagged @ PARAMS.loadings.T + rng.normal(size=(4, 120, 7)))
    shockless = np.flatnonzero(np.abs(fit.params.ar).max((1, 2, 3)) > 100)
    assert fit.ok.all() and len(shockless)
    for one in (fit[int(row)] for row in shockless):
        assert one.status == tj.Status.BOUNDARY
        assert one.loglik == pytest.approx(joint_normal(one.params, 120).loglik(one.y), abs=1e-5)


def test_neither_the_units_nor_the_order_of_the_columns_matter():
    fit, scales = panel_fit(), 10.0 ** np.arange(-9, 12, 3)
    assert_allclose(fit.params.loadings[2] / scales[:, None], fit.params.loadings[0], atol=1e-6)
    assert_allclose(fit.params.sigma2[3, ::-1], fit.params.sigma2[0], rtol=1e-6)
    assert fit.loglik[3] == pytest.approx(fit.loglik[0], abs=1e-7)


def test_a_nowcast_has_the_ids_dates_and_names_of_its_fit():
    months, names = pd.date_range("2000-01", periods=120, freq="MS"), list("abcdefg")
    tables = [
        pd.DataFrame(y, columns=names).assign(unique_id=key, ds=months)[: 120 - (key == "west")]
        for key, y in zip(("east", "west"), panel_fit().y[[0, 3]], strict=True)
    ]
    with pytest.warns(tj.DataWarning, match="end before"):
        now = tj.fit(MODEL, pd.concat(tables), value_col=names).nowcast(2)
    frame = now.to_frame().set_index(["unique_id", "variable", "ds"])
    assert len(frame) == 2 * 7 * 2
    assert frame["upper_95"]["east", "b", months[-1]] == now.upper[95][0, 1, 1]
    assert frame["mean"]["west", "g", months[-2]] == now["west"].mean[1, 6]
    assert "2009-11-01" in str(now["west"]) and "2009-12" not in str(now["west"])
    with pytest.raises(ValueError, match=r"fit\.nowcast"):
        MODEL.nowcast(PARAMS, RAGGED, 2).to_frame()


def test_the_cost_of_the_likelihood_is_linear_in_the_columns():
    def largest_array(k):
        params = MODEL.parameterization.template((k,), 0)
        traced = jax.make_jaxpr(lambda *x: MODEL.objective.exact_loglik(*x, None, None))
        return str(traced(params, jax.ShapeDtypeStruct((20, k), float)))

    assert "20,307]" in (text := largest_array(307)) and "307,307" not in text


NOISE = np.random.default_rng(2).normal(size=(40, 4))


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (3.0, "'extra' is constant"),
        (np.where(np.arange(40) < 20, 1e6 - 2 * NOISE[:, 1], np.nan), "'extra' duplicates"),
        (5 * np.arange(40.0), "'extra' is collinear: the regressors"),
        (np.nan, "'extra' has no observed values"),
        (np.where(np.arange(40) < 3, NOISE[:, 0] ** 2, np.nan), "'extra' is too short"),
    ],
)
def test_a_useless_column_is_named(column, words):
    frame = pd.DataFrame(NOISE, columns=list("abcd")).assign(extra=column)
    with pytest.raises(ValueError, match=words):
        tj.fit(MODEL, frame, exog=np.arange(40.0))


def test_a_time_index_among_the_columns_is_named():
    frame = pd.DataFrame(NOISE, columns=list("abcd")).assign(year=2000 + np.arange(40) / 12)
    with pytest.raises(ValueError, match="'year' is a straight line"):
        tj.fit(MODEL, frame)


def test_too_many_factors_are_refused():
    with pytest.raises(ValueError, match="more columns than factors"):
        tj.fit(MODEL, NOISE[:, :2])

"""The pure functions, against statsmodels and against every sequence of regimes."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import MarkovAutoregression, MarkovRegression

import tsjax as tj
from tests.markov.enumeration import Enumeration
from tsjax.numerics.gaps import known_gaps
from tsjax.numerics.mixtures import mixture_quantile, mixture_score

RNG = np.random.default_rng(0)
Y, X = 1.5 * RNG.normal(size=60), RNG.normal(size=(60, 1))
THREE = np.array([[0.7, 0.2, 0.1], [0.05, 0.8, 0.15], [0.3, 0.1, 0.6]])
MODEL = tj.MarkovSwitching(2, switching_ar=True, switching_exog=True)
PARAMS = tj.MarkovSwitchingParams(
    transition=np.array([[0.8, 0.2], [0.1, 0.9]]),
    mean=np.array([-1.0, 1.0]),
    sigma2=np.array([2.0, 0.5]),
    ar=np.array([[0.6, -0.2], [0.3, 0.3]]),
    beta=np.array([[0.5], [-0.5]]),
)


@pytest.mark.parametrize("order", [0, 1])
def test_three_regimes_match_statsmodels(order):
    switches = {"switching_exog": True, "switching_variance": True}
    model = tj.MarkovSwitching(order, 3, switching_ar=bool(order), **switches)
    mean, beta, sigma2, ar = np.array([[-1, 0, 2], [0.5, -1, 0], [1, 0.3, 2], [0.5, -0.2, 0.1]])
    params = tj.MarkovSwitchingParams(
        THREE, mean, sigma2, ar[:, None] if order else ar[:0], beta[:, None]
    )
    peer = (MarkovAutoregression if order else MarkovRegression)(
        Y, 3, order=order, exog=X, **switches
    )
    peer = peer.smooth(
        np.r_[THREE.T[:2].ravel(), mean, beta, sigma2, ar[: 3 * order]], cov_type="none"
    )
    methods = model.loglik_terms, model.filtered_probabilities, model.smoothed_probabilities
    with known_gaps(False):
        found = jax.jit(lambda y: [method(params, y, exog=X) for method in methods])(Y)
    terms, filtered, smoothed = map(np.asarray, found)
    assert_allclose(terms[order:], peer.llf_obs)
    assert_allclose(filtered[order:], peer.filtered_marginal_probabilities)
    assert_allclose(smoothed[order:], peer.smoothed_marginal_probabilities)
    assert np.isnan(smoothed[:order]).all()
    assert_allclose(model.expected_durations(params), peer.expected_durations)
    assert_allclose(model.stationary_probabilities(params), np.linalg.matrix_power(THREE, 99)[0])


@jax.jit
def everything(y):
    past = {"exog": X[: len(y)]}
    return (
        MODEL.loglik(PARAMS, y, **past),
        MODEL.smoothed_probabilities(PARAMS, y, **past),
        MODEL.forecast(PARAMS, y, 5, level=90, exog=X[: len(y) + 5]),
    )


@pytest.mark.parametrize(("gaps", "error"), [([], 1e-9), ([3], 5e-3), ([3, 4, 6], 5e-3)])
def test_likelihood_probabilities_and_forecasts_are_those_of_all_sequences(gaps, error):
    y = Y[:7].copy()
    y[gaps] = np.nan
    loglik, smoothed, forecast = jax.tree.map(np.asarray, everything(y))
    exact = Enumeration(PARAMS, np.r_[y, [np.nan] * 5], X[:12])
    assert loglik == pytest.approx(exact.loglik, abs=error)
    # Later values cannot revise a regime that was merged away, so Kim's smoother is the rougher.
    assert_allclose(smoothed[2:], exact.smoothed[2:7], atol=5 * error)
    moments = [exact.moments(t) for t in range(7, 12)]
    assert_allclose(np.c_[forecast.mean, forecast.variance], moments, atol=error)
    bounds = np.array([[exact.quantile(t, tail) for tail in (0.05, 0.95)] for t in range(7, 12)])
    found = np.c_[forecast.lower[90], forecast.upper[90]]
    assert_allclose(found[:3], bounds[:3], atol=error)
    assert_allclose(found, bounds, atol=5e-3)  # by now some paths have been merged


def test_the_start_up_is_the_first_lags_in_a_row():
    loglik, smoothed, _ = everything(np.r_[9.0, np.nan, Y[2:7]])
    assert loglik == pytest.approx(Enumeration(PARAMS, Y[2:7], X[2:7]).loglik)
    assert np.isnan(smoothed[:4]).all() and np.isfinite(smoothed[4:]).all()
    assert np.isnan(everything(np.where(np.arange(7) % 2, np.nan, 1.0))[2].mean).all()


@pytest.mark.parametrize(("order", "gaps"), [(0, True), (1, True), (2, False)])
def test_the_kernel_has_the_gradient_of_the_weighted_likelihood(order, gaps):
    model = tj.MarkovSwitching(order, switching_ar=order > 0, switching_exog=True)
    params = dataclasses.replace(PARAMS, ar=PARAMS.ar[:, :order] if order else np.zeros(0))
    y, weights = np.r_[np.nan, Y[1:]], np.arange(60) % 3.0
    if gaps:
        y[[20, 31, 32, 33, 59]] = np.nan
    functions = model.objective.loglik, model.objective.exact_loglik
    with known_gaps(gaps):
        both = jax.jit(lambda *x: [jax.value_and_grad(f, (0, 1, 2))(*x) for f in functions])
        fast, plain = both(params, y, X, weights)
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-9, atol=1e-11), fast, plain)


def test_past_shocks_extend_a_series_as_it_went_on():
    shocks = MODEL.past_shocks(PARAMS, Y, exog=X)
    assert_allclose(MODEL.extend(PARAMS, Y[:50], shocks[50:], exog=X), Y[50:], atol=1e-9)


def test_mixture_quantiles_in_far_tails_and_between_distant_modes():
    weights, means, deviations = np.array([[0.03, 0.9, 0.07], [-1e4, 0, 30], [1e-2, 1, 50]])
    scores = np.array([-9, -1.9, -1.8, 0, 1.5, 2, 9])

    def round_trip(score):
        value, slope = jax.value_and_grad(mixture_quantile, 3)(weights, means, deviations, score)
        return value, slope, mixture_score(weights, means, deviations, value)

    values, slopes, again = map(np.asarray, jax.jit(jax.vmap(round_trip))(scores))
    parts = stats.norm(means, deviations)
    assert_allclose(parts.cdf(values[:, None]) @ weights, stats.norm.cdf(scores))
    assert_allclose(slopes, stats.norm.pdf(scores) / (parts.pdf(values[:, None]) @ weights))
    assert_allclose(again, scores, atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"order": 12}, r"2\*\*13 paths"),
        ({"order": 10**9, "regimes": 10**9}, "past the limit"),
        ({"order": 1, "regimes": 1}, "at least 2"),
        ({"order": -1}, "whole number"),
        ({"order": 0, "switching_ar": True}, "order of at least 1"),
        ({"order": 1, "switching_mean": False, "switching_variance": False}, "Nothing switches"),
        ({"order": 1, "switching_ar": [True]}, "must be one of"),
    ],
)
def test_bad_settings_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        tj.MarkovSwitching(**arguments)


def test_switching_coefficients_need_regressors():
    with pytest.raises(ValueError, match="needs regressors"):
        tj.fit(MODEL, Y)

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from statsmodels.tsa.ar_model import AutoReg

import tsjax as tj
from tests.seasonal.seasonal_data import Y, with_gaps
from tsjax.numerics.sparse_autoregression import stable_damping

MODEL = tj.SeasonalAR(12, lags=(1, 5, 12, 13))
LAGS = np.array(MODEL.lags)
STABLE = tj.SeasonalARParams(np.array([0.5, 0.2, 0.5, -0.3]), 5.0, np.zeros(0), 2.0)


def radius(ar, lags):
    full = np.zeros(max(lags))
    full[lags - 1] = ar
    return np.abs(np.roots([1, *-full])).max()


def test_the_lags_follow_from_the_periods_and_fractions_take_both_neighbours():
    assert tj.SeasonalAR((168, 24)).lags == (1, 2, 23, 24, 25, 48, 49, 168, 169, 192, 193)
    assert tj.SeasonalAR(52.18, lags=(1, 52.18)).lags == (1, 52, 53)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1,), "each 2 or more"),
        (("12",), "each 2 or more"),
        (((7, 7),), "twice"),
        ((12, 3), "lags must list"),
        ((12, (0, 1)), "lags must list"),
        ((10**6,), "past the limit"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        tj.SeasonalAR(*arguments)


def test_estimates_and_forecasts_are_those_of_statsmodels():
    fit, theirs = tj.fit(MODEL, Y), AutoReg(Y, list(LAGS)).fit()
    assert fit.damping() == 1
    assert_allclose([fit.params.intercept, *fit.params.ar], theirs.params, rtol=1e-8)
    assert_allclose([fit.stderr.intercept, *fit.stderr.ar], theirs.bse, rtol=1e-6)
    assert (fit.loglik, fit.nobs) == (pytest.approx(theirs.llf), theirs.nobs)
    forecast, ahead = fit.forecast(30), theirs.get_prediction(len(Y), len(Y) + 29)
    assert_allclose(forecast.mean, ahead.predicted_mean, rtol=1e-9)
    assert_allclose(forecast.variance, ahead.var_pred_mean, rtol=1e-8)


def test_the_regression_minimises_the_squares_of_the_rows_without_gaps():
    x = np.random.default_rng(0).normal(size=len(Y))
    y = with_gaps(Y + 3 * x)

    def errors(point):
        u = y - point[0] * x
        left = (
            u[13:]
            - point[1]
            - sum(a * u[13 - k : -k] for a, k in zip(point[2:], LAGS, strict=True))
        )
        return left[~np.isnan(left)]

    best = least_squares(errors, np.zeros(6), xtol=1e-14, ftol=1e-14)
    fit = tj.fit(MODEL, y, exog=x)
    assert_allclose([*fit.params.beta, fit.params.intercept, *fit.params.ar], best.x, rtol=1e-5)
    assert fit.nobs == len(best.fun)


def test_a_missing_lag_is_replaced_by_its_prediction():
    y = with_gaps(Y)
    filled = np.concatenate([y, np.full(30, np.nan)])
    for time in np.flatnonzero(np.isnan(filled)):
        filled[time] = STABLE.intercept + STABLE.ar @ filled[time - LAGS]
    assert_allclose(MODEL.forecast(STABLE, y, 30).mean, filled[-30:])
    ending = np.concatenate([Y[:-2], [np.nan] * 2])
    after_gap, whole = MODEL.forecast(STABLE, ending, 30), MODEL.forecast(STABLE, Y[:-2], 32)
    assert_allclose(after_gap.mean, whole.mean[2:])
    assert_allclose(after_gap.variance, whole.variance[2:])


def test_the_damping_is_just_enough_for_stability():
    coefficients = np.random.default_rng(0).normal(0, 0.5, (40, 4))
    radii = np.array([radius(ar, LAGS) for ar in coefficients])
    damping = np.asarray(jax.vmap(lambda ar: stable_damping(LAGS, ar, 20))(coefficients))
    assert 5 < (radii > 1).sum() < 35
    assert (damping[radii < 1] == 1).all()
    left = (damping * radii)[radii > 1]
    assert (left < 1).all() and (left > 0.96).all()


def test_an_explosive_root_changes_no_first_step_and_keeps_the_season():
    params = dataclasses.replace(STABLE, ar=np.array([0.6, 0.0, 1.1, -0.6]), intercept=-5.0)
    assert radius(params.ar, LAGS) > 1.01
    forecast = MODEL.forecast(params, Y, 3000)
    assert forecast.mean[0] == pytest.approx(params.intercept + params.ar @ Y[-LAGS])
    assert np.abs(forecast.upper[95]).max() < 100 * Y.max()
    assert np.ptp(forecast.mean[-12:]) > np.ptp(Y[-12:]) / 2


def test_exact_and_hopeless_series_get_their_statuses():
    sparse = np.where(np.arange(150) % 2, Y, np.nan)
    panel = [np.arange(150.0), np.tile(Y[:12], 13)[:150], np.ones(150), sparse, Y[:15]]
    with pytest.warns(tj.FitWarning, match="2 of 5"):
        fit = tj.fit(MODEL, panel)
    assert fit.status.tolist() == [tj.Status.NO_VARIANCE] * 3 + [tj.Status.TOO_SHORT] * 2
    assert "whose lags are all observed" in fit.message[3]
    expected = [150 + np.arange(6), Y[6:12], np.ones(6)]
    assert_allclose(fit.forecast(6).mean[:3], expected, rtol=1e-8)

"""The baselines, Theta, direct regressions and ensembles, against formulas and statsmodels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import OLS
from statsmodels.tsa.api import SimpleExpSmoothing, seasonal_decompose

import tsjax as tj

AIR, HURON = tj.datasets.load("air_passengers"), tj.datasets.load("lake_huron")
STEPS = np.arange(1, 15)


def test_baselines_follow_their_formulas():
    changes, n = np.diff(AIR), len(AIR)
    expected = {
        tj.Naive(): (AIR[-1], np.mean(changes**2) * STEPS),
        tj.SeasonalNaive(12): (
            np.resize(AIR[-12:], 14),
            np.mean((AIR[12:] - AIR[:-12]) ** 2) * np.ceil(STEPS / 12),
        ),
        tj.Drift(): (
            AIR[-1] + changes.mean() * STEPS,
            changes.var(ddof=1) * STEPS * (1 + STEPS / (n - 1)),
        ),
        tj.Mean(): (AIR.mean(), AIR.var(ddof=1) * (1 + 1 / n)),
    }
    for model, (mean, variance) in expected.items():
        forecast = tj.fit(model, AIR).forecast(14)
        assert_allclose(forecast.mean, mean, err_msg=str(model))
        assert_allclose(forecast.variance, variance, err_msg=str(model))


def test_a_gap_at_the_end_lengthens_the_horizon():
    whole, cut = (tj.fit(tj.Drift(), y).forecast(14) for y in (AIR, np.append(AIR, [np.nan] * 2)))
    assert_allclose([cut.mean[:12], cut.variance[:12]], [whole.mean[2:], whole.variance[2:]])


def test_theta_is_smoothing_with_half_the_trend_on_the_adjusted_series():
    fit = tj.fit(tj.Theta(12), AIR)
    season = seasonal_decompose(AIR, "multiplicative", period=12).seasonal
    assert_allclose(fit.params.season, season[:12])
    adjusted, time = AIR / season, np.arange(144)
    drift = np.polyfit(time, adjusted, 1)[0] / 2
    smoothed = SimpleExpSmoothing(adjusted - drift * time, initialization_method="estimated").fit()
    expected = (smoothed.forecast(14) + drift * (143 + STEPS)) * season[:14]
    assert_allclose(fit.forecast(14).mean, expected, rtol=1e-4)


def test_direct_forecasts_are_regressions_with_newey_west_errors():
    fit = tj.fit(tj.DirectAR(2, 3), HURON)
    for step in (1, 2, 3):
        design = np.column_stack([np.ones(97 - step), HURON[1:-step], HURON[: -step - 1]])
        lags = step - 1 + int(4 * (len(design) / 100) ** (2 / 9))
        peer = OLS(HURON[1 + step :], design).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
        assert_allclose(fit.hac_stderr()["ar"][step - 1], peer.bse[1:], rtol=1e-6)
        assert_allclose(fit.forecast(3).mean[step - 1], peer.params @ [1, *HURON[:-3:-1]])
    with pytest.raises(ValueError, match="horizon=4"):
        fit.forecast(4)


def test_an_ensemble_averages_its_members_and_names_one_that_it_leaves_out():
    members = [tj.Drift(), tj.DirectAR(2, 3)]
    fit = tj.fit(tj.Ensemble(members, weights=[1, 3]), [HURON, HURON[:5]])
    drift, direct = (tj.fit(model, HURON).forecast(3) for model in members)
    forecast = fit.forecast(3)
    assert_allclose(forecast.mean[0], (drift.mean + 3 * direct.mean) / 4)
    assert_allclose(forecast.lower[80][0], (drift.lower[80] + 3 * direct.lower[80]) / 4)
    assert (
        fit[1].status == tj.Status.FALLBACK
        and "DirectAR(2, horizon=3) was left out" in fit[1].message
    )
    assert_allclose(forecast.mean[1], tj.fit(tj.Drift(), HURON[:5]).forecast(3).mean)
    assert "mean weight" in fit.summary()
    assert_allclose(fit.to_frame()["weights[0]"], [0.25, 1])


def test_theta_finds_a_season_in_two_cycles_and_invents_few():
    season = np.array([80, 80, 90, 100, 110, 120, 130, 120, 100, 90, 80, 100])
    noise = np.random.default_rng(0).normal(size=(200, 24))
    fit = tj.fit(tj.Theta(12), np.vstack([np.tile(season, (1, 2)) + noise, 100 + noise.cumsum(1)]))
    assert np.abs(fit.forecast(12).mean[:200] - season[None]).mean() < 1.5
    assert (fit.params.season[200:] != 0).any(1).mean() < 0.05


def test_weights_give_weighted_estimates():
    weights = 0.95 ** np.arange(98)[::-1]
    assert tj.fit(tj.Mean(), HURON, weights=weights).params.mean == pytest.approx(
        np.average(HURON, weights=weights)
    )
    assert tj.fit(tj.Drift(), HURON, weights=weights).params.mean == pytest.approx(
        np.average(np.diff(HURON), weights=weights[1:])
    )
    slope = np.polyfit(np.arange(98), HURON, 1, w=np.sqrt(weights))[0]
    assert tj.fit(tj.Theta(), HURON, weights=weights).params.drift == pytest.approx(slope / 2)
    slope = np.polyfit(HURON[:-1], HURON[1:], 1, w=np.sqrt(weights[1:]))[0]
    assert tj.fit(tj.DirectAR(1, 1), HURON, weights=weights).params.ar[0, 0] == pytest.approx(slope)


def test_an_ensemble_of_recipes_is_differentiated_as_finite_differences_say():
    model = tj.Ensemble([tj.Theta(12), tj.Drift(), tj.DirectAR(2, 3)])
    noisy = AIR[:60] + 15 * np.random.default_rng(0).normal(size=60)
    panel = np.stack([noisy, np.where(np.arange(60) % 17 == 0, np.nan, noisy), np.nan * noisy])

    def total(panel):
        return jnp.nansum(jax.vmap(lambda y: tj.fit(model, y).forecast(3).upper[95])(panel))

    both, step = (
        jax.jit(jax.value_and_grad(total)),
        np.random.default_rng(1).normal(size=panel.shape),
    )
    gradient = both(panel)[1]
    numeric = (both(panel + 1e-3 * step)[0] - both(panel - 1e-3 * step)[0]) / 2e-3
    assert_allclose((gradient * step).sum(), numeric, rtol=1e-4)

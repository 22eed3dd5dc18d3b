"""One panel of many kinds of series, so that `Auto` is compiled once for each way to call it."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.holtwinters import Holt

import tsjax as tj
from tsjax.automatic.auto import combination, demand, smoothers
from tsjax.automatic.auto.periods import find_periods
from tsjax.automatic.auto.regression import reach, regression
from tsjax.automatic.auto.scales import choose_scales
from tsjax.automatic.auto.seasons import find_seasons
from tsjax.data.inputs import read_input

N, H = 120, 12
TIME = np.arange(N + H)
S = np.array([80, 80, 90, 100, 110, 120, 130, 120, 100, 90, 80, 100.0])[TIME % 12]
WEEK = np.array([10, 20, 30, 40, 50, 90, 5.0])[TIME % 7]
_RNG = np.random.default_rng(0)
NOISE, PROMOTION = _RNG.normal(size=N + H), (_RNG.random(N + H) < 0.25) * 1.0


def last(count, values):
    return np.where(N - count <= TIME, values, np.nan)


SERIES = {
    "monthly": S + NOISE,
    "tiny": 1e-9 * (S + NOISE),
    "weekly": WEEK + 20 + NOISE,
    "closed on Sundays": np.where(TIME % 7 == 6, np.nan, WEEK + NOISE),
    "promoted": 50 + 20 * PROMOTION + NOISE,
    "negative": NOISE.cumsum() - 50,
    "falling": np.maximum(122 - TIME + NOISE, 0.5),
    "parts": _RNG.poisson(3, N + H) * (_RNG.random(N + H) < 0.3) * 1.0,
    "launched": np.where(TIME < 90, 0, 40 + NOISE),
    "ended": np.where(TIME < N - 8, S + 5 * NOISE, 0),
    "spike": last(13, np.where(TIME == N - 1, 200, 20 + 5 * (TIME % 2))),
    "line": last(10, TIME * 1.0),
    "zeros": 0 * S,
    "three": last(3, S),
    "one": last(1, S),
    "doubling": last(7, 2.0 ** (TIME - N + 7)),
    "few and rising": last(9, np.pad([1.0, 1, 1, 0, 1, 4, 4, 3, 4], (N - 9, H))),
}
SERIES["out of stock"] = np.where((TIME >= N - 30) & (TIME < N), 0, SERIES["parts"])
SERIES["not recorded"] = np.where((TIME >= N - 30) & (TIME < N), np.nan, SERIES["parts"])
ROW = {name: row for row, name in enumerate(SERIES)}
WALKS = 100 + S + _RNG.normal(size=(49, N + H)).cumsum(1) + _RNG.normal(size=(49, N + H))
PANEL = np.vstack([*SERIES.values(), WALKS])
PANEL[:, 50] = np.nan
WEIGHTS = np.ones((len(PANEL), N))
WEIGHTS[ROW["out of stock"], -30:] = 0
EXOG = np.column_stack([PROMOTION, np.ones(N + H)])


@pytest.fixture(scope="module")
def fit():
    return tj.fit(tj.Auto(), PANEL[:, :N], exog=EXOG[:N], weights=WEIGHTS)


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(H, exog=EXOG[N:])


def misses(forecast, name):
    return np.nanmax(np.abs(forecast.mean[ROW[name]] - SERIES[name][N:]))


def test_every_series_gets_a_forecast_and_its_own_seasons(fit, forecast):
    assert fit.ok.all() and np.isfinite(forecast.mean).all()
    seasons = dict(zip(SERIES, fit.decisions()["seasons"], strict=False))
    assert [seasons[x] for x in ("monthly", "weekly", "closed on Sundays")] == ["12", "7", "7"]
    assert [seasons[x] for x in ("negative", "parts", "line", "zeros")] == [""] * 4
    for name in ("monthly", "weekly", "closed on Sundays", "promoted", "launched"):
        assert misses(forecast, name) < 4, name


def test_units_change_nothing_else(forecast):
    for values in (forecast.mean, forecast.upper[95]):
        assert_allclose(1e9 * values[ROW["tiny"]], values[ROW["monthly"]], rtol=1e-6)


def test_only_a_series_that_was_negative_goes_below_zero(forecast):
    lower = forecast.lower[95]
    assert (np.delete(lower, ROW["negative"], 0) >= 0).all() and (lower[ROW["negative"]] < 0).all()
    assert (lower <= forecast.lower[80]).all() and (forecast.upper[80] <= forecast.upper[95]).all()


def test_the_life_of_a_product(fit, forecast):
    assert fit.params.skipped[ROW["launched"]] == 90
    assert forecast.mean[ROW["ended"]].max() < 10
    assert forecast.upper[95][ROW["spike"]].max() < 2000
    bounds = forecast.upper[95][ROW["parts"]]
    assert (bounds % 1 == 0).all() and (bounds >= 4).all() and (bounds <= 9).all()
    assert_allclose(forecast.mean[ROW["parts"]], 0.9, atol=0.6)


def test_growth_is_not_noise_and_noise_is_not_growth(forecast):
    assert forecast.mean[ROW["doubling"], 0] > 64 and forecast.mean[ROW["few and rising"]].max() < 4


def test_demand_with_no_weight_is_smoothed_as_a_gap(fit, forecast):
    rows = [ROW["out of stock"], ROW["not recorded"]]
    assert_allclose(*forecast.upper[95][rows])
    # Their plain means differ, by which the regressor's small effect is divided.
    assert_allclose(*fit.params.members.beta[rows, 0] * fit.params.scales.spread[rows, None])
    assert_allclose(*forecast.mean[rows], rtol=0.1)


def test_the_fit_has_the_likelihood_of_the_filter(fit):
    def terms(params, y):
        return fit.model.loglik_terms(params, y, exog=EXOG[:N])

    found = np.asarray(jax.jit(jax.vmap(terms))(fit.params, PANEL[:, :N]))
    assert_allclose(fit.loglik, (found * WEIGHTS).sum(1), rtol=1e-7)


def test_gradients_in_the_data_and_the_regressors_are_numerical_ones():
    def total(y, exog):
        fit = tj.fit(tj.Auto(4), y, exog=exog[:60])
        found = fit.forecast(3, 90, exog=exog[60:])
        return (found.mean + found.upper[90]).sum(), fit.params.intermittent

    both, rng = jax.jit(jax.value_and_grad(total, (0, 1), has_aux=True)), np.random.default_rng(2)
    exog = rng.random((63, 1))
    smooth = 20 + TIME[:60] % 4 + 5 * exog[:60, 0] + NOISE[:60].cumsum() / 3
    sparse = rng.lognormal(0, 0.3, 60) * (0.2 + 4 * exog[:60, 0]) * (rng.random(60) < 0.6)
    for y, intermittent in ((smooth, 0), (sparse, 1)):
        y[[0, 31, 57]] = np.nan
        (_, chosen), gradients = both(y, exog)
        assert chosen == intermittent and all(np.isfinite(x).all() for x in gradients)
        # A zero stays one, as any demand at all changes the chance by a step.
        moves = rng.normal(size=60) * (y > 0), rng.normal(size=exog.shape)
        for on_y, on_exog in 1e-6 * np.eye(2):
            ends = [both(y + x * on_y * moves[0], exog + x * on_exog * moves[1]) for x in (1, -1)]
            numeric = float(ends[0][0][0] - ends[1][0][0])
            exact = on_y * gradients[0] @ moves[0] + on_exog * (gradients[1] * moves[1]).sum()
            assert abs(numeric) > 1e-9 and 2 * exact == pytest.approx(numeric, rel=1e-5)


def test_exact_and_short_series(fit, forecast):
    for name in ("line", "zeros"):
        assert fit.status[ROW[name]] == tj.Status.NO_VARIANCE
        assert_allclose(forecast.upper[95][ROW[name]], SERIES[name][N:], atol=1e-8)
    for name in ("three", "one"):
        assert "last value" in fit.message[ROW[name]]
        assert_allclose(forecast.mean[ROW[name]], S[N - 1])
    assert np.isinf(forecast.upper[95][ROW["one"]]).all()


def test_intervals_cover(forecast):
    rows, future = slice(len(SERIES), None), WALKS[:, N:]
    inside = (forecast.lower[95][rows] < future) & (future < forecast.upper[95][rows])
    assert inside.mean() == pytest.approx(0.95, abs=0.04)


def test_it_says_what_it_did(fit):
    words, frame = fit.explain(), fit.decisions()
    assert "Seasons: 12." in words[ROW["monthly"]] and "intermittent" in words[ROW["parts"]]
    assert frame["regressors"][ROW["promoted"]] == "exog[0]"
    assert frame["logarithms"][ROW["negative"]] == 0 < frame["logarithms"][ROW["monthly"]]
    assert words[0] in fit[0].summary() and "combination, seasons: 12" in fit.summary()
    assert fit.to_frame()["model"][ROW["parts"]].startswith("intermittent demand")


def test_a_saved_fit_forecasts_alike(fit, forecast, tmp_path):
    tj.save(fit, tmp_path / "fit")
    again = tj.load(tmp_path / "fit").forecast(H, exog=EXOG[N:])
    assert_allclose(again.upper[95], forecast.upper[95])


@pytest.mark.parametrize(("step", "period"), [("MS", 12), ("D", (7, 365.25)), ("YS", None)])
def test_dates_give_the_periods(step, period):
    labels = read_input(
        pd.Series(S[:40], pd.date_range("2000", periods=40, freq=step)), None
    ).labels
    found = tj.Auto(allow_negative=True).procedure.for_calendar(labels)
    assert (found.period, found.allow_negative) == (period, True)


def test_given_periods_and_paths_trace_in_single_precision():
    def total(y):
        fit = tj.fit(tj.Auto((4, 52, 365), allow_negative=True), y)
        return fit.forecast(2).lower[95].sum() + fit.model.extend(fit.params, y, y[:2]).sum()

    found = jax.eval_shape(total, np.float32(S))
    assert (found.shape, found.dtype) == ((), np.float32)


def test_two_periods_are_found_in_the_values():
    time = np.arange(700)
    noise = np.random.default_rng(1).normal(size=(3, 700))
    day, weekend = 4 * np.sin(2 * np.pi * time / 24), 4 * (time % 168 >= 120) * (time % 24 > 8)
    panel = np.stack(
        [day + 2 * weekend + noise[0], 3 * (time % 19 == 0) + noise[1], noise[2].cumsum()]
    )
    assert jax.jit(jax.vmap(find_periods))(panel).tolist() == [[24, 168], [19, 0], [0, 0]]


def test_the_smoothers_are_holts_with_the_best_first_state():
    y = NOISE.cumsum()[:60] + TIME[:60] / 2
    found = jax.jit(smoothers.fit_smoothers)(y, np.ones(60))
    alpha, beta, phi, level, slope, sigma2 = (float(x[2]) for x in found)

    def holt(level, slope):
        first = {"initialization_method": "known", "initial_level": level, "initial_trend": slope}
        model = Holt(y, damped_trend=True, **first)
        return model.fit(alpha, beta, damping_trend=phi, optimized=False)

    assert holt(level, slope).sse == pytest.approx(57 * sigma2)
    assert holt(level, slope).sse < min(
        holt(level + 0.01, slope).sse, holt(level, slope - 0.01).sse
    )
    means, variances = (x[2, 60:] for x in smoothers.run(found, y, np.zeros(5)))
    assert_allclose(means, holt(level, slope).forecast(5))
    echoes = alpha * (1 + beta * np.cumsum(phi ** np.arange(1, 5)))
    assert_allclose(variances, sigma2 * np.cumsum([1, *echoes**2]))
    assert found.slope[0] == pytest.approx(np.polyfit(TIME[:60], y, 1)[0] / 2)


def test_room_for_a_second_period_changes_nothing():
    alone, beside = (
        jax.jit(find_seasons, static_argnums=2)(WEEK + NOISE.cumsum(), np.array(periods), 7)
        for periods in ([7.0], [7.0, 0])
    )
    assert_allclose(beside.values[0], alone.values[0], atol=1e-10)


def test_the_season_of_demand_that_has_grown_is_set_against_its_present_level():
    level, pattern = np.where(np.arange(1000) < 800, 0.1, 6), 0.3 * np.cos(np.arange(1000))

    @jax.jit
    def factor(y):
        scales = choose_scales(y)
        return demand.factor_of(y, 0 * y, level * pattern / scales.spread, scales)

    assert_allclose(factor(level * (1 + pattern))[-50:], 1 + pattern[-50:])


def test_far_ahead_a_long_series_trusts_the_member_whose_variance_stays():
    variances = np.array([[np.arange(1.0, 169), np.full(168, 2.0)]])
    short, long = (combination.by_step(np.ones((1, 2)), variances, np.array(n)) for n in (99, 999))
    assert (short == 1).all() and (long[0, :, :12] == 1).all()
    assert long[0, 0, -1] < long[0, 1, -1] / 4


def test_equal_weights_give_the_usual_trimmed_mean():
    values = np.random.default_rng(0).integers(0, 9, (2, 10, 3)) * 1.0
    found = combination._trimmed_mean(values, np.full(values.shape, 1 / 20))
    assert_allclose(found, stats.trim_mean(values.reshape(20, 3), 0.15))


@pytest.mark.parametrize("slope", [0.0, 2.0])
def test_an_event_on_the_first_day_is_not_credited_with_a_trend(slope):
    event = (TIME[:40] == 0) * 1.0
    z = slope * TIME[:40] + NOISE[:40].cumsum() / 10 + NOISE[40:80] / 10 + 3 * event
    found = regression(z, (event - event.mean())[:, None], np.ones(40), np.float64(0), 2)
    assert_allclose(found, 3, atol=0.4)


def test_a_regressor_that_seldom_moves_needs_more_evidence():
    once, often = (TIME[:100] == 40) * 1.0, PROMOTION[:100]
    noise = np.random.default_rng(3).normal(size=100)

    def effect(x, t_ratio):
        x = x - x.mean()
        z = noise - x * (x @ noise) / (x @ x) + x * t_ratio / np.linalg.norm(x)
        return jax.jit(regression, static_argnums=4)(z, x[:, None], np.ones(100), np.float64(0), 2)[
            0
        ]

    assert effect(once, 1.8) == 0 and effect(once, 4) > 0 and effect(often, 1.8) > 0


def test_a_regressor_reaches_further_past_its_range_the_more_it_has_moved():
    price, trend = np.where(TIME[:41] < 9, 7.96, 7.98), TIME[:41] * 1.0
    found = reach(np.column_stack([price, trend, 0 * trend]))
    assert_allclose(found.T, [[7.959, 7.981], [-80, 120], [0, 0]])


def test_an_effect_stops_at_the_reach_of_its_regressor(fit):
    row, far = ROW["promoted"], (np.tile([size, 1.0], (H, 1)) for size in (1, 2, 50, 100))
    once, twice, many, more = (fit.forecast(H, exog=future).mean[row] for future in far)
    assert (twice > once + 15).all() and (many > twice).all()
    assert_allclose(many, more)

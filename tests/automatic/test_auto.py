"""One panel of many kinds of series, so that `Auto` is compiled once for each way to call it."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.holtwinters import Holt

import tsjax as tj
from tsjax.automatic.auto import combination, smoothers
from tsjax.automatic.auto.demand import Demand
from tsjax.automatic.auto.periods import find_periods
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
}
ROW = {name: row for row, name in enumerate(SERIES)}
WALKS = 100 + S + _RNG.normal(size=(49, N + H)).cumsum(1) + _RNG.normal(size=(49, N + H))
PANEL = np.vstack([*SERIES.values(), WALKS])
PANEL[:, 50] = np.nan  # so that all share the program for gaps
EXOG = np.column_stack([PROMOTION, np.ones(N + H)])


@pytest.fixture(scope="module")
def fit():
    return tj.fit(tj.Auto(), PANEL[:, :N], exog=EXOG[:N])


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
    assert_allclose(smoothers.ahead(found, y, np.zeros(5))[0][2], holt(level, slope).forecast(5))
    assert found.slope[0] == pytest.approx(np.polyfit(TIME[:60], y, 1)[0] / 2)


def test_demand_is_zero_or_lognormal():
    demand, sizes = Demand(*np.array([1.0, 0.25, 1.0, 0.49])), stats.lognorm(0.7, scale=np.e)
    found = demand.quantile(np.array([0.7, 0.8, 0.95]), False)
    assert_allclose(found, [0, *sizes.ppf([0.2, 0.8])])
    assert demand.variance == pytest.approx(sizes.moment(2) / 4 - (sizes.mean() / 4) ** 2)


def test_equal_weights_give_the_usual_trimmed_mean():
    values = np.random.default_rng(0).integers(0, 9, (2, 10, 3)) * 1.0
    found = combination._trimmed_mean(values, np.full(values.shape, 1 / 20))
    assert_allclose(found, stats.trim_mean(values.reshape(20, 3), 0.15))

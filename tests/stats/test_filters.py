import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.seasonal import STL

import tsjax as tj
from tests.stats.describing_data import AIR, GAPPY, HURON, NILE, R, close

nan = np.nan
LOG_AIR = np.log(AIR)


def test_linear_filters():
    weights = [0.1, 0.2, 0.3, 0.4]
    close(tj.stats.linear_filter(HURON[:12], weights, centered=True), R["even_filter"])
    close(tj.stats.linear_filter([1, nan, 4, 8], [1, 0, -1]), [nan, nan, 3, nan])
    twice = tj.stats.linear_filter(tj.stats.linear_filter(HURON, weights), [1, 0, -2])
    close(tj.stats.linear_filter(HURON, tj.stats.convolve_filters(weights, [1, 0, -2])), twice)
    close(tj.stats.recursive_filter(NILE, [0.5, -0.2]), signal.lfilter([1], [1, -0.5, 0.2], NILE))


def test_moving_averages():
    rolling = pd.Series(GAPPY).rolling
    close(tj.stats.moving_average(GAPPY, 5), rolling(5, center=True).mean())
    close(tj.stats.moving_average(GAPPY, 4, centered=False), rolling(4).mean())
    close(tj.stats.moving_average(GAPPY, 4), rolling(4).mean().rolling(2).mean().shift(-2))


@pytest.mark.parametrize(
    ("kernel", "shape"),
    [
        ("gaussian", lambda u: np.exp(-(u**2) / 2)),
        ("epanechnikov", lambda u: np.maximum(1 - u**2, 0)),
        ("triangular", lambda u: np.maximum(1 - u, 0)),
        ("uniform", lambda u: u <= 1),
    ],
)
def test_kernel_smoothing_is_a_weighted_mean(kernel, shape):
    time, seen = np.arange(len(GAPPY)), ~np.isnan(GAPPY)
    weights = shape(abs(time[:, None] - time[seen]) / 4)
    close(tj.stats.kernel_smooth(GAPPY, 4, kernel=kernel), weights @ GAPPY[seen] / weights.sum(1))


def test_exponential_smoothing():
    expected = pd.Series(GAPPY).ewm(alpha=0.3, adjust=False, ignore_na=True).mean()
    close(tj.stats.exponential_smooth(GAPPY, 0.3), expected)


def test_hp_filter_matches_r_and_solves_its_equations_with_gaps():
    trend = tj.stats.hp_filter(NILE, 100).trend
    close(trend, R["hp_trend"])
    penalty = np.diff(np.eye(len(GAPPY)), 2, axis=0)
    system = np.diag(~np.isnan(GAPPY)) + 1600 * penalty.T @ penalty
    expected = np.linalg.solve(system, np.nan_to_num(GAPPY))
    found = tj.stats.hp_filter(GAPPY, 1600)
    close(found.trend, expected)
    close(found.cycle, GAPPY - expected, 1e-8)


def test_hp_filter_keeps_its_digits_under_heavy_smoothing():
    time = np.arange(len(NILE))
    close(tj.stats.hp_filter(NILE, 1e20).trend, np.polyval(np.polyfit(time, NILE, 1), time))
    single = jax.jit(lambda y: tj.stats.hp_filter(y, np.float32(129600)).trend)
    with jax.enable_x64(False):
        found = single(NILE.astype("float32"))
    close(found, tj.stats.hp_filter(NILE, 129600).trend, 1e-5)


def test_hp_filter_of_a_long_series_meets_its_first_order_conditions():
    y = np.random.default_rng(0).normal(size=200_000).cumsum()
    found = tj.stats.hp_filter(y, 1600)
    close(1600 * np.diff(found.trend, 4), found.cycle[2:-2], 1e-7)


def test_classical_decomposition():
    additive, product, mixed = (
        tj.stats.decompose(AIR, 12, kind=kind) for kind in ("additive", "multiplicative", "mixed")
    )
    close(additive.seasonal, np.tile(R["additive"], 12))
    close(product.seasonal, np.tile(R["multiplicative"], 12))
    inner = np.r_[[nan] * 6, AIR[6:-6], [nan] * 6]
    close(additive.trend + additive.seasonal + additive.remainder, inner)
    close(product.trend * product.seasonal * product.remainder, inner)
    close(mixed.trend * product.seasonal + mixed.remainder, inner)
    close(mixed.adjusted, AIR / product.seasonal)


@pytest.mark.parametrize("robust", [False, True])
def test_stl_matches_statsmodels(robust):
    y = LOG_AIR[:139]
    found, expected = tj.stats.stl(y, 12, robust=robust), STL(y, 12, robust=robust).fit()
    close(found.trend, expected.trend)
    close(found.seasonal, expected.seasonal, 1e-8)
    close(found.remainder, expected.resid, 1e-8)
    close(found.weights, expected.weights, 1e-7)


@pytest.mark.parametrize(
    ("window", "key", "tolerance"),
    # R's periodic window is wide but finite, so its weights are not quite equal.
    [(13, "stl", 1e-10), ("periodic", "stl_periodic", 1e-6)],
)
def test_stl_matches_r(window, key, tolerance):
    options = {"seasonal_degree": 0, "inner": 2, "interpolate": True}
    found = tj.stats.stl(LOG_AIR, 12, seasonal_window=window, **options)
    close(np.c_[found.trend, found.seasonal][np.r_[:12, 132:144]], R[key], tolerance)


def test_stl_recovers_a_line_and_a_season_through_gaps():
    line, season = 3 + 0.1 * np.arange(139), np.resize(np.arange(12) - 5.5, 139)
    y = line + season
    y[[1, 30, 31, 32, 42, 54, 137]] = nan
    found = tj.stats.stl(y, 12)
    close(found.trend, line)
    close(found.seasonal, season)


def test_beveridge_nelson_closed_form_for_an_ar1():
    process = tj.stats.ARMAProcess(0.4, mean=0.1)
    cycle = tj.stats.beveridge_nelson(HURON, process).cycle
    close(cycle, np.r_[0, -0.4 / 0.6 * (np.diff(HURON) - 0.1)])


def test_beveridge_nelson_trend_is_the_long_run_forecast_with_gaps():
    y, far = GAPPY[:20], 150
    trend = tj.stats.beveridge_nelson(y, tj.stats.ARMAProcess([0.5, -0.2], 0.7, mean=0.1)).trend
    gamma, time = arma_acovf([1, -0.5, 0.2], [1, 0.7], far), np.arange(far)
    covariance = gamma[abs(time[:, None] - time)].cumsum(0).cumsum(1)
    rise = y[1:] - y[0] - 0.1 * np.arange(1, 20)
    for t in range(1, 20):
        seen = np.flatnonzero(~np.isnan(rise[:t]))
        forecast = covariance[-1, seen] @ np.linalg.solve(
            covariance[np.ix_(seen, seen)], rise[seen]
        )
        close(trend[t], y[0] + 0.1 * t + forecast)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tj.stats.hp_filter(NILE, 0), "smoothing must be positive"),
        (lambda: tj.stats.exponential_smooth(NILE, 1.5), "between 0 and 1"),
        (lambda: tj.stats.linear_filter(NILE, []), "finite numbers"),
        (lambda: tj.stats.kernel_smooth(NILE, 2, kernel="box"), "kernel must be one of"),
        (lambda: tj.stats.decompose(AIR[:23], 12), "at least 24"),
        (lambda: tj.stats.decompose(AIR - 200, 12, kind="multiplicative"), "must be positive"),
        (lambda: tj.stats.stl(AIR, 12, seasonal_window=8), "must be odd"),
        (lambda: tj.stats.stl(AIR, 12, outer=3), "robust=True"),
        (lambda: tj.stats.stl(np.where(np.arange(144) % 12 == 3, nan, AIR), 12), "never observed"),
        (lambda: tj.stats.beveridge_nelson(HURON), "needs a fit"),
        (lambda: tj.stats.beveridge_nelson(HURON, tj.stats.ARMAProcess(1.0)), "no stationary"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

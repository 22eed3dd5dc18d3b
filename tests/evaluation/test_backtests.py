import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.api import OLS

import tsjax as tj
from tsjax.evaluation import backtest, diebold_mariano

pytestmark = pytest.mark.xdist_group("evaluation")

RNG = np.random.default_rng(0)
Y = RNG.normal(size=(3, 50)).cumsum(1)
AR = tj.ARIMA((1, 0, 0))
PLANS = [{}, {"size": 20}, {"refit": False}, {"refit": 2, "size": 25}]


@pytest.mark.parametrize("plan", PLANS)
def test_each_window_equals_a_fit_by_hand(plan):
    result = backtest(AR, Y, 4, windows=3, step=2, **plan)
    assert_array_equal(result.origins, [[42, 44, 46]] * 3)
    for window, origin in enumerate((42, 44, 46)):
        every = {True: 1, False: 3, 2: 2}[plan.get("refit", True)]
        fitted_at = 42 + 2 * (window // every * every)
        fit = tj.fit(AR, Y[:, max(fitted_at - plan.get("size", 99), 0) : fitted_at])
        fit = fit if origin == fitted_at else fit.update(Y[:, fitted_at:origin])
        assert_allclose(result.upper[95][:, window], fit.forecast(4).upper[95], rtol=1e-8)
        assert_array_equal(result.actual[:, window], Y[:, origin : origin + 4])


@pytest.mark.parametrize("plan", PLANS)
def test_no_window_sees_its_future(plan):
    honest = backtest(AR, Y, 4, windows=3, step=2, **plan)
    for window, origin in enumerate((42, 44, 46)):
        altered = np.where(np.arange(50) >= origin, 1e6 * Y[::-1], Y)
        other = backtest(AR, altered, 4, windows=3, step=2, **plan)
        for name in ("mean", "variance", "_scale"):
            assert_array_equal(*(getattr(x, name)[:, : window + 1] for x in (honest, other)))
        assert window == 2 or (other.mean[:, window + 1] != honest.mean[:, window + 1]).all()


def test_scores_are_the_metrics_and_leave_out_windows_that_are_too_short():
    with pytest.warns(tj.FitWarning, match="1 of 6 windows"):
        result = backtest(tj.Naive(), [Y[0], Y[1], Y[2, :7]], 4, windows=2)
    assert result.ok.tolist() == [[True, True], [True, True], [False, True]]
    assert result.scores()["mae"] == pytest.approx(np.nanmean(np.abs(result.errors)))
    by_hand = tj.evaluation.mase(Y[2, 3:7], np.full(4, Y[2, 2]), Y[2, :3])
    assert result.scores("series")["mase"][2] == pytest.approx(by_hand)
    assert result.scores("step")["coverage_95"].shape == (4,)
    assert "5 of 6 windows" in repr(result)
    with pytest.raises(ValueError, match="fewer windows"):
        backtest(AR, Y[0, :5], 4)


def test_partial_windows_reach_past_the_end():
    result = backtest(tj.Naive(), Y, 3, windows=3, step=1, partial=True)
    assert_array_equal(result.mean[:, :, 0], Y[:, -4:-1])
    assert_array_equal(result.actual[0, 1], [*Y[0, -2:], np.nan])
    assert result.scores("step")["mae"][2] == pytest.approx(np.abs(Y[:, -1] - Y[:, -4]).mean())


def test_a_frame_with_regressors_comes_back_with_cutoffs():
    days = pd.date_range("2024-01-01", periods=50)
    frame = pd.DataFrame({"ds": days, "y": Y[0] + 5 * Y[1], "x": Y[1]})
    result = backtest(tj.DirectAR(1, 2), frame, 2, windows=2, exog="x")
    table = result.to_frame()
    assert_array_equal(table.cutoff, days[[45, 45, 47, 47]])
    assert_array_equal(table.ds, days[46:])
    fit = tj.fit(tj.DirectAR(1, 2), frame[:46], exog="x")
    assert_allclose(table["mean"][:2], fit.forecast(2, exog=frame).mean)


def test_conformal_intervals_cover_where_normal_ones_do_not():
    steps = RNG.standard_t(3, size=(2000, 31))
    walks = (steps[:, 1:] + 0.8 * steps[:, :-1]).cumsum(
        1
    )  # errors that the naive model understates
    past, future = walks[:, :26], walks[:, 26:]
    forecast = tj.fit(tj.Naive(), past).forecast(4)
    result = backtest(tj.Naive(), past, 4, windows=2)
    calibrated = result.calibrate(forecast)
    cover = [
        tj.evaluation.coverage(future, x.lower[95], x.upper[95], axis=None)
        for x in (forecast, calibrated)
    ]
    assert cover[0] < 90 and cover[1] == pytest.approx(95, abs=1.5)
    assert_array_equal(calibrated.mean, forecast.mean)
    with pytest.raises(ValueError, match="needs 4 errors"):
        result.calibrate(forecast, pool=False)


def test_one_series_is_calibrated_by_the_rank_of_its_own_errors():
    result = backtest(tj.Naive(), Y[0], 1, windows=19)
    forecast = tj.fit(tj.Naive(), Y[0]).forecast(1)
    scores = np.sort(np.abs(result.errors / result.variance**0.5)[:, 0])
    found = result.calibrate(forecast, (80, 95))
    widths = [(found.upper[x] - found.mean)[0] / forecast.variance[0] ** 0.5 for x in (80, 95)]
    assert_allclose(widths, scores[[15, 18]])


def test_diebold_mariano_is_a_t_test_at_one_step_and_holds_its_size_beyond():
    first, second = RNG.normal(size=(2, 2000, 101))
    t = OLS(first[0] ** 2 - second[0] ** 2, np.ones(101)).fit()
    test = diebold_mariano(first[0], second[0])
    assert_allclose([test.statistic, test.pvalue], [t.tvalues[0], t.pvalues[0]])
    overlapping = [x[:, 1:] + 0.9 * x[:, :-1] for x in (first, second)]
    assert diebold_mariano(*overlapping, 2).reject().mean() == pytest.approx(0.05, abs=0.015)
    with pytest.raises(ValueError, match="same amount"):
        diebold_mariano(first[0], first[0])


def long_frame(panel, ids):
    times = np.tile(np.arange(panel.shape[1]), len(ids))
    return pd.DataFrame(
        {"unique_id": np.repeat(ids, panel.shape[1]), "ds": times, "y": panel.ravel()}
    )


def test_calibration_finds_each_series_by_its_id():
    rows = long_frame(RNG.normal(size=(2, 60)) * [[1], [100]], ["calm", "wild"])
    rows.loc[:34, "y"] *= 0.1  # so that the series' errors also differ in standard deviations
    tested = backtest(tj.Mean(), rows, 1, windows=25)
    forward, reverse, alone = (
        tested.calibrate(tj.fit(tj.Mean(), part).forecast(1), pool=False)
        for part in (rows, rows[::-1], rows[60:])
    )
    for key in ("calm", "wild"):
        assert_allclose(reverse[key].upper[95], forward[key].upper[95])
    assert_allclose(alone["wild"].upper[95], forward["wild"].upper[95])
    with pytest.raises(ValueError, match="'other'"):
        unknown = rows.replace({"unique_id": {"wild": "other"}})
        tested.calibrate(tj.fit(tj.Mean(), unknown).forecast(1), pool=False)


def test_every_option_of_fit_applies_to_each_window():
    options = {"shared": ["ar"], "fixed": {"mean": [0.0, 1.0, 2.0]}}
    weights = RNG.uniform(0.5, 2, Y.shape)
    result = backtest(AR, Y, 4, windows=2, weights=weights, **options)
    for window, origin in enumerate((42, 46)):
        fit = tj.fit(AR, Y[:, :origin], weights=weights[:, :origin], **options)
        assert_allclose(result.mean[:, window], fit.forecast(4).mean, rtol=1e-6)

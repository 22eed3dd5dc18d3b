"""Comparisons of models, against their own backtests and fits."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tsjax import evaluation as ev

NOISE = np.random.default_rng(0).normal(size=(3, 48))
PANEL = np.stack([np.resize([0, 9, 30, 4], 48), 5 * np.arange(48), np.full(48, 20)]) + NOISE
MODELS = {"season": tj.SeasonalNaive(4), "drift": tj.Drift(), "mean": tj.Mean()}


def long_frame(panel, **columns):
    dates = pd.date_range("2010-01-01", periods=48, freq="QS")
    keys = {"unique_id": np.repeat(list("abc"), 48), "ds": np.tile(dates, 3)}
    return pd.DataFrame({**keys, "y": panel.ravel(), **columns})


def test_scaled_measures_by_hand():
    actual, predicted, train = [10, 20, np.nan], np.array([12.0, 15, 99]), [1, 3, np.nan, 4, 8]
    assert ev.rmsse(actual, predicted, train) == pytest.approx(np.sqrt(14.5 / 10))
    assert ev.scaled_quantile_loss(actual, predicted, 0.9, train) == pytest.approx(4.7 / 2 / 3)
    slopes = jax.grad(lambda x: ev.scaled_quantile_loss(actual, x, 0.9, train))(predicted)
    assert_allclose(slopes, [0.1 / 6, -0.9 / 6, 0])


def test_models_share_one_scale_and_each_series_gets_its_best_forecast():
    result = ev.compare(MODELS, long_frame(PANEL), 4, windows=5, level=80)
    assert result.best == list(MODELS) and result.ids.tolist() == list("abc")
    drift, scores = result.backtests["drift"], result.scores()["drift"]
    windows = [(drift.actual[:, w], w, PANEL[:, : 28 + 4 * w]) for w in range(5)]
    expected = [ev.rmsse(actual, drift.mean[:, w], past, 4) for actual, w, past in windows]
    assert scores["rmsse"] == pytest.approx(np.mean(expected))
    expected = [
        ev.scaled_quantile_loss(actual, bound[80][:, w], quantile, past, 4)
        for actual, w, past in windows
        for bound, quantile in ((drift.lower, 0.1), (drift.upper, 0.9))
    ]
    assert scores["scaled_quantile_loss"] == pytest.approx(np.mean(expected))

    forecast = result.forecast(level=80)
    for row, model in enumerate(MODELS.values()):
        assert_allclose(
            forecast.upper[80][row], tj.fit(model, PANEL).forecast(4, 80).upper[80][row]
        )
    assert forecast.to_frame()["ds"].min() == pd.Timestamp("2022-01-01")
    winners = result.to_frame("series").query("best")
    assert dict(zip(winners["unique_id"], winners["model"], strict=True))["b"] == "drift"
    assert len(result.to_frame()) == 3 and len(result.to_frame("step")) == 12
    assert "15 of 15 windows" in repr(result)
    plt.switch_backend("agg")
    bars = [bar.get_width() for bar in tj.plot.comparison(result)[0].patches]
    assert_allclose(bars, sorted(own["mase"] for own in result.scores().values()))
    plt.close("all")


def test_failed_windows_are_left_out_for_all_and_regressors_go_where_they_are_taken():
    panel = PANEL + 50 * NOISE[::-1]
    panel[1, :42], panel[2] = np.nan, np.nan
    frame = long_frame(panel, x=NOISE[::-1].ravel(), w=1.0)
    models = {"mean": tj.Mean(), "direct": tj.DirectAR(2, 4)}
    with pytest.warns(tj.FitWarning, match="^(mean|direct): "):
        result = ev.compare(models, frame, 4, windows=5, level=80, exog=["x"], weights="w")
    assert result.best == ["direct", "mean", None]
    alone = result.backtests["mean"][0].scores()["mae"]
    assert result.scores()["mean"]["mae"] == pytest.approx(alone)
    with pytest.warns(tj.FitWarning, match="1 series"):
        forecast = result.forecast(level=80, exog=np.ones(4))
    assert np.isfinite(forecast.mean).all(1).tolist() == [True, True, False]


def test_one_series_and_bad_arguments():
    result = ev.compare([tj.Mean(), tj.Drift()], PANEL[1], 4, windows=5, level=80, score="rmsse")
    assert result.best == "Drift()" and result.forecast(level=80).mean.shape == (4,)
    assert result.to_frame("series")["best"].tolist() == [False, True]
    for models, options, words in [
        (tj.Mean(), {}, "list of models"),
        ([tj.Mean()] * 2, {}, "same name"),
        ([tj.VAR(1)], {}, "one variable"),
        ([tj.Mean()], {"score": "coverage_95"}, "score must be"),
        ([tj.Mean()], {"exog": NOISE[0]}, "None of the models"),
    ]:
        with pytest.raises(ValueError, match=words):
            ev.compare(models, PANEL, 4, **options)

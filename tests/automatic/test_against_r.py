"""The choices and forecasts of R's `auto.arima` and `ets`, on monthly series."""

import json
from pathlib import Path

import numpy as np
import pytest

import tsjax as tj

pytestmark = pytest.mark.xdist_group("test_troubles")  # which compiles the same programs
R = json.loads((Path(__file__).parents[1] / "fixtures" / "automatic.json").read_text())
PANEL = [np.array(case["y"], float) for case in R.values()]


def assert_forecasts_agree(fit, key):
    """Means within a quarter of R's interval, and intervals of about its width."""
    forecast = fit.forecast(12)
    mean, width = (np.array([x[key][part] for x in R.values()]) for part in ("mean", "width"))
    assert (np.abs(forecast.mean - mean) / width).max() < 0.25
    ratios = ((forecast.upper[95] - forecast.lower[95]) / width).mean(1)
    assert (ratios > 2 / 3).all() and (ratios < 3 / 2).all(), ratios


def test_auto_arima_takes_the_same_differences_and_scores_as_well():
    fit = tj.fit(tj.AutoARIMA(12), PANEL)
    for one, (name, case) in zip(fit, R.items(), strict=True):
        orders = case["arima"]["orders"]
        assert one.params.structure[[1, 4]].tolist() == [orders[1], orders[4]], name
        if name == "AirPassengers":  # R's choice has a root at 1.018, within 3 / n of the circle
            assert one.aicc < case["arima"]["aicc"] + 2
        else:
            assert one.aicc < case["arima"]["aicc"] + 0.02, name
    assert_forecasts_agree(fit, "arima")
    # R stops at 2302.35, where the way to (1, 0, 1)(0, 1, 1) leads through a rejected candidate.
    assert fit.aicc[list(R).index("UKDriverDeaths")] < 2299.015


def test_auto_ets_finds_the_season_and_scores_about_as_well():
    fit = tj.fit(tj.AutoETS(12), PANEL)
    assert all(model.components[-1] != "N" for model in fit.chosen())
    excess = fit.aicc - [case["ets"]["aicc"] for case in R.values()]
    # The priors cost some likelihood where R's weights are at a bound.
    assert excess.max() < 10 and excess.mean() < 2, excess
    assert_forecasts_agree(fit, "ets")

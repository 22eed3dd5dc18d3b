"""Exponential smoothing against statsmodels and the textbook recursions."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import tsjax as tj

Y = tj.datasets.load("air_passengers").reshape(-1, 3).sum(1)
KINDS = {"A": "add", "M": "mul", "N": None}


def pair(name):
    """A model with its parameters, and the same in statsmodels."""
    trend, season, damped = KINDS[name[1]], KINDS[name[-1]], "d" in name
    states = {
        "initial_level": 380.0,
        "initial_trend": {"add": 8.0, "mul": 1.02, None: None}[trend],
        "initial_season": {
            "add": np.array([-30.0, 5, 60, -35]),
            "mul": np.array([0.9, 1, 1.2, 0.9]),
            None: None,
        }[season],
    }
    weights = (0.4, trend and 0.1, season and 0.2, 0.9 if damped else None)
    peer = ETSModel(
        pd.Series(Y), KINDS[name[0]], trend, damped, season, 4, "known", *states.values()
    ).smooth([x for x in weights if x])
    return tj.ETS(name, 4), tj.SmoothingParams(*weights, **states, sigma2=peer.mse), peer


@pytest.mark.parametrize("name", ["ANN", "AAdA", "MNA", "MAdM", "AMN", "MMdM", "AAM"])
def test_likelihood_and_point_forecasts_equal_statsmodels(name):
    model, params, peer = pair(name)
    assert model.loglik(params, Y) == pytest.approx(peer.llf, rel=1e-10)
    assert_allclose(model.forecast(params, Y, 3, level=None).mean, peer.forecast(3), rtol=1e-10)


def test_additive_intervals_equal_statsmodels():
    model, params, peer = pair("AAdA")
    expected = peer.get_prediction(48, 57).var_pred_mean
    assert_allclose(model.forecast(params, Y, 10).variance, expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["MAA", "MAdM"])
def test_multiplicative_variances_equal_those_of_sample_paths(name):
    model, params, _ = pair(name)
    simulated = model.forecast(params, Y, 10, key=jax.random.key(0), paths=100_000)
    assert_allclose(model.forecast(params, Y, 10).variance, simulated.variance, rtol=0.03)


@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
def test_holt_winters_follows_the_classical_recursions_and_skips_gaps(kind):
    add, remove = (np.add, np.subtract) if kind == "additive" else (np.multiply, np.divide)
    level, trend, season = (
        380.0,
        8.0,
        list(pair("ANA" if kind == "additive" else "ANM")[1].initial_season),
    )
    params = tj.SmoothingParams(
        0.4,
        0.2,
        0.3,
        initial_level=level,
        initial_trend=trend,
        initial_season=np.array(season),
        sigma2=1.0,
    )
    y, expected = np.where(np.arange(48) % 13 == 7, np.nan, Y), []
    for value in y:
        expected.append(add(level + trend, season[0]))
        value = expected[-1] if np.isnan(value) else value
        level, before = 0.4 * remove(value, season[0]) + 0.6 * (level + trend), level
        trend = 0.2 * (level - before) + 0.8 * trend
        season = [*season[1:], 0.3 * remove(value, level) + 0.7 * season[0]]
    assert_allclose(tj.HoltWinters(4, kind).filter(params, y).mean, expected, rtol=1e-10)


def test_a_multiplicative_model_refuses_what_is_not_positive_and_does_not_explode():
    model = tj.ETS("MMdM", 4)
    for bad in (0, 1e-12, -5):
        with pytest.raises(ValueError, match="needs positive values"):
            tj.fit(model, np.append(Y, bad))
    wild = np.array(
        [1, 3, 265, 2, 1, 40, 7, 1, 1, 120, 5, 2, 9, 1, 1, 80, 3, 1, 2, 30, 1, 6, 200, 4]
    )
    assert np.abs(tj.fit(model, wild).forecast(12, level=None).mean).max() < 10 * wild.max()

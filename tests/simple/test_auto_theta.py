"""The Theta models, against statsforecast and the equations of their paper."""

import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import tsjax as tj

PEER = json.loads((Path(__file__).parents[1] / "fixtures/peer_methods.json").read_text())["theta"]
AIR, NILE, HURON = (tj.datasets.load(x) for x in ("air_passengers", "nile", "lake_huron"))
DYNAMIC = tj.AutoTheta(variant="dynamic_optimized")


def paper_errors(y, level, alpha, weight):
    """The one-step errors of the dynamic model, with a regression for each time."""
    errors = []
    for t, value in enumerate(y):
        slope, intercept = np.polyfit(np.arange(1, t + 1), y[:t], 1) if t > 1 else (0, y[0])
        trend = (1 - alpha) ** t * intercept + (1 - (1 - alpha) ** (t + 1)) / alpha * slope
        errors.append(value - level - weight * trend)
        level += alpha * (value - level)
    return np.array(errors)


@pytest.mark.parametrize("variant", ["STM", "OTM", "DSTM", "DOTM"])
def test_forecasts_at_statsforecasts_parameters_are_its_own(variant):
    peer, dynamic = PEER["nile"][variant], variant[0] == "D"
    weight = 1 - 1 / peer["theta"]
    slope, at_first = np.polyfit(np.arange(len(NILE)), NILE, 1)
    first = peer["initial_smoothed"] + weight * (NILE[0] if dynamic else at_first)
    params = tj.AutoThetaParams(
        peer["alpha"], weight, slope, first, 1.0, np.zeros(1), 0.0, float(dynamic), 1.0
    )
    assert_allclose(DYNAMIC.forecast(params, NILE, 14).mean, peer["mean"], rtol=1e-7)


def test_the_estimate_minimises_the_squared_errors_of_the_papers_equations():
    y = NILE[:40] + 15 * np.arange(40)
    fit = tj.fit(DYNAMIC, y)
    weight = fit.params.trend_weight
    ours = (fit.params.initial_level - weight * y[0], fit.params.alpha, weight)
    assert_allclose(fit.residuals, paper_errors(y, *ours), atol=1e-8)
    best = minimize(
        lambda x: np.log(np.sum(paper_errors(y, 1000 * x[0], *x[1:]) ** 2)),
        [0.5, 0.5, 0.5],
        bounds=[(None, None), (0.1, 1), (0, 1)],
    )
    assert np.log(np.sum(fit.residuals**2)) <= best.fun + 1e-7


def test_the_choice_is_the_variant_alone_and_near_statsforecasts_forecast():
    fit = tj.fit(tj.AutoTheta(12), AIR)
    chosen = fit.chosen()
    assert chosen.variant in fit.summary() and fit.to_frame()["model"][0] == str(chosen)
    forecast = fit.forecast(14)
    assert_allclose(forecast.upper[95], tj.fit(chosen, AIR).forecast(14).upper[95])
    code = "D" * int(fit.params.dynamic) + "SO"[int(fit.params.optimized)] + "TM"
    assert_allclose(forecast.mean, PEER["air_passengers"][code]["mean"], rtol=5e-3)


def test_the_standard_variant_is_theta_also_with_gaps():
    y = np.where(np.isin(np.arange(100), [0, 7, 8, 50, 98, 99]), np.nan, NILE)
    ours, theta = (tj.fit(x, y).forecast(14) for x in (tj.AutoTheta(1, "standard"), tj.Theta()))
    assert_allclose([ours.mean, ours.variance], [theta.mean, theta.variance], rtol=1e-3)


def test_variances_are_those_of_the_paths_and_a_last_gap_is_a_step():
    params = dataclasses.replace(tj.fit(DYNAMIC, NILE).params, trend_weight=0.8)
    y = np.where(np.arange(100) < 88, np.nan, NILE)
    y[-2] = np.nan
    forecast = DYNAMIC.forecast(params, y, 14)
    paths = jax.vmap(lambda shocks: DYNAMIC.extend(params, y, shocks))(np.eye(15, 14))
    assert_allclose(paths[-1], forecast.mean)
    assert_allclose(((paths[:-1] - paths[-1:]) ** 2).sum(0), forecast.variance)
    later = DYNAMIC.forecast(params, np.append(NILE[:99], np.nan), 14).mean
    assert_allclose(later[:-1], DYNAMIC.forecast(params, np.append(np.nan, NILE[:99]), 14).mean[1:])


def test_ordinary_troubles():
    panel = [np.ones(20), np.zeros(20), np.arange(1.0, 11), [3.0], [3.0, 5, 4], np.eye(20)[9]]
    fit = tj.fit(tj.AutoTheta(), [*panel, HURON, 1e-9 * HURON, HURON + 1e9])
    forecast = fit.forecast(3)
    assert fit.status[:5].tolist() == [tj.Status.NO_VARIANCE] * 3 + [tj.Status.FALLBACK] * 2
    assert_allclose(forecast.mean[:5], [[1] * 3, [0] * 3, [11, 12, 13], [3] * 3, [4] * 3])
    assert np.isinf(forecast.upper[95][3]).all() and np.isfinite(forecast.upper[95][4:]).all()
    assert_allclose([1e9 * forecast.mean[7], forecast.mean[8] - 1e9], forecast.mean[[6, 6]])
    assert len(set(fit.chosen()[6:])) == 1
    with pytest.raises(ValueError, match="dynamic_optimized"):
        tj.AutoTheta(variant="DOTM")


def test_gradients_pass_through_the_fit():
    y = NILE[:40] + 15 * np.arange(40)
    y[[0, 20]] = np.nan
    both = jax.jit(jax.value_and_grad(lambda y: tj.fit(DYNAMIC, y).forecast(3).upper[80].sum()))
    direction = np.random.default_rng(0).normal(size=40)
    numeric = (both(y + 1e-3 * direction)[0] - both(y - 1e-3 * direction)[0]) / 2e-3
    assert both(y)[1] @ direction == pytest.approx(float(numeric), rel=1e-5)

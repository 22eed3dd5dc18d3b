"""Inputs on which a maximum of the likelihood is no usable model."""

import dataclasses
import math

import jax
import numpy as np
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import tsjax as tj
from tests.garch.reference import RETURNS, make_params, simulate_garch

INDEX = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
SIMULATED = simulate_garch(np.random.default_rng(0), 1, 500, 0.08, 0.9)[0]


def plain_egarch(params, y):
    """Minus twice the mean log density, but for a constant, and the next variance."""
    mean, omega, alpha, gamma, beta = params
    level, total = omega + beta * math.log(np.mean((y - mean) ** 2)), 0
    for error in (y - mean).tolist():
        level = min(max(level, -300), 300)
        z = error * math.exp(-level / 2)
        total += level + z * z
        level = omega + alpha * (abs(z) - math.sqrt(2 / math.pi)) + gamma * z + beta * level
    return total / len(y), math.exp(min(level, 300))


def test_egarch_is_invertible_on_every_year_of_an_index():
    starts = [*range(0, len(INDEX) - 270, 40), INDEX.index.get_loc("2005-09-09")]
    windows = np.array([INDEX.to_numpy()[start : start + 270] for start in starts])
    fit = tj.fit(tj.EGARCH(), windows[:, :250])
    z, p = fit.residuals / fit.volatility(), fit.params
    assert (np.log(np.abs(p.beta - (p.alpha * np.abs(z) + p.gamma * z) / 2)).mean(1) < 0).all()
    later = fit.update(windows[:, 250:])
    variances = later.forecast_variance(1)[:, 0]
    assert later.ok.all()
    assert (np.abs(np.log(variances / windows[:, -30:].var(1))) < np.log(20)).all()
    # On the last window arch's estimate, which has no such bound, goes on to a variance of 102.
    invertible = {"type": "ineq", "fun": lambda x: 1 - x[4] + x[2] + np.array([-x[3], x[3]]) / 2}
    best = minimize(
        lambda x: plain_egarch(x, windows[-1, :250])[0],
        [0, -0.08, 0.1, -0.05, 0.9],
        bounds=[(-1, 1)] * 5,
        constraints=invertible,
        tol=1e-13,
    )
    assert_allclose(variances[-1], plain_egarch(best.x, windows[-1])[1], rtol=1e-3)


def test_an_egarch_that_is_not_invertible_is_explosive_alone_or_in_a_system():
    y = INDEX["2005-09-09":].to_numpy()[:270]
    sound = make_params(mean=0, omega=-0.02, alpha=[0.1], gamma=[-0.1], beta=[0.97])
    wild = dataclasses.replace(sound, alpha=np.array([-0.4]))
    margins = jax.tree.map(lambda *x: np.array(x), sound, wild)
    # Invertible, but a few falls in a row would take its variance out of all proportion.
    fierce = make_params(mean=0, omega=0, alpha=[0.8], gamma=[-1.5], beta=[0.97])
    explodes = jax.jit(
        lambda x: tj.EGARCH().parameterization.explodes(x, jax.numpy.asarray(y), None)
    )
    assert [explodes(one) for one in (sound, wild, fierce)] == [False, True, True]
    system = tj.DCCParams(margins, np.array([0.05]), np.array([0.9]), np.eye(2))
    explodes = jax.jit(tj.DCC(tj.EGARCH()).parameterization.explodes)
    assert explodes(system, np.column_stack([y, y]), None)


@pytest.mark.parametrize("held", [{"gamma": -0.9}, {"alpha": [0.01, np.nan]}])
def test_held_egarch_weights_leave_the_rest_invertible(held):
    model, rng = tj.EGARCH(2, 1).parameterization, np.random.default_rng(0)
    nothing = {"mean": np.nan, "omega": np.nan, "beta": [np.nan], "alpha": [np.nan] * 2}
    held = {name: np.broadcast_to(value, 2) for name, value in held.items()}
    held = make_params(**{**nothing, "gamma": [np.nan] * 2, **held})
    shapes = {"mean": (), "omega": (), "size": (), "tilt": (), "alpha": 1, "gamma": 1, "parts": 1}
    constrain = jax.jit(model.constrain)
    for _ in range(5):
        p = constrain({x: rng.normal(size=shape) - 2 for x, shape in shapes.items()}, held)
        assert abs(p.gamma.sum()) / 2 - p.alpha.sum() <= 1 - p.beta.sum()
        for name in ("alpha", "gamma"):
            given = getattr(held, name)
            assert_allclose(getattr(p, name)[given == given], given[given == given])


@pytest.mark.parametrize("model", [tj.GARCH(dist="t"), tj.GJRGARCH(), tj.EGARCH(), tj.APARCH()])
@pytest.mark.parametrize("run", [slice(100), slice(200, 215), slice(-30, None)])
@pytest.mark.parametrize("value", [0.0, 0.3])
def test_stale_prices_are_named_wherever_they_are(model, run, value):
    y = SIMULATED.copy()
    y[run] = value
    y[[5, 207, -8]] = np.nan
    with pytest.raises(ValueError, match=r"stale prices.*NaN"):
        tj.fit(model, y)
    with pytest.raises(ValueError, match=r"column 1 .*stale prices"):
        tj.fit(tj.DCC(type(model)()), np.column_stack([SIMULATED[::-1], y]))


def test_what_is_not_refused_as_stale_has_a_sound_value_at_risk():
    panel, rng = np.tile(SIMULATED, (7, 1)), np.random.default_rng(1)
    panel[1, :9] = panel[2, -9:] = panel[3, rng.uniform(size=500) < 0.3] = 0
    panel[4, :100], panel[5, -30:], panel[6, np.arange(500) % 4 > 0] = np.nan, np.nan, 0
    panel[:, 250] = np.nan  # so that all share one program
    with pytest.warns(tj.FitWarning):
        fit = tj.fit(tj.GARCH(dist="t"), panel)
    assert fit.ok.tolist() == [True] * 6 + [False]
    assert "stale prices" in fit.message[6]
    risk = fit.value_at_risk()[:6, 0]
    assert (np.abs(np.log(risk / risk[0])) < np.log(2)).all()
    assert ((-panel > fit.fitted_value_at_risk())[:6, 100:].mean(1) < 0.02).all()
    with pytest.warns(tj.FitWarning):
        assert not fit.update(np.zeros((7, 30))).ok.any()


@pytest.mark.parametrize("variant", [tj.GARCH, tj.GJRGARCH, tj.EGARCH, tj.APARCH])
def test_at_the_bound_of_persistence_there_is_no_long_run_variance(variant):
    model = variant()
    start = model.init(RETURNS)
    params = dataclasses.replace(start, beta=start.beta + 1 - 1e-6 - model.persistence(start))
    params = dataclasses.replace(params, omega=np.array(1e-3))
    assert np.isposinf(model.unconditional_variance(params))
    assert_allclose(model.news_impact(params, [0.5], RETURNS), RETURNS.var(), rtol=0.1)


def test_absurd_numbers_of_paths_are_refused_at_once():
    params = make_params(mean=0, omega=0.02, alpha=[0.1], beta=[0.8])
    for method in (tj.GARCH().forecast, tj.GARCH().value_at_risk, tj.GARCH().forecast_variance):
        with pytest.raises(ValueError, match="past the limit"):
            method(params, RETURNS, 10, paths=10**10)


def test_prices_in_place_of_returns_get_a_warning():
    prices = 100 * np.exp(RETURNS.cumsum() / 100)
    with pytest.warns(tj.DataWarning, match="model of returns, but these data wander"):
        fit = tj.fit(tj.GARCH(), prices)
    assert not tj.GARCH(mean=tj.ARIMA((1, 0, 0))).report.doubts(fit)
    assert tj.DCC().report.doubts(fit)

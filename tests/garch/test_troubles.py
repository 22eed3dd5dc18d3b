"""Inputs on which a maximum of the likelihood is no usable model."""

import dataclasses

import numpy as np
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose

import tsjax as tj
from tests.garch.reference import RETURNS, make_params, simulate_garch

INDEX = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
SIMULATED = simulate_garch(np.random.default_rng(0), 1, 500, 0.08, 0.9)[0]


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
    assert 0.15 < variances[-1] < 0.5  # its last 30 returns have 0.23, and all of them 0.45


def test_an_egarch_that_is_not_invertible_is_explosive_alone_or_in_a_system():
    y = INDEX["2005-09-09":].to_numpy()[:270]
    sound = make_params(mean=0, omega=-0.02, alpha=[0.1], gamma=[-0.1], beta=[0.97])
    wild = dataclasses.replace(sound, alpha=np.array([-0.4]))
    verdicts = [tj.EGARCH().parameterization.explodes(one, y, None) for one in (sound, wild)]
    assert verdicts == [False, True]
    names = ("mean", "omega", "alpha", "gamma", "beta")
    margins = make_params(**{x: [getattr(sound, x), getattr(wild, x)] for x in names})
    system = tj.DCCParams(margins, np.array([0.05]), np.array([0.9]), np.eye(2))
    assert tj.DCC(tj.EGARCH()).parameterization.explodes(system, np.column_stack([y, y]), None)


@pytest.mark.parametrize("held", [{"gamma": -0.9}, {"alpha": [0.01, np.nan]}])
def test_held_egarch_weights_leave_the_rest_invertible(held):
    model, rng = tj.EGARCH(2, 1).parameterization, np.random.default_rng(0)
    nothing = {"mean": np.nan, "omega": np.nan, "beta": [np.nan], "alpha": [np.nan] * 2}
    held = {name: np.broadcast_to(value, 2) for name, value in held.items()}
    held = make_params(**{**nothing, "gamma": [np.nan] * 2, **held})
    shapes = {"mean": (), "omega": (), "size": (), "tilt": (), "alpha": 1, "gamma": 1, "parts": 1}
    for _ in range(5):
        p = model.constrain({x: rng.normal(size=shape) - 2 for x, shape in shapes.items()}, held)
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

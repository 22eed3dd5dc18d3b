"""Whatever the length, scale and gaps: a finite result that is `ok`, or a status that says why."""

import warnings

import numpy as np
import pytest

import tsjax as tj

MODELS = {
    "sarima": tj.ARIMA((1, 1, 1), (0, 1, 1), 4),
    "ets": tj.ETS("MAdM", 4),
    "garch": tj.GARCH(),
    "egarch": tj.EGARCH(dist="t"),
    "tar": tj.TAR(1),
    "arfima": tj.ARFIMA(),
    "level": tj.LocalLevel(),
    "var": tj.VAR(1),
    "theta": tj.Theta(4),
}


def random_series(rng, columns=()):
    shape = (rng.choice([0, 1, 2, 3, 5, 8, 13, 20, 40, 64]), *columns)
    noise = rng.normal(size=shape)
    kinds = [noise, noise.cumsum(0), np.exp(3 * noise), rng.poisson(0.2, shape), noise * 0 + 1]
    kinds += [
        rng.standard_cauchy(shape),
        (noise * 0 + 1).cumsum(0),
        1.3 ** (1 + noise / 9).cumsum(0),
    ]
    y = (kinds[rng.integers(len(kinds))] + rng.choice([0, 0, 10, 1e9])) * 10.0 ** rng.integers(
        -9, 10
    )
    return np.where(rng.random(shape) < rng.choice([0.02, 0.1, 0.5]), np.nan, y)


def check(model, count, seed):
    rng = np.random.default_rng(seed)
    panel = [random_series(rng, (2,) * (model.requirements.ndim - 1)) for _ in range(count)]
    for y in panel:  # one gap each, so that one compiled program serves them all
        y[len(y) // 2 :][:1] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tj.FitWarning)
        fit = tj.fit(model, panel)
    forecast = fit.forecast(3, level=90)
    assert 0.1 < fit.ok.mean() < 1 and all(fit.message)
    assert np.isfinite(fit.loglik[fit.ok]).all() and np.isfinite(forecast.mean[fit.ok]).all()
    assert (forecast.lower[90] <= forecast.upper[90])[fit.ok].all()
    assert np.isnan(forecast.mean[~fit.ok]).all()
    with pytest.raises(ValueError, match="cannot be fitted to this series"):
        tj.fit(model, panel[np.argmax(fit.status == tj.Status.TOO_SHORT)])


@pytest.mark.parametrize("name", MODELS)
def test_random_panels(name):
    check(MODELS[name], 300, seed=len(name))

import jax
import numpy as np
import pytest
from arch.univariate import GARCH, ARCHInMean
from numpy.testing import assert_allclose

import tsjax as tj
from tests.garch.reference import RETURNS, make_params
from tsjax.models.units import Units

FIELDS = {"mean": 0.01, "premium": 0.6, "omega": 0.02, "alpha": [0.15], "beta": [0.8]}
PARAMS, Y = make_params(**FIELDS), RETURNS[:500]
FORMS = {"volatility": "vol", "variance": "var", "log_variance": "log"}


@pytest.mark.parametrize("form", FORMS)
def test_volatility_in_the_mean_equals_arch_in_any_units(form):
    model = tj.GARCH(presample="backcast", in_mean=form)
    peer = ARCHInMean(Y, volatility=GARCH(), form=FORMS[form]).fix(np.hstack([*FIELDS.values()]))
    assert_allclose(model.loglik(PARAMS, Y), peer.loglikelihood, rtol=1e-10)
    scaled = model.parameterization.rescale(PARAMS, Units(np.array(3.0), np.array(100.0)))
    assert_allclose(model.loglik(scaled, 3 + 100 * Y) + 500 * np.log(100), peer.loglikelihood)


def test_forecasts_with_a_premium_equal_the_moments_and_quantiles_of_paths():
    model = tj.GARCH(in_mean="variance")
    params = make_params(**{**FIELDS, "premium": 2.0})
    y = np.asarray(model.simulate(params, jax.random.key(1), 500))
    shocks = np.random.default_rng(0).normal(size=(100_000, 4))
    paths = np.asarray(jax.jit(jax.vmap(lambda z: model.extend(params, y, z)))(shocks))
    found = model.forecast(params, y, 4, level=80, paths=20_000)
    assert_allclose(found.mean, paths.mean(0), atol=0.01)
    assert_allclose(found.variance, paths.var(0), rtol=0.03)
    assert_allclose(
        [found.lower[80], found.upper[80]], np.quantile(paths, [0.1, 0.9], 0), atol=0.02
    )
    risk = model.value_at_risk(params, y, 4, level=95, cumulative=True, paths=20_000)
    assert_allclose(-risk, np.quantile(paths.cumsum(1), 0.05, 0), atol=0.03)


def test_filtered_historical_simulation_equals_a_plain_bootstrap():
    model, y = tj.GARCH(), np.where(np.arange(500) % 50 == 0, np.nan, Y)
    params = make_params(**{name: value for name, value in FIELDS.items() if name != "premium"})
    z = np.asarray(model.past_shocks(params, y))
    z, variance = z[~np.isnan(z)], float(model.forecast_variance(params, y, 1)[0])
    first, totals, variances = np.sqrt(variance), [0], []
    for draws in np.random.default_rng(0).choice(z, (4, 400_000)):
        totals.append(totals[-1] + 0.01 + np.sqrt(variance) * draws)
        variances.append(np.mean(variance))
        variance = 0.02 + (0.15 * draws**2 + 0.8) * variance
    totals, options = np.sort(totals[1:]), {"method": "historical", "paths": 50_000}
    risk = model.value_at_risk(params, y, 4, level=95, cumulative=True, **options)
    assert_allclose(-risk[0], 0.01 + first * np.quantile(z, 0.05), rtol=1e-10)
    assert_allclose(-risk[1:], totals[1:, 20_000], rtol=0.015)
    shortfall = model.expected_shortfall(params, y, 4, level=95, cumulative=True, **options)
    assert_allclose(-shortfall, totals[:, :20_000].mean(1), rtol=0.015)
    assert_allclose(model.forecast_variance(params, y, 4, **options), variances, rtol=0.015)
    breaches = -y > model.fitted_value_at_risk(params, y, level=95, method="historical")
    assert breaches.sum() == 25  # of 490


def test_bad_choices_are_named():
    with pytest.raises(ValueError, match="in_mean must be"):
        tj.GARCH(in_mean=True)
    with pytest.raises(ValueError, match="needs a constant"):
        tj.EGARCH(mean="zero", in_mean="log_variance")
    with pytest.raises(ValueError, match="method must be"):
        tj.GARCH(in_mean="variance").value_at_risk(PARAMS, Y, method="bootstrap")

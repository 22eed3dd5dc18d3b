import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tsjax as tj
from tsjax import evaluation

pytestmark = pytest.mark.xdist_group("evaluation")

AR = tj.ARIMA((1, 0, 0))


def autoregressions(phi, shocks):
    return lfilter([1], [1, -phi], shocks)[..., 100:]


def test_sample_paths_have_the_forecasts_moments_and_are_independent_across_series():
    y = autoregressions(0.6, np.random.default_rng(0).normal(size=150))
    fit = tj.fit(AR, np.stack([y, y]))
    paths, forecast = evaluation.sample_paths(fit, 4, 8000), fit.forecast(4)
    assert_allclose(paths.mean(1), forecast.mean, atol=0.05)
    assert_allclose(paths.var(1), forecast.variance, rtol=0.06)
    assert abs(np.corrcoef(paths[:, :, 0])[0, 1]) < 0.04
    assert_allclose(evaluation.sample_paths(fit, 2, 8000), paths[:, :, :2], rtol=1e-10)


def test_paths_of_a_volatility_model_have_its_heavy_tails():
    fit = tj.fit(tj.GARCH(dist="t"), tj.datasets.load("dem2gbp"))
    first = evaluation.sample_paths(fit, 1, 100_000, key=jax.random.key(1))[:, 0]
    assert np.quantile(first, 0.995) == pytest.approx(fit.forecast(1, 99).upper[99][0], rel=0.04)


def test_the_residual_bootstrap_follows_skewed_errors():
    y = autoregressions(0.5, np.random.default_rng(1).exponential(size=350))
    fit = tj.fit(AR, y)
    forecast, residuals = evaluation.bootstrap_forecast(fit, 2, 90), fit.residuals[1:]
    margins = [bound[90][0] - forecast.mean[0] for bound in (forecast.lower, forecast.upper)]
    assert_allclose(margins, np.quantile(residuals, [0.05, 0.95]), rtol=0.15)
    assert margins[1] > -1.5 * margins[0]
    assert_allclose(forecast.mean, fit.forecast(2).mean)


def test_the_bootstrap_of_a_system_keeps_its_correlation():
    rows = np.random.default_rng(2).normal(size=(200, 2)) @ [[1, 0.9], [0, 0.5]]
    fit = tj.fit(tj.VAR(1), rows)
    found = evaluation.bootstrap_forecast(fit, 2, paths=8000)
    assert_allclose(found.covariance, fit.forecast(2).covariance, rtol=0.08)


def test_in_sample_errors_give_the_variances_of_a_plain_loop():
    y = autoregressions(0.3, np.random.default_rng(3).normal(size=160))
    y[30] = np.nan
    found = evaluation.empirical_forecast(tj.fit(tj.Naive(), y[31:]), 3, origins=20)
    for step in (1, 2, 3):
        errors = [y[end - 1 + step] - y[end - 1] for end in range(40, 61 - step)]
        assert found.variance[step - 1] == pytest.approx(np.mean(np.square(errors)))
    assert_allclose(found.upper[95] - found.mean, 1.959964 * found.variance**0.5, rtol=1e-6)


def test_bias_correction_restores_coverage_in_short_persistent_series():
    paths = autoregressions(0.9, np.random.default_rng(4).normal(size=(500, 138)))
    past, future = paths[:, :30], paths[:, 30:]
    fit = tj.fit(AR, past)
    plain, corrected = fit.forecast(8), evaluation.bias_corrected_forecast(fit, 8, replications=200)
    cover = [
        evaluation.coverage(future, x.lower[95], x.upper[95], axis=None) for x in (plain, corrected)
    ]
    assert cover[0] < 86 and cover[1] > cover[0] + 4
    # A forecast decays at the model's coefficient, so the correction can be read from it.
    changes = np.diff(corrected.mean[:, :3])
    assert np.mean(fit.params.ar) < 0.81 and np.mean(changes[:, 1] / changes[:, 0]) > 0.85
    with pytest.raises(ValueError, match="autoregression"):
        evaluation.bias_corrected_forecast(tj.fit(tj.Naive(), past), 8)

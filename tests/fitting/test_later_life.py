"""What a fit says stays true after an update, a save, or another `vmap`."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tsjax as tj

LAKE = tj.datasets.load("lake_huron")
AR = tj.ARIMA((1, 0, 0))
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("count", "spread"), [(50, 5), (150, 0.1)])
def test_an_update_leaves_the_covariance_of_the_estimate(count, spread, tmp_path):
    fit = tj.fit(AR, LAKE)
    new = 579 + spread * RNG.normal(size=count)
    updated = fit.update(new[:9]).update(new[9:])
    tj.save(updated, tmp_path / "fit")
    for later in (updated, tj.load(tmp_path / "fit")):
        assert later.nobs == 98 + count
        assert_allclose(later.params_cov, fit.params_cov)
        assert_allclose(later.sandwich_stderr.ar, fit.sandwich_stderr.ar)


def test_errors_count_a_penalty_as_it_was_at_the_fit(tmp_path):
    strength = 500.0
    fit = tj.fit(AR, LAKE, penalty=lambda params: strength * (params.ar[0] - 0.8) ** 2)
    strength = 0.0
    # The penalty adds twice its strength to a curvature of about 1 / 0.054 ** 2.
    assert fit.stderr.ar[0] == pytest.approx((1000 + 0.054**-2) ** -0.5, rel=0.05)
    tj.save(fit, tmp_path / "fit")
    assert_allclose(tj.load(tmp_path / "fit").sandwich_stderr.ar, fit.sandwich_stderr.ar)


def test_a_fit_with_two_leading_axes_gives_its_results():
    y = RNG.normal(size=(2, 3, 24)).cumsum(-1)
    fit = jax.vmap(lambda panel: tj.fit(tj.Drift(), panel))(y)
    drift = np.diff(y).mean(-1, keepdims=True)
    assert_allclose(fit.forecast(2).mean, y[..., -1:] + drift * np.arange(1, 3)[None, None])
    assert_allclose(fit.residuals[..., 1:], np.diff(y) - drift, atol=1e-12)
    assert len(fit.message) == 6 and "6 series" in fit.summary()


def test_forecasts_that_leave_all_reason_get_a_status():
    noise = RNG.normal(size=(2, 30, 2))
    calm, runaway = noise[0], 1.8 ** np.arange(30)[:, None] * [[1, 0.5]] + noise[1]
    with pytest.warns(tj.FitWarning, match="1 explosive"):
        fit = tj.fit(tj.VAR(1), [calm, 1e-3 * runaway + noise[0] * [[0, 1]]])
    assert fit.status.tolist() == [tj.Status.CONVERGED, tj.Status.EXPLOSIVE]
    assert np.isnan(fit.forecast(2).mean[1]).all() and "far beyond" in fit.message[1]


def test_an_update_and_each_backtest_window_are_checked_again():
    model, steady = tj.BoxCox(tj.Drift(), -1), 100 + np.arange(40.0) + RNG.normal(size=40)
    fit = tj.fit(model, [steady, steady])
    # From a value this high, the drift of -1 / y soon reaches 0, and so y infinity.
    with pytest.warns(tj.FitWarning, match="1 explosive"):
        assert fit.update([141.0, 5000.0]).ok.tolist() == [True, False]
    with pytest.warns(tj.FitWarning, match="1 explosive"):
        y = np.append(steady, [5000, 140])
        tested = tj.evaluation.backtest(model, y, 1, windows=2, refit=False)
    assert tested.status.tolist() == [tj.Status.CONVERGED, tj.Status.EXPLOSIVE]


@pytest.mark.parametrize(
    "model", [tj.Naive(), tj.Drift(), tj.Mean(), tj.SeasonalNaive(4), tj.Theta()]
)
def test_one_value_leaves_the_spread_unknown(model):
    fit = tj.fit(model, [LAKE, [5.0]])
    assert fit.ok.all() and "unbounded" in fit.message[1]
    for one in (fit, fit.update([LAKE[:4], [2, 45, 9, 30]])):
        forecast = one.forecast(2)
        assert np.isfinite(forecast.mean).all() and np.isinf(forecast.upper[95][1]).all()


def test_tables_name_each_regressor_and_keep_the_indexed_columns():
    frame = pd.DataFrame({"ds": np.arange(98), "y": LAKE, "price": RNG.normal(size=98)})
    fit = tj.fit(AR, frame, exog=["price"])
    assert "price" in fit.summary() and "beta[0]" not in fit.summary()
    table = fit.to_frame(stderr=True)
    assert table["price"][0] == table["beta[0]"][0] == fit.params.beta[0]
    assert table["stderr_price"][0] == fit.stderr.beta[0]


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.forecast(10**9),
        lambda fit: fit.model.forecast(fit.params, LAKE, 10**9),
        lambda _: tj.evaluation.backtest(AR, LAKE, 10**9),
        lambda _: tj.evaluation.backtest(AR, LAKE, 1, windows=10**9),
        lambda fit: tj.evaluation.sample_paths(fit, 100, 10**9),
        lambda fit: tj.evaluation.bootstrap_forecast(fit, 100, paths=10**9),
        lambda fit: tj.evaluation.bias_corrected_forecast(fit, 100, replications=10**9),
    ],
)
def test_absurd_requests_are_refused_by_a_stated_limit(call):
    with pytest.raises(ValueError, match="past the limit of"):
        call(tj.fit(AR, LAKE))


@pytest.mark.parametrize("model", [tj.Naive(), AR])
def test_an_exact_fit_is_not_certain_once_later_values_depart_from_it(model):
    fit = tj.fit(model, np.zeros((2, 20))).update([[0, 0, 0], [2, 45, 9]])
    assert fit.status.tolist() == [tj.Status.NO_VARIANCE, tj.Status.OUTDATED]
    assert fit.forecast(2).upper[95].tolist() == [[0, 0], [np.inf, np.inf]]

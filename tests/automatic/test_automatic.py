"""One panel of good and awkward series, through each automatic model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tsjax as tj

RNG = np.random.default_rng(0)
QUARTERS = tj.datasets.load("air_passengers").reshape(-1, 3).sum(1)
SERIES = {
    "air": QUARTERS,
    "tiny": 1e-9 * QUARTERS,
    "huge": 1e9 * QUARTERS,
    "noise": RNG.normal(size=60),
    "moved": None,
    "walk": (0.8 + RNG.normal(size=60)).cumsum(),
    "autoregression": lfilter([1], [1, 0.7], RNG.normal(size=60)),
    "ones": np.ones(20),
    "zeros": np.zeros(20),
    "line": np.arange(1.0, 11),
    "spike": np.eye(24)[9],
    "wild": np.array([1, 3, 265, 2, 1, 40, 7, 1, 1, 120, 5, 2] * 2) * RNG.uniform(1, 1.5, 24),
    "one point": np.array([5.0]),
    "five points": QUARTERS[:5],
    "empty": np.array([]),
    "infinite": np.append(QUARTERS, np.inf),
}
SERIES["moved"] = SERIES["noise"] - 1e6
ROW = {name: row for row, name in enumerate(SERIES)}


@pytest.fixture(
    scope="module",
    params=[
        tj.AutoETS(4),
        tj.AutoARIMA(4, max_order=(2, 2, 2), max_seasonal_order=(1, 1, 1)),
        tj.Theta(4),
    ],
    ids=["ets", "arima", "theta"],
)
def fit(request):
    with pytest.warns(tj.FitWarning, match="1 too_short.*1 infinite"):
        return tj.fit(request.param, list(SERIES.values()))


def test_every_series_with_data_gets_a_finite_plausible_forecast(fit):
    forecast = fit.forecast(8)
    assert fit.ok.tolist() == [name not in ("empty", "infinite") for name in SERIES]
    for name, y in SERIES.items():
        if fit.ok[ROW[name]]:
            mean = forecast.mean[ROW[name]]
            assert name == "one point" or np.isfinite(forecast.upper[95][ROW[name]]).all(), name
            assert (np.abs(mean - np.median(y)) <= 2 * np.ptp(y) + 1e-9).all(), name


def test_exact_series_are_continued_and_flagged(fit):
    forecast = fit.forecast(8)
    for name, expected in {"ones": 1, "zeros": 0, "line": np.arange(11, 19)}.items():
        assert_allclose(forecast.mean[ROW[name]], expected, atol=1e-6)
        assert fit[ROW[name]].status == tj.Status.NO_VARIANCE, name


def test_a_fallback_says_what_it_is(fit):
    assert fit[ROW["one point"]].status == fit[ROW["five points"]].status == tj.Status.FALLBACK
    assert "naive" in fit[ROW["one point"]].message
    assert "season" in fit[ROW["five points"]].message


def test_units_change_nothing_else(fit):
    mean = fit.forecast(8).mean
    assert_allclose(mean[ROW["tiny"]] * 1e9, mean[ROW["air"]], rtol=1e-5)
    assert_allclose(mean[ROW["huge"]] / 1e9, mean[ROW["air"]], rtol=1e-5)
    assert_allclose(mean[ROW["moved"]] + 1e6, mean[ROW["noise"]], atol=1e-4)


def test_the_choice_is_the_best_candidate_and_suits_the_series(fit):
    if isinstance(fit.model, tj.Theta):
        assert fit.params.multiplicative[ROW["air"]] and not fit.params.season[ROW["noise"]].any()
        return
    chosen, air = fit.chosen(), fit[ROW["air"]]
    scores = air.candidates()
    assert next(iter(scores)) == air.chosen() == chosen[ROW["huge"]]
    assert min(scores.values()) == pytest.approx(air.aicc) and len(scores) >= 10
    assert str(air.chosen()) in air.summary() and fit.to_frame().model[0] == str(air.chosen())
    if isinstance(fit.model, tj.AutoETS):
        assert (air.chosen().components[-1], chosen[ROW["noise"]].components) == ("M", "ANN")
    else:
        assert air.chosen().seasonal_order[1] == 1 and chosen[ROW["walk"]].constant
        assert chosen[ROW["autoregression"]].order[:2] == (1, 0)
        assert air.loglik == pytest.approx(tj.fit(air.chosen(), QUARTERS).loglik, abs=0.01)


def test_auto_arima_with_a_regressor_gaps_and_bic():
    x = RNG.normal(size=(63, 1))
    y = 3 * x[:60, 0] + lfilter([1], [1, -0.6], RNG.normal(size=60))
    y[[10, 11, 40]] = np.nan
    fit = tj.fit(tj.AutoARIMA(criterion="bic", max_order=(1, 1, 1)), y, exog=x[:60])
    assert min(fit.candidates().values()) == pytest.approx(fit.bic)
    assert fit.params.estimates.beta[0] == pytest.approx(3, abs=0.3)
    assert_allclose(np.diff(fit.forecast(3, exog=x[60:]).mean), 3 * np.diff(x[60:, 0]), atol=1)

"""The accuracy measures, against sums worked by hand."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tsjax import DataWarning
from tsjax import evaluation as ev

ACTUAL = np.array([10.0, 20.0, np.nan, 40.0])
PREDICTED = np.array([12.0, 15.0, 99.0, 40.0])


def test_point_measures_skip_missing_values():
    assert ev.mae(ACTUAL, PREDICTED) == pytest.approx(7 / 3)
    assert ev.rmse(ACTUAL, PREDICTED) == pytest.approx(np.sqrt(29 / 3))
    assert ev.mape(ACTUAL, PREDICTED) == pytest.approx((20 + 25) / 3)
    assert ev.smape(ACTUAL, PREDICTED) == pytest.approx((400 / 22 + 1000 / 35) / 3)
    assert ev.pinball_loss(ACTUAL, PREDICTED, 0.9) == pytest.approx((0.1 * 2 + 0.9 * 5) / 3)


def test_interval_measures():
    lower, upper = np.array([10, 21, 0, 30]), np.array([11, 25, 1, 38])
    assert ev.coverage(ACTUAL, lower, upper) == pytest.approx(100 / 3)
    score = ev.interval_score(ACTUAL, lower, upper, 80)
    assert score == pytest.approx((1 + 4 + 8 + 10 * (1 + 2)) / 3)
    tails = ev.pinball_loss(ACTUAL, lower, 0.1) + ev.pinball_loss(ACTUAL, upper, 0.9)
    assert score == pytest.approx(10 * tails)


def test_mase_scales_each_series_by_its_own_past():
    train = [np.array([1.0, 2, 4, np.nan, 8, 9]), np.array([5.0, 5, 15])]
    actual, predicted = np.array([[7.0, 7], [1, 3]]), np.zeros((2, 2))
    assert_allclose(ev.mase(actual, predicted, train, 2), [7 / 3.5, 2 / 10])
    assert ev.mase(actual, predicted, train, 2, axis=None) == pytest.approx(1.1)
    assert ev.mase(actual[1], predicted[1], train[1]) == pytest.approx(2 / 5)
    assert np.isnan(ev.mase([1.0], [2.0], [1.0, 2.0], 4))


def test_a_failed_forecast_is_not_skipped():
    failed = np.array([np.nan, 15, 0, 40])
    assert np.isnan(ev.mae(ACTUAL, failed))
    assert np.isnan(ev.coverage(ACTUAL, failed, failed + 1))
    assert np.isnan(ev.mae([np.nan], [1.0]))


def test_zeros_cost_nothing_if_hit_and_everything_if_missed():
    assert ev.mape([0, 1], [0, 1]) == ev.smape([0, 1], [0, 1]) == ev.mase([3], [3], [3, 3]) == 0
    assert ev.mape([0, 1], [1, 1]) == ev.mase([4], [3], [3, 3]) == np.inf
    assert ev.smape([0], [1]) == 200


def test_gradients_are_finite_with_gaps():
    train = np.array([0.0, 2.0, np.nan])
    gradient = jax.jit(jax.grad(lambda x: ev.mase(ACTUAL, x, train)))(PREDICTED + 1)
    assert_allclose(gradient, np.array([1, -1, 0, 1]) / 6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ev.mae(ACTUAL, PREDICTED[:, None]), "shape of actual"),
        (lambda: ev.mae([np.inf], [1]), "infinity"),
        (lambda: ev.mae(["a"], [1]), "real numbers"),
        (lambda: ev.pinball_loss([1], [1], 90), "between 0 and 1"),
        (lambda: ev.interval_score([1], [0], [2], 0.95), "percentage"),
        (lambda: ev.interval_score([1], [0], [2], (80, 95)), "one percentage"),
        (lambda: ev.mase(ACTUAL, PREDICTED, np.ones((4, 9))), "4 series"),
        (lambda: ev.mase(ACTUAL, PREDICTED, ACTUAL, 0), "period"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_wide_frames_are_scored_by_their_columns_names():
    days = pd.date_range("2024", periods=4)
    past = pd.DataFrame({"a": [1.0, 2, 3, 4], "b": [100.0, 200, 300, 400]}, days)
    actual = past[2:]  # square, so that either axis could be that of the series
    predicted = (actual + np.array([1, 10]))[["b", "a"]]
    assert_allclose(ev.mae(actual, predicted, axis=0), [1, 10])
    for scaled in (ev.mase, ev.rmsse):
        assert_allclose(scaled(actual, predicted, past[["b", "a"]], axis=0), [1, 0.1])
    assert_allclose(ev.scaled_quantile_loss(actual, predicted, 0.5, past, axis=0), [0.5, 0.05])
    with pytest.warns(DataWarning, match="axis=0"):
        assert_allclose(ev.mae(actual, predicted), [5.5, 5.5])

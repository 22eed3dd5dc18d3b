"""Whatever has ids is joined by them, whatever the order of its rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.stats.inference_data import noise
from tsjax import evaluation, stats

IDS = ["a", "b", "c"]
Y, X = np.exp(noise(0, 30)[:3]), np.exp(noise(1, 30)[:3])


def long(values, order=(0, 1, 2), **more):
    columns = {"y": values, **more}
    return pd.concat(
        pd.DataFrame({"unique_id": IDS[i], "ds": range(30)} | {k: x[i] for k, x in columns.items()})
        for i in order
    )


@pytest.mark.parametrize(
    "statistic",
    [
        lambda y, x: stats.ccf(y, x, 2).values,
        lambda y, x: evaluation.diebold_mariano(y, x).statistic,
        lambda y, x: stats.inverse_box_cox(y, 0.5, variance=x),
    ],
)
def test_two_panels(statistic):
    assert_allclose(statistic(long(Y), long(X, (2, 0, 1))), statistic(Y, X))


def test_weights():
    expected, weights = stats.wls(Y, weights=X).coef, long(Y, (2, 0, 1), w=X)[::-1]
    assert_allclose(stats.wls(long(Y), weights=weights).coef, expected)
    assert_allclose(stats.wls(long(Y, w=X), weights="w").coef, expected)
    y, w = (pd.Series(x[0], pd.date_range("2020", periods=30)) for x in (Y, X))
    assert_allclose(stats.wls(y[::-1], weights=w[::-1]).coef, expected[0])


def test_an_unknown_id_is_refused_and_two_lone_columns_are_paired():
    with pytest.raises(ValueError, match="series 'b'"):
        stats.ccf(long(Y), long(X, (2, 0)), 2)
    lone = stats.ccf(pd.DataFrame({"gdp": Y[0]}), pd.DataFrame({"cpi": X[0]}), 2)
    assert_allclose(lone.values[0], stats.ccf(Y, X, 2).values[0])


@pytest.mark.parametrize(
    ("statistic", "values"),
    [
        (stats.box_cox, [0.1, 0.5, 0.9]),
        (stats.exponential_smooth, [0.1, 0.5, 0.9]),
        (lambda y, at: stats.chow(y, at).statistic, [5, 10, 20]),
        (lambda y, df: stats.ljung_box(y, 6, fitted_df=df).df, [0, 1, 2]),
    ],
)
def test_an_argument_for_each_series(statistic, values):
    by_id, expected = dict(zip(IDS[::-1], values[::-1], strict=True)), statistic(Y, values)
    frame = pl.DataFrame({"unique_id": list(by_id), "value": list(by_id.values())})
    for given in (by_id, pd.Series(by_id), frame, pd.Series(values)):
        assert_allclose(statistic(long(Y), given), expected)
    with pytest.raises(ValueError, match="series 'a'"):
        statistic(long(Y), pd.Series(by_id)[:2])


def test_two_regressions_and_their_predictions():
    small, full = stats.ols(long(Y, (2, 0, 1))), stats.ols(long(Y, price=X), "price")
    plain = stats.ols(Y), stats.ols(Y, X)
    for test in (stats.anova, stats.likelihood_ratio_test):
        assert_allclose(test(small, full).statistic, test(*plain).statistic)
        assert test(small, full)["b"].statistic == test(small, full).statistic[1]
        with pytest.raises(ValueError, match="same series"):
            test(plain[0][:2], plain[1])
    assert_allclose(full.predict(long(Y, (1, 2, 0), price=X)), full.fitted)
    assert "price" in full.wald_test().null

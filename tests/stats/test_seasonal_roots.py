import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.stats.inference_data import NILE, WALK, assert_size, noise, repeated
from tsjax import stats
from tsjax.stats.nulls.brownian import VonMises
from tsjax.stats.nulls.tabulated import Tabulated


def seasonal_walks(seed, period, years):
    return (
        noise(seed, period * years).reshape(-1, years, period).cumsum(1).reshape(-1, period * years)
    )


def test_hegy_matches_the_quarterly_regression_of_the_paper():
    time = np.arange(5, 100)
    lag = [WALK[time - j] for j in range(6)]
    columns = [
        lag[1] + lag[2] + lag[3] + lag[4],
        -(lag[1] - lag[2] + lag[3] - lag[4]),
        -(lag[2] - lag[4]),
        -(lag[1] - lag[3]),
        lag[1] - lag[5],
        time,
        np.eye(4)[time % 4],
    ]
    fit = sm.OLS(lag[0] - lag[4], np.column_stack(columns)).fit()
    expected = {"0": fit.tvalues[0], "2/4": fit.tvalues[1]}
    for key, first in {"1/4": 2, "seasonal": 1, "all": 0}.items():
        expected[key] = fit.f_test(np.eye(10)[first:4]).fvalue
    assert stats.hegy(WALK, 4, "ct", 1).statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("row", "tail", "published"),
    [("zero", "lower", -2.95), ("nyquist", "lower", -2.94), ("pair", "upper", 6.57)],
)
def test_hegy_table_is_near_the_papers(row, tail, published):
    # 5% points for 100 quarters with seasonal dummies.
    found = Tabulated(np.array(24.0), "hegy", f"{row} cs 4", tail).critical_value(0.05)
    assert_allclose(found, published, rtol=0.05)


@pytest.mark.parametrize(("period", "years"), [(7, 9), (12, 10)])
def test_hegy_size(period, years):
    for _, test in stats.hegy(seasonal_walks(period, period, years), period, lags=0).items():
        assert_size(test)


def test_canova_hansen_matches_a_plain_implementation():
    time = np.arange(100)
    waves = np.column_stack([np.cos(np.pi * time / 2), np.sin(np.pi * time / 2), (-1.0) ** time])
    scores = waves * sm.OLS(NILE, sm.add_constant(waves)).fit().resid[:, None]
    omega = scores.T @ np.maximum(1 - abs(time - time[:, None]) / 5, 0) @ scores / 100
    sums = scores.cumsum(0)
    expected = {
        key: np.trace(sums[:, at] @ np.linalg.inv(omega[np.ix_(at, at)]) @ sums[:, at].T) / 100**2
        for key, at in {"1/4": [0, 1], "2/4": [2], "seasonal": [0, 1, 2]}.items()
    }
    found = stats.canova_hansen(repeated(NILE), 4).statistic
    assert {key: values[0] for key, values in found.items()} == pytest.approx(expected)


def test_canova_hansen_critical_values_match_the_papers():
    found = [VonMises("c", p).critical_value(0.05) for p in (2, 3, 11)]
    assert_allclose(found, [0.749, 1.01, 2.75], rtol=0.01)


def test_canova_hansen_size_and_power():
    for _, test in stats.canova_hansen(noise(8, 128) + np.tile([3, 0, -1, 1], 32), 4).items():
        assert_size(test, low=0.025)
    assert stats.canova_hansen(seasonal_walks(9, 4, 32), 4)["seasonal"].reject().mean() > 0.9


def test_bad_input():
    with pytest.raises(ValueError, match="Fourier terms"):
        stats.hegy(WALK, 52)
    with pytest.raises(ValueError, match="at least 60"):
        stats.hegy(WALK[:30], 12)
    with pytest.raises(ValueError, match="dummies"):
        stats.hegy(WALK, 4, "n")

"""DF-GLS and Zivot-Andrews, against arch and against their definitions."""

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from arch.unitroot import DFGLS, ZivotAndrews
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tsjax as tj
from tests.stats.inference_data import NILE, WALK, assert_size, noise
from tsjax import stats
from tsjax.stats.nulls.tabulated import Tabulated

HURON = tj.datasets.load("lake_huron")
ROWS = [NILE, WALK[:100], HURON, NILE[:70], lfilter([1, 0.7], [1, -1], noise(5)[0])]
GAPPY = np.where(np.isin(np.arange(100), [40, 41, 77]), np.nan, WALK[:100])


@pytest.mark.parametrize(("trend", "lags"), [("c", None), ("ct", "bic"), ("ct", 2)])
def test_dfgls_equals_arch(trend, lags):
    options = {"lags": lags} if isinstance(lags, int) else {"method": lags or "aic"}
    for ours, y in zip(stats.dfgls(ROWS, trend, lags), ROWS, strict=True):
        theirs = DFGLS(y, trend=trend, **options)
        assert_allclose(ours.statistic, theirs.stat)
        assert (ours.lags, ours.nobs) == (theirs.lags, theirs.nobs)
        assert ours.critical_values == pytest.approx(theirs.critical_values, abs=1e-5)
        limit = Tabulated(np.array(np.inf), "dfgls", trend, "lower")  # arch's p-value is asymptotic
        assert_allclose(limit.pvalue(ours.statistic), theirs.pvalue, atol=0.01)


@pytest.mark.parametrize(("trend", "lags"), [("c", None), ("t", 1), ("ct", 2)])
def test_zivot_andrews_equals_arch(trend, lags):
    for ours, y in zip(stats.zivot_andrews(ROWS, trend, lags), ROWS, strict=True):
        theirs = ZivotAndrews(y, lags, trend)
        assert_allclose(ours.statistic, theirs.stat)
        assert (ours.lags, ours.nobs) == (theirs.lags, theirs.nobs)
        path = theirs._all_stats
        assert_allclose(ours.path[np.isfinite(ours.path)], path[np.isfinite(path)])
        assert ours.at == np.nanargmin(path) - (trend == "t")
    law = Tabulated(np.array(2000), "zivot_andrews", f"{trend} 0.15", "lower", 0.5)
    assert_allclose(law.critical_value(0.05), theirs.critical_values["5%"], atol=0.03)


def t_ratio(y, *columns):
    change = np.diff(y, prepend=np.nan)
    design = np.column_stack([y - change, np.roll(change, 1), np.roll(change, 2), *columns])
    return sm.OLS(change[3:], design[3:], missing="drop").fit().tvalues[0]


def test_gaps_units_and_bad_neighbours():
    rows = [GAPPY, 1e-9 * GAPPY, 1e9 + 1e3 * GAPPY, np.ones(100), GAPPY[:15]]
    with pytest.warns(stats.StatsWarning, match="2 of 5"):
        gls, broken = stats.dfgls(rows, "ct", 2), stats.zivot_andrews(rows, "ct", 2)
    time, seen = np.arange(100), ~np.isnan(GAPPY)
    terms = np.vander(time, 2)
    impulses = lfilter([1], [1, 13.5 / 100 - 1], np.eye(100), axis=0)[seen]
    coef = sm.GLS(GAPPY[seen], terms[seen], impulses @ impulses.T).fit().params
    assert_allclose(gls.statistic[:3], t_ratio(GAPPY - terms @ coef), rtol=1e-6)
    after = time >= broken.at[0]
    assert_allclose(broken.statistic[:3], t_ratio(GAPPY, terms, after, after * time), rtol=1e-6)
    assert np.isnan([gls.pvalue[3:], broken.pvalue[3:]]).all() and (broken.at[3:] == -1).all()


@pytest.mark.parametrize("test", [stats.dfgls, stats.zivot_andrews])
def test_sizes_gradients_and_refusals(test):
    assert_size(test(noise(11).cumsum(1), "ct", 0))
    slope = jax.jit(jax.value_and_grad(lambda y: test(y, "ct", 1).statistic))
    step = 1e-6 * np.cos(np.arange(100))
    change = (slope(GAPPY + step)[0] - slope(GAPPY - step)[0]) / 2
    assert_allclose(slope(GAPPY)[1] @ step, change, rtol=1e-5)
    with pytest.raises(ValueError, match="trend must be one of"):
        test(NILE, "n")
    with pytest.raises(ValueError, match="at least 20 observations"):
        test(NILE[:19])

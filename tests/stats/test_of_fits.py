"""Tests that take fits: pooled, wrapped and automatic ones."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tsjax as tj
from tests.stats.inference_data import noise
from tsjax import stats

ROWS = lfilter([1], [1, -0.5], noise(0, 60)[:4])


def test_pooling_is_one_test_for_the_panel():
    model, rows = tj.ARIMA((1, 0, 0)), np.r_[ROWS, np.full((1, 60), np.nan)]
    with pytest.warns(tj.FitWarning):
        pooled, separate = tj.fit(model, rows, shared=["ar"]), tj.fit(model, rows)
    with pytest.warns(stats.StatsWarning, match="leaves out 1 of 5"):
        test = stats.likelihood_ratio_test(pooled, separate)
    assert (test.df, test.nobs, np.ndim(test.pvalue)) == (3, 240, 0)
    assert_allclose(test.statistic, 2 * np.nansum(separate.loglik - pooled.loglik))
    assert_allclose(jax.jit(stats.likelihood_ratio_test)(pooled, separate).pvalue, test.pvalue)
    with pytest.raises(ValueError, match="all of its series"):
        stats.likelihood_ratio_test(pooled[0], separate[0])
    with pytest.raises(ValueError, match="restricted one first"):
        stats.likelihood_ratio_test(separate[:4], pooled[:4])


def test_a_shared_covariance_counts_its_distinct_entries():
    systems, model = ROWS.reshape(2, 2, 60).mT, tj.VAR(1)
    pooled, separate = tj.fit(model, systems, shared=["cov"]), tj.fit(model, systems)
    assert stats.likelihood_ratio_test(pooled, separate).df == 3


@pytest.mark.parametrize("inner", [tj.SeasonalNaive(4), tj.AutoETS(4)])
def test_a_wrapper_keeps_the_default_lags(inner):
    y = 10 + ROWS[0]
    plain, wrapped = (
        stats.diagnose(tj.fit(x, y))["ljung_box"] for x in (inner, tj.BoxCox(inner, 1))
    )
    assert plain.lags == wrapped.lags == 8 and plain.df == wrapped.df

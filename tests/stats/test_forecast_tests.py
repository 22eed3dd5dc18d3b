"""The model confidence set, against arch, and the tests of value at risk, against enumeration."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats as scipy_stats
from scipy.signal import lfilter

from tests.stats.inference_data import noise
from tsjax import stats
from tsjax.stats.tests.confidence_set import eliminate

LOSSES = lfilter([1], [1, -0.4], noise(1)[:5]).T + np.array([[0, 0.1, 0.3, 0.5, 1]])


@pytest.mark.parametrize(("method", "theirs"), [("range", "R"), ("max", "max")])
def test_the_confidence_set_equals_archs(method, theirs):
    mcs = MCS(LOSSES, 0.1, reps=4000, method=theirs, seed=0)
    bootstrap = mcs.bootstrap.clone(np.arange(100), seed=0)
    draws = np.array([LOSSES[rows].mean(0) for (rows,), _ in bootstrap.bootstrap(4000)])
    mcs.compute()
    expected = mcs.pvalues["Pvalue"].sort_index()
    pvalues, order = eliminate(LOSSES.mean(0), draws - LOSSES.mean(0), method)
    assert_allclose(pvalues, expected)
    assert_array_equal(order, mcs.pvalues.index)
    frame = pd.DataFrame(LOSSES, columns=list("abcde"))
    found = stats.model_confidence_set(frame, method=method, replicates=4000, small_sample=False)
    assert_allclose(found.pvalues, expected, atol=0.03)  # three standard errors of the difference
    assert found.names == tuple("abcde") and "mean loss" in str(found)


@pytest.mark.parametrize("method", ["range", "max"])
def test_the_confidence_set_of_awkward_losses(method):
    a, b, c = LOSSES.T[[0, 1, 4]]
    gappy = np.where(np.arange(100)[:, None] == [[-1, 7, -1]], np.nan, LOSSES[:, :3])
    rows = [np.c_[a, a, a], np.c_[c, a, a], np.c_[a + 0.1, a, b], gappy, 1e-9 * gappy, gappy[:3]]
    rows.append(np.r_[np.full((20, 3), np.nan), gappy])
    with pytest.warns(stats.StatsWarning, match="1 of 7"):
        found = stats.model_confidence_set(rows, method=method)
    assert_allclose(found.pvalues[:2], [[1, 1, 1], [0, 1, 1]], atol=0.005)
    assert method == "max" or found.pvalues[2, 0] == 0
    assert_allclose(found.pvalues[[4, 6]], found.pvalues[[3, 3]])
    assert_allclose(found.mean_loss[3], np.delete(gappy, 7, 0).mean(0))
    assert not found.included()[5].any() and "pvalue[model 0]" in found.to_frame("pandas")


def test_equally_good_models_stay_in_the_set():
    losses = {name: noise(seed)[:512] for seed, name in enumerate("abc")}
    found = stats.model_confidence_set(losses, replicates=299)
    assert 0.86 < found.included(0.1).all(1).mean() < 0.94
    with pytest.raises(ValueError, match="at least two models"):
        stats.model_confidence_set(LOSSES[:, :1])


def likelihood_ratios(hits, rate):
    def loglik(days, chance=None):
        chance = np.mean(days) if chance is None and len(days) else chance
        return np.log(np.where(days, chance, 1 - chance)).sum() if len(days) else 0

    before, today = hits[:-1], hits[1:]
    markov = loglik(today[before]) + loglik(today[~before])
    return 2 * (loglik(hits) - loglik(hits, rate)), 2 * (markov - loglik(today))


def test_value_at_risk_tests_over_every_sequence_of_nine_days():
    hits = np.array(list(itertools.product([False, True], repeat=9)))
    count = hits.sum(1)
    chance = 0.2**count * 0.8 ** (9 - count)
    coverage, clustering = np.transpose([likelihood_ratios(row, 0.2) for row in hits])
    found = stats.christoffersen(np.insert(-2.0 * hits, 4, np.nan, 1), 1.0, 80)
    for test, statistic, among in [
        (found.coverage, coverage, True),
        (found, coverage + clustering, True),
        (found.independence, clustering, count[:, None] == count),
    ]:
        assert_allclose(test.statistic, statistic, atol=1e-12)
        weights = np.broadcast_to(among * chance, (512, 512))
        larger = statistic >= statistic[:, None] - 1e-9
        assert_allclose(test.pvalue, (weights * larger).sum(1) / weights.sum(1))
        assert_array_equal(test.reject(0.1), test.statistic > test.critical_value(0.1))


def test_value_at_risk_sizes_and_limits():
    y, limit = noise(4, 500), np.full(500, scipy_stats.norm.ppf(0.95))
    found = stats.christoffersen(y, limit, 95)
    for test in (found, found.coverage, found.independence):
        assert 0.02 < test.reject().mean() < 0.06
    usual = stats.kupiec(y[0], limit, 95, exact=False)
    assert_allclose(usual.pvalue, scipy_stats.chi2.sf(found.coverage.statistic[0], 1))
    assert (usual.breaches, usual.expected) == ((y[0] < -limit).sum(), 25)
    with jax.enable_x64(False):
        single = jax.jit(lambda y: stats.christoffersen(y, limit, 95).pvalue)(y[:50])
    assert_allclose(single, found.pvalue[:50], rtol=1e-5)
    with pytest.raises(ValueError, match="pass it as a loss"):
        stats.kupiec(y[0], -limit, 95, exact=False)
    with pytest.raises(ValueError, match="such as 99"):
        stats.kupiec(y[0], limit, 5)


def test_a_model_without_any_loss_is_named():
    frame = pd.DataFrame(LOSSES, columns=list("abcde")).assign(c=np.nan)
    with pytest.raises(ValueError, match="no observed values in column 'c'"):
        stats.model_confidence_set(frame)
    with pytest.raises(ValueError, match="no observed values in column 2"):
        stats.model_confidence_set(frame.to_numpy())

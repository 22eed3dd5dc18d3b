import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tests.threshold import brute
from tests.threshold.brute import LYNX, lagged


def test_lynx_statistic_equals_brute_force_and_rejects():
    test = tj.stats.linearity(LYNX, 2, (1, 2))
    _, thresholds, _, sigma2 = brute.best_split(LYNX, lagged(LYNX, 2), (2, 2), common=True)
    rss = np.linalg.lstsq(brute.design(LYNX, 2)[2:], LYNX[2:])[1][0]
    assert_allclose([test.statistic, test.threshold], [rss / sigma2 - 112, thresholds[0]])
    assert test.delay == 2
    assert test.pvalue < 0.01
    assert test.statistic > test.critical_values["1%"] > test.critical_values["10%"]
    assert "rejected at 5%" in str(test)
    padded = tj.stats.linearity(np.r_[np.full(30, np.nan), 1e6 * LYNX], 2, (1, 2))
    assert_allclose(padded.critical_value(0.05), test.critical_value(0.05))


def test_size_holds_when_only_the_variance_switches():
    null = brute.tar_params([0.0], [0, 0], [[0.5], [0.5]], [0.5, 2.0])
    test = tj.stats.linearity(brute.tar_draw(null, 1, (512, 128), 0), 1, replicates=99)
    assert 0.06 < test.reject(0.1).mean() < 0.14
    assert (test.reject(0.1) == (test.statistic > test.critical_value(0.1))).all()


def test_an_outside_variable_is_found():
    z, noise = np.random.default_rng(1).normal(size=(2, 128))
    test = tj.stats.linearity(noise + 2 * (z > 0.3), 0, 0, outside=z)
    assert test.pvalue == 0.001
    assert abs(test.threshold - 0.3) < 0.1


def test_a_constant_series_is_refused():
    with pytest.raises(ValueError, match="no split to test"):
        tj.stats.linearity(np.ones(114), 2, (1, 2))

"""Ensembles by the median, and with weights from a backtest."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tsjax as tj
from tsjax import evaluation as ev
from tsjax.wrappers.ensemble import _median

RNG = np.random.default_rng(0)
PANEL = RNG.normal(size=(5, 60)) + 0.25 * RNG.normal(size=(5, 60)).cumsum(1)
MEMBERS = [tj.Naive(), tj.Mean(), tj.DirectAR(2, 3)]


def test_the_median_is_of_the_members_that_could_be_fitted(tmp_path):
    panel = [*PANEL[:4], PANEL[4, :5]]
    tj.save(fit := tj.fit(tj.Ensemble(MEMBERS, combine="median"), panel), tmp_path / "fit")
    forecast, parts = tj.load(tmp_path / "fit").forecast(3), [x.forecast(3) for x in fit.members()]
    assert np.isnan(parts[2].mean[4]).all()
    assert_allclose(forecast.mean, np.nanmedian([x.mean for x in parts], 0))
    assert_allclose(forecast.upper[95], np.nanmedian([x.upper[95] for x in parts], 0))


def test_a_weighted_median_counts_a_member_as_often_as_its_weight():
    values, counts = RNG.integers(5, size=(4, 50)).astype(float), np.array([1, 2, 0, 3])
    weights = np.broadcast_to(counts[:, None] / 6, values.shape)
    assert_allclose(_median(values, weights), np.median(np.repeat(values, counts, 0), 0))


def test_learned_weights_are_the_best_for_the_whole_panel():
    members = MEMBERS[:2]
    model = tj.Ensemble.from_backtest(members, PANEL, 3, windows=3, period=1)
    tests = [ev.backtest(member, PANEL, 3, level=None) for member in members]
    shares = np.linspace(0.001, 0.999, 999)

    def criterion(share):
        mean = share * tests[0].mean + (1 - share) * tests[1].mean
        each = [
            ev.rmsse(tests[0].actual[:, w], mean[:, w], PANEL[:, : 51 + 3 * w]) for w in range(3)
        ]
        return 15 * np.log(np.mean(each)) - np.log(share * (1 - share))

    best = shares[np.argmin([criterion(share) for share in shares])]
    assert_allclose(model.weights, [best, 1 - best], atol=1e-3)
    with pytest.raises(ValueError, match="whose past varies"):
        tj.Ensemble.from_backtest(members, np.ones((5, 60)), 3)

"""Fit quality on every monthly series of M3, against stored log-likelihoods."""

import json
from pathlib import Path

import numpy as np
import pytest

import tsjax as tj

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(
    ("model", "file", "key", "share"),
    [
        (tj.ARIMA((1, 1, 1)), "m3_arima", "111", 0.005),
        (tj.ARIMA((0, 1, 1), (0, 1, 1), 12), "m3_arima", "airline", 0.005),
        (tj.ARIMA((2, 1, 2)), "m3_arima", "212", 0.05),
        (tj.ETS("AAA", 12), "m3_ets", "AAA", 0.03),
        (tj.ETS("MAdM", 12), "m3_ets", "MAdM", 0.03),
    ],
    ids=["111", "airline", "212", "AAA", "MAdM"],
)
def test_few_series_end_below_the_reference_and_none_fails(model, file, key, share):
    reference = np.array(json.loads((FIXTURES / f"{file}.json").read_text())[key], float)
    fit = tj.fit(model, tj.datasets.m3("monthly").train, progress=False)
    assert fit.ok.all() and len(fit) == 1428
    assert np.mean(fit.loglik < reference - 0.01) <= share

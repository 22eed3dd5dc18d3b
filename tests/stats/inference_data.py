"""The data of tests/fixtures/inference.R, with R's answers."""

import json
from pathlib import Path

import numpy as np

R = json.loads((Path(__file__).parents[1] / "fixtures" / "inference.json").read_text())
X, Y, WALK, NILE = (np.array(R[name], float) for name in ("x", "y", "walk", "nile"))
DESIGN = np.column_stack([np.ones(100), X])
DRAWS = 2000


def noise(seed, length=100):
    return np.random.default_rng(seed).standard_normal((DRAWS, length))


def repeated(y):
    """`y` as a panel large enough to share its compiled program with the size simulations."""
    return np.tile(y, (512, 1))


def assert_size(test, low=0.035, high=0.065):
    """By default, 5% within three standard errors. P-values and critical values must agree."""
    assert low <= test.reject().mean() <= high
    first = test[:20]
    for level in (0.01, 0.05, 0.1):
        pvalue = first.distribution.pvalue(first.critical_value(level))
        np.testing.assert_allclose(pvalue, level, rtol=1e-6)


def figures(test):
    return [test.statistic, test.pvalue]

"""Data and cached fits that the tests of systems share."""

import functools
import json
from pathlib import Path

import numpy as np
import statsmodels.tsa.api as sm

import tsjax as tj

LEVELS = np.log(tj.datasets.load("us_macro")[:, :3])
GROWTH = np.diff(LEVELS, axis=0)
DENMARK = tj.datasets.load("denmark")
URCA = json.loads((Path(__file__).parent.parent / "fixtures" / "johansen.json").read_text())
FINLAND = np.array(URCA["finland"])
STATSMODELS_CASES = {
    "none": "n",
    "restricted_constant": "ci",
    "constant": "co",
    "restricted_trend": "coli",
    "trend": "colo",
}


@functools.cache
def var_fits(lags, trend="c"):
    return tj.fit(tj.VAR(lags, trend), GROWTH), sm.VAR(GROWTH).fit(lags, trend=trend)


@functools.cache
def vecm_fits(diff_lags, rank, deterministic):
    case = STATSMODELS_CASES[deterministic]
    reference = sm.VECM(LEVELS, k_ar_diff=diff_lags, coint_rank=rank, deterministic=case).fit()
    return tj.fit(tj.VECM(diff_lags, rank, deterministic), LEVELS), reference


@functools.cache
def danish_fit():
    return tj.fit(tj.VECM(1, 1, "restricted_constant", period=4), DENMARK)


def close(actual, expected, rtol=1e-6):
    """Entry by entry, with room for rounding in entries that should be zero."""
    floor = 1e-11 * np.nanmax(np.abs(expected), initial=0)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=floor)


def same_test(ours, theirs):
    close(ours.statistic, theirs.test_statistic)
    close(ours.pvalue, theirs.pvalue)
    close(ours.critical_value(), theirs.crit_value)

"""Bai and Perron's breaks, against R's strucchange, a full search and their published tables."""

import itertools
import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.stats.inference_data import NILE, assert_size, noise
from tsjax import stats
from tsjax.stats.nulls.partitions import SupFOfPartitions, SupFOfRegimes

R = json.loads((Path(__file__).parents[1] / "fixtures" / "breakpoints.json").read_text())
X, Y = np.array(R["x"]), np.array(R["y"])


@pytest.mark.parametrize(("name", "y", "exog"), [("nile", NILE, None), ("regression", Y, X)])
def test_equals_strucchange(name, y, exog):
    found, theirs = stats.bai_perron(y, exog=exog), R[name]
    assert_allclose(found.partitions.rss, theirs["rss"])
    assert_allclose(found.partitions.bic, theirs["bic"])
    for count, at in enumerate(theirs["partitions"], 1):
        assert_array_equal(found.partitions.at[count], at + [-1] * (5 - count))
    assert_allclose(found.coef, theirs["coef"])
    lower, upper = found.conf_int()
    assert_array_equal(np.column_stack([lower, found.at, upper]), theirs["limits"])
    assert f"From {found.at[0]}: const" in str(found) and f"{found.count}*" in str(found)


def test_tests_and_errors_follow_from_the_regimes():
    found = stats.bai_perron(Y, "sequential", exog=X)
    assert found.count == 2 == stats.bai_perron(Y, 2, exog=X).count
    first = stats.ols(Y[: found.at[0]], X[: found.at[0]])
    assert_allclose(found.stderr[0], first.stderr)
    single = stats.sup_f(Y, exog=X)
    assert_allclose(found.tests["1 vs 0"].statistic, single.statistic)

    def rss(start, end):
        return np.linalg.lstsq(np.vander(X[start:end], 2), Y[start:end])[1][0]

    chows = [
        (rss(a, b) / (rss(a, at) + rss(at, b)) - 1) * (b - a - 4) / 2
        for a, b in [(0, single.at), (single.at, 120)]
        for at in range(a + 18, b - 17)
    ]
    assert_allclose(found.tests["2 vs 1"].statistic, max(chows))


def test_critical_values_are_near_the_published_ones():
    """Bai and Perron (2003), at 5% with 15% trimming. Theirs are k times an F, for 1,000 rows."""
    published = {1: [8.58, 7.22, 5.96, 4.99, 3.91], 2: [11.47, 9.75, 8.36, 7.19, 5.85]}
    rows = np.array(1000.0)
    for k, values in published.items():
        laws = [SupFOfPartitions(np.array(k), rows, 0.15, m) for m in range(1, 6)]
        assert_allclose([k * law.critical_value(0.05) for law in laws], values, rtol=0.03)
    udmax = SupFOfPartitions(np.array(1), rows, 0.15, 5, up_to=True)
    assert_allclose(udmax.critical_value(0.05), 8.88, rtol=0.03)
    second = SupFOfRegimes(np.array(1.0), np.array([rows, rows]), np.array(150.0))
    assert_allclose(second.critical_value(0.05), 10.13, rtol=0.03)


def test_sizes_and_the_cover_of_a_date():
    y = noise(3)
    stable = stats.bai_perron(y, max_breaks=3)
    assert_size(stable)
    assert_size(stable.tests["3 vs 0"], high=0.073)  # its size in 100 rows is nearer 6% than 5%
    shifted = stats.bai_perron(y + 1.5 * (np.arange(100) >= 50), 1, max_breaks=3)
    assert_size(shifted.tests["2 vs 1"], low=0.025)
    lower, upper = (limit[:, 0] for limit in shifted.conf_int(90))
    assert 0.88 < np.mean((lower <= 50) & (upper >= 50)) < 0.97


def test_gaps_exact_steps_units_and_bad_neighbours():
    gappy = np.where(np.arange(40) % 7 == 3, np.nan, Y[:40])
    steps = np.repeat([0.1, 0.7, 0.3], [30, 40, 30])
    rows = [gappy, steps, 1e9 + NILE, 1e-9 * NILE, np.ones(50), [1.0, 2]]
    with pytest.warns(stats.StatsWarning, match="2 of 6"):
        found = stats.bai_perron(rows, max_breaks=3)
    times, values = np.flatnonzero(~np.isnan(gappy)), gappy[~np.isnan(gappy)]
    cuts = [at for at in itertools.combinations(range(5, 30), 3) if np.diff(at).min() >= 5]
    best = min(cuts, key=lambda at: sum(len(x) * x.var() for x in np.split(values, at)))
    assert_array_equal(found.partitions.at[0, 3], times[list(best)])
    assert_array_equal(found.at[1:], [[30, 70, -1], *[[28, -1, -1]] * 2, *[[-1] * 3] * 2])
    assert found[1].at.tolist() == [30, 70] and np.isnan(found.pvalue[4:]).all()
    assert found.to_frame("pandas")["breaks"].tolist()[1:] == [2, 1, 1, 0, 0]


def test_under_jit_and_grad():
    def statistic(y):
        found = stats.bai_perron(y, "sequential", max_breaks=2)
        return found.statistic, (found.at, found.conf_int())

    slope = jax.jit(jax.value_and_grad(statistic, has_aux=True))
    y, step = np.r_[np.nan, NILE], 1e-4 * np.cos(np.arange(101))
    (_, (at, limits)), gradient = slope(y)
    assert_allclose(gradient @ step, (slope(y + step)[0][0] - slope(y - step)[0][0]) / 2, 1e-5)
    assert_array_equal([limits[0][0] - 1, at[0] - 1, limits[1][0] - 1], R["nile"]["limits"][0])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trim": 0.3}, "trim must be one of 0.05"),
        ({"breaks": 6}, "allows 5 breaks"),
        ({"breaks": 3, "max_breaks": 2}, "max_breaks must be"),
        ({"significance": 0.1}, "only to breaks='sequential'"),
        ({"exog": np.ones(100)}, "is constant"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        stats.bai_perron(NILE, **options)


@pytest.mark.parametrize("test", [stats.bai_perron, stats.sup_f, stats.zivot_andrews])
def test_a_break_has_its_date_whatever_rows_are_absent(test):
    years = pd.date_range("1871", periods=100, freq="YS")
    whole = pd.DataFrame({"unique_id": "whole", "ds": years, "y": NILE})
    patchy = whole.assign(unique_id="patchy").drop([0, 1, 5, 60, 99])
    found = test(pd.concat([whole, patchy]))
    dates = found.to_frame().filter(like="date")
    assert (dates.iloc[:, 0] == "1899").all() and dates.iloc[:, 1:].isna().all(axis=None)
    assert str(found).count("1899-01-01") == 2 and "1899-01-01" in str(found["patchy"])
    assert not test(NILE).to_frame().filter(like="date").size

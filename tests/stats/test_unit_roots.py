import warnings

import jax
import numpy as np
import pytest
from arch.unitroot import ADF, KPSS, PhillipsPerron
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.adfvalues import mackinnoncrit, mackinnonp

from tests.stats.inference_data import NILE, WALK, R, assert_size, noise
from tsjax import stats
from tsjax.stats.nulls.brownian import VonMises
from tsjax.stats.nulls.tabulated import Tabulated


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_adf_matches_urca(trend):
    test = stats.adf(WALK, trend, 2)
    phis = [phi.statistic for phi in (test.phi1, test.phi2, test.phi3) if phi is not None]
    assert_allclose([test.statistic, *phis], R["adf"][trend])
    assert_allclose(list(test.critical_values.values()), mackinnoncrit(1, trend, 97))


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_adf_chooses_the_lag_that_arch_does(criterion):
    shocks = noise(1, 101)[:7]
    panel = np.cumsum(shocks[:, 1:] - 0.6 * shocks[:, :-1], 1)
    test = stats.adf(panel, lags=criterion)
    expected = [ADF(y, method=criterion) for y in panel]
    assert_array_equal(test.lags, [one.lags for one in expected])
    assert_allclose(test.statistic, [one.stat for one in expected])


def test_adf_leaves_out_the_rows_that_touch_a_gap():
    y = np.where(np.arange(100) == 40, np.nan, WALK)
    change = np.diff(y)
    table = np.column_stack([np.ones(97), y[2:-1], change[1:-1], change[:-2], change[2:]])
    table = table[~np.isnan(table).any(1)]
    coef = np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
    test = stats.adf(y, "c", 2)
    assert test.nobs == 93
    assert_allclose(test.normalized_bias.statistic, 93 * coef[1] / (1 - coef[2:].sum()))


@pytest.mark.parametrize(
    ("row", "tail", "nobs", "published", "tolerance"),
    [  # 5% points of Fuller (1976) and Dickey and Fuller (1981), who had fewer draws
        ("bias n", "lower", 99, -7.9, 0.15),
        ("bias c", "lower", 99, -13.7, 0.25),
        ("bias ct", "lower", 99, -20.7, 0.3),
        ("phi1", "upper", 99, 4.71, 0.04),
        ("phi2", "upper", 99, 4.88, 0.04),
        ("phi3", "upper", 99, 6.49, 0.06),
    ],
)
def test_tables_match_published_values(row, tail, nobs, published, tolerance):
    found = Tabulated(np.array(nobs), "dickey_fuller", row, tail).critical_value(0.05)
    assert_allclose(found, published, atol=tolerance)


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_asymptotic_pvalues_match_mackinnon(trend):
    tau = np.linspace(-5, 1, 25)
    found = Tabulated(np.array(np.inf), "dickey_fuller", f"tau {trend}", "lower").pvalue(tau)
    assert_allclose(found, [mackinnonp(value, trend) for value in tau], atol=0.006)


@pytest.mark.parametrize("length", [20, 100])
def test_dickey_fuller_sizes(length):
    tests = stats.select_trend(np.cumsum(noise(2, length), 1), lags=0).tests
    for trend in ("n", "c", "ct"):
        assert_size(tests[trend])
        assert_size(tests[trend].normalized_bias)
    for phi in (tests["phi1"], tests["ct"].phi2, tests["phi3"]):
        assert_size(phi)


def test_phillips_perron_matches_arch():
    test = stats.phillips_perron(WALK, "ct", 4)
    assert_allclose(test.statistic, PhillipsPerron(WALK, 4, "ct").stat)
    assert_allclose(test.normalized_bias.statistic, PhillipsPerron(WALK, 4, "ct", "rho").stat)


def test_phillips_perron_size():
    assert_size(stats.phillips_perron(np.cumsum(noise(3), 1)), high=0.075)


@pytest.mark.parametrize("trend", ["c", "ct"])
def test_kpss_matches_urca(trend):
    assert_allclose(stats.kpss(WALK, trend, "short").statistic, R["kpss"][trend])


def test_kpss_chooses_the_lag_that_arch_does():
    test = stats.kpss(NILE)
    with warnings.catch_warnings(action="ignore"):
        expected = KPSS(NILE)
        assert_allclose([test.statistic, test.lags], [expected.stat, expected.lags])
    assert_allclose(test.pvalue, expected.pvalue, atol=5e-4)


def test_kpss_distribution_matches_published_values():
    from scipy.stats._hypotests import _cdf_cvm_inf

    x = np.array([0.03, 0.1, 0.46136, 1, 2])
    assert_allclose(VonMises("c").pvalue(x), 1 - _cdf_cvm_inf(x), rtol=1e-3)
    assert_allclose(VonMises("ct").critical_value(0.05), 0.148, atol=5e-4)
    assert_allclose(VonMises("n").critical_value(0.05), 1.656, atol=1e-3)


def test_kpss_size_with_and_without_gaps():
    panel = noise(4)
    assert_size(stats.kpss(panel), low=0.03)
    assert_size(stats.kpss(np.where(noise(5) > 1, np.nan, panel)), low=0.03)


@pytest.mark.parametrize("test", [stats.adf, stats.kpss])
def test_result_ignores_units_padding_and_neighbours(test):
    short = NILE[:60]
    with pytest.warns(UserWarning, match="NaN for 3 of 7"):
        panel = test([NILE, short, short * 1e-9, short + 1e9, np.ones(20), [1.0], short * np.nan])
    alone = test([short] * 7)[0]
    assert_allclose(panel.statistic[1:4], alone.statistic, rtol=1e-7)
    assert_array_equal(panel.lags[1:4], alone.lags)
    assert np.isnan(panel.pvalue[4:]).all() and not panel.reject()[4:].any()
    assert "untested for 3" in str(panel)


def test_works_under_jit_vmap_and_grad_in_float32():
    def outputs(y):
        slope = jax.grad(lambda y: stats.adf(y, lags=2).statistic)(y)
        return stats.adf(y, lags=2).pvalue, slope

    panel = np.stack([WALK, np.where(np.arange(100) == 40, np.nan, NILE)])
    with jax.enable_x64(False):
        pvalue, slope = jax.jit(jax.vmap(outputs))(panel.astype(np.float32))
    assert pvalue.dtype == np.float32 and np.isfinite(slope).all()
    assert_allclose(pvalue[0], stats.adf(WALK, "c", 2).pvalue, rtol=1e-3)


def test_prints_hypothesis_and_verdict():
    text = str(stats.adf(WALK, "c", 2))
    assert "the series has a unit root" in text and "is rejected at 5%" in text
    assert "<table>" in stats.kpss(NILE)._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.adf(WALK, "t"), "trend must be one of"),
        (lambda: stats.adf(WALK, lags=-1), "lags must be"),
        (lambda: stats.adf(WALK, lags=1, max_lags=3), "max_lags"),
        (lambda: stats.adf(WALK[:5]), "at least 9"),
        (lambda: stats.adf(np.arange(100.0), "c", 2), "no variation"),
        (lambda: stats.kpss(np.full(100, 0.1)), "no variation"),
        (lambda: stats.kpss(np.append(WALK, np.inf)), "infinit"),
        (lambda: stats.kpss(NILE).reject(5), "such as 0.05"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_integration_order_counts_unit_roots():
    shocks = noise(6)[:200]
    panel = np.concatenate([shocks, shocks.cumsum(1), shocks.cumsum(1).cumsum(1)])
    found = stats.integration_order(panel, lags=0)
    assert ((found.order.reshape(3, -1) == np.arange(3)[:, None]).mean(1) > 0.9).all()
    assert_allclose(found.tests["I(2)"].statistic[0], ADF(np.diff(panel[0]), 0).stat)
    assert "Order of integration: 0 for" in str(found)


def test_select_trend_recovers_each_process():
    shocks, time = noise(7)[:200], np.arange(100)
    processes = {
        (False, "n"): shocks,
        (False, "c"): shocks + 3,
        (False, "ct"): shocks + 0.1 * time,
        (True, "n"): shocks.cumsum(1),
        (True, "c"): (shocks + 1).cumsum(1),
        (True, "ct"): (shocks + 0.1 * time).cumsum(1),
    }
    found = stats.select_trend(np.concatenate(list(processes.values())), lags=0)
    roots, trends = found.unit_root.reshape(6, -1), found.trend.reshape(6, -1)
    for i, (root, trend) in enumerate(processes):
        assert np.mean((roots[i] == root) & (trends[i] == trend)) > 0.75
    assert "Unit root:" in str(found)
